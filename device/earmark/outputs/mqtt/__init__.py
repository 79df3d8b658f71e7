"""Events, state and Home Assistant discovery on an MQTT broker."""
