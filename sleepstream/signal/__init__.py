"""From chunks of samples to clean 30 s epochs. No clock, socket or file."""
