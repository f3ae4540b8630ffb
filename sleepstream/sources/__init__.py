"""Where live samples come from: LSL and MQTT."""
