"""Builds the index that `earmark similar` searches, and learns genres from tags."""
