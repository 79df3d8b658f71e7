"""The program that listens for months: its loop, and the wiring of inputs and outputs to it."""
