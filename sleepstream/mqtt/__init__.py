"""What sources, outputs and tools share of MQTT: connecting, topics and the sample format."""
