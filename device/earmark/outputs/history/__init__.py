"""The log of what was heard: its file, the questions that it answers, and their CSV."""
