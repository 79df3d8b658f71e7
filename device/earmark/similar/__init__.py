"""Finds the library tracks that sound like a recording, and its genre (after de Leon)."""
