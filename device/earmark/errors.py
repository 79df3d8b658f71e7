"""The one error that a person can mend."""


class EarmarkError(Exception):
    """Says what happened, to what, and what to do. Commands print it without a traceback."""


def install_hint(extra: str) -> str:
    """The public index has no package of ours, so the command names a checkout."""
    return f"In a checkout of Earmark, run `pip install '.[{extra}]'`."
