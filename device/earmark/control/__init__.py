"""The control socket: its protocol, and both of its ends."""
