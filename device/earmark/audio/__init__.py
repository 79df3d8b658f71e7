"""Decodes files and pipes, as mono samples at one rate."""
