"""How the reader gives up."""


class DeclinedError(Exception):
    """The file is for FFmpeg, which plays on past damage and knows how to word a failure."""
