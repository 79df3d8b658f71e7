"""Recall, memory, CPU and reads as a library grows. docs/scale.md describes the method."""
