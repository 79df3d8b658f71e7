"""The installer and updater. It runs on a bare device, so it uses the standard library alone."""
