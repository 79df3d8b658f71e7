"""Plays music into a room, and scores what the recogniser announces."""
