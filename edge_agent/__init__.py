"""The agent that runs on the device: reads EEG, detects, and reports over MQTT."""
