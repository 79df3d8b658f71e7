"""Where events go. Each output has its own thread, so that none can delay listening."""
