"""Fits and measures `earmark describe` and `earmark similar`."""
