"""The one error that a person can mend, and how the system's own are put into words."""

import errno

_ADVICE = {
    errno.ENOSPC: "The disk is full: free some space, and try again.",
    errno.EDQUOT: "Free some space, and try again.",
    errno.EROFS: "A disk that has errors may be remounted so: see `dmesg`.",
    errno.EIO: "The disk may be failing: see `dmesg`.",
}


class EarmarkError(Exception):
    """Says what happened, to what, and what to do. Commands print it without a traceback."""


def explain(error: BaseException) -> str:
    """An error's message. For the system's, that is the file, the cause and what to do."""
    if not isinstance(error, OSError) or not error.strerror:
        return str(error)
    place = f"{error.filename}: " if error.filename else ""
    return f"{place}{error.strerror}. {_ADVICE.get(error.errno or 0, '')}".strip()


def install_hint(extra: str) -> str:
    """The public index has no package of ours, so the command names a checkout."""
    return f"In a checkout of Earmark, run `pip install '.[{extra}]'`."
