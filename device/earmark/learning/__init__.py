"""Learns a record by ear: one side at a time becomes a FLAC file, a cue sheet and fingerprints."""
