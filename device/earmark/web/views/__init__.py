"""The routes of each view. Its script and its style have the same name in static/views."""
