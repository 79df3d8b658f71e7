"""Finds copies of one recording, and gives them one identity."""
