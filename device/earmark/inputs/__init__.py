"""Where the daemon's sound comes from. Each input recovers by itself, and reports its health."""
