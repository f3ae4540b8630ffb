"""The long-running service: devices, nights and the broker."""
