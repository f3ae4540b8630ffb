"""The device simulator: streams a recording as a headband or amplifier would."""
