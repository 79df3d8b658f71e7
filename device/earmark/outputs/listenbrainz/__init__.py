"""Scrobbling to ListenBrainz."""
