"""The daemon's memory, start and endurance, with MQTT, the history and the socket up."""
