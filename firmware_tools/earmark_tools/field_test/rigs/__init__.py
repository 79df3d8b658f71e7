"""The ways to get a sound from a loudspeaker to a recogniser."""
