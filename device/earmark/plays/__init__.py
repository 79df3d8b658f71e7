"""From a stream of audio to the plays in it."""
