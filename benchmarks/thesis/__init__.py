"""Burka's algorithm as chapter 3 of his thesis describes it, and the experiments of chapter 4."""
