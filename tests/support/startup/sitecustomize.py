"""Runs first in every Python that a test starts, and notes the deprecations that Earmark causes.

To raise them instead would not do: a daemon or a worker may catch the error and carry on.
"""

import os
import warnings

_CATEGORIES = (DeprecationWarning, PendingDeprecationWarning, FutureWarning)
_SOURCE_ROOTS = tuple(f"{os.sep}earmark{end}{os.sep}" for end in ("", "_export", "_tools"))
_show = warnings.showwarning


def _note(message, category, filename, lineno, *rest):
    if issubclass(category, _CATEGORIES) and any(root in filename for root in _SOURCE_ROOTS):
        with open(_LOG, "a", encoding="utf-8") as log:  # noqa: PTH123
            log.write(f"{filename}:{lineno}: {category.__name__}: {message}\n")
    else:
        _show(message, category, filename, lineno, *rest)


if _LOG := os.environ.get("EARMARK_DEPRECATIONS"):
    warnings.showwarning = _note
    for category in _CATEGORIES:
        warnings.filterwarnings("default", category=category, module="earmark")
