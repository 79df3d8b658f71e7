"""The music on disk: which files there are, what they hold, and how they are tagged."""
