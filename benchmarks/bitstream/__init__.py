"""The exporter's own MP3 and AAC reader beside FFmpeg: how quick it is, and whether it agrees."""
