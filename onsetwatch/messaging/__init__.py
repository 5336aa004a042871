"""The MQTT contract: topics and payload checks, the link, and profile signatures."""
