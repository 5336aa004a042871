"""The running service: its store, jobs and approval, and its MQTT and gRPC sides."""
