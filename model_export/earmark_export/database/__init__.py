"""Writes the database folder that a device reads."""
