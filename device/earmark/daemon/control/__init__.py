"""The daemon's end of the socket. Nothing here runs on the listening thread."""
