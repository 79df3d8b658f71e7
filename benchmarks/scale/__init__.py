"""Recall, memory, CPU and reads as a library grows. benchmarks/README.md describes the method."""
