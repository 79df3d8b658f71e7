"""The one error that a person can mend."""


class EarmarkError(Exception):
    """Says what happened, to what, and what to do. Commands print it without a traceback."""
