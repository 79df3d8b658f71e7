"""What the results mean, as JSON and as a page."""
