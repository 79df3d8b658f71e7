"""From fingerprints to a match, or to an honest "unknown"."""
