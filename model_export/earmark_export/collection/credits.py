"""Makes one credit of a tag's values. Taggers write "Alder feat. Birch", and then each name."""

import re
from collections.abc import Sequence

_JOINER = (
    r"(?:^|$|[&,;/+\u00d7()\[\]]"
    r"|(?<!\w)(?:and|with|feat|featuring|ft|vs|versus|x|meets|presents|et|und|y|e)(?!\w)\.?)"
)


def join_credits(texts: Sequence[str]) -> str:
    """Every name once, joined by semicolons."""
    first, *others = texts
    values = [first]
    for text in others:
        # ID3v2.3 puts slashes between names. A list repeats a name of the credit, and AC/DC none.
        names = [name.strip() for name in text.split("/") if name.strip()]
        values += names if _credited(first, names) or first in names else [text]
    values = list(dict.fromkeys(values))
    repeated = {name for credit in values for name in _credited(credit, values)}
    return "; ".join(value for value in values if value not in repeated)


def _credited(credit: str, names: Sequence[str]) -> list[str]:
    """Those that are part of the credit. Prince is no part of Prince Buster."""
    within = [
        name
        for name in names
        if name != credit and name in credit
        if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", credit)
    ]
    if len(within) > 1:  # so whatever stands between them joins them, in any language
        return within
    patterns = {name: rf"{_JOINER}\s*{re.escape(name)}\s*{_JOINER}" for name in within}
    return [name for name in within if re.search(patterns[name], credit, re.IGNORECASE)]
