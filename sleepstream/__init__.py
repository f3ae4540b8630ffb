"""Live sleep staging from LSL or MQTT."""
