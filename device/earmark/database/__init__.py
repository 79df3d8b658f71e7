"""Reads an exported database, piece by piece."""
