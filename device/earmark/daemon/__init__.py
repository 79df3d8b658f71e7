"""The program that listens for months: its settings, its loop and its socket."""
