"""The log of past plays."""
