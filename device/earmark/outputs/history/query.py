"""Which plays are wanted."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Any, Self

from earmark.errors import EarmarkError
from earmark.outputs.times import spell_time

PAGE = 200  # plays in one reply
_DAYS_AGO = {"today": 0, "yesterday": 1}


@dataclass(frozen=True)
class Query:
    since: str | None = None  # in UTC, as events spell it
    until: str | None = None  # the first moment that is not wanted
    limit: int = 100  # only the latest, unless `after` says where to begin
    after: int | None = None

    @classmethod
    def parse(cls, request: Mapping[str, Any]) -> Self:
        """From a socket request, or the flags of `earmark history`."""
        since = _moment(request, "since", days_on=0)
        until = _moment(request, "until", days_on=1)
        if since and until and since >= until:
            raise EarmarkError("`since` must come before `until`.")
        limit = _count(request, "limit")
        return cls(since, until, cls.limit if limit is None else limit, _count(request, "after"))


def _moment(request: Mapping[str, Any], key: str, *, days_on: int) -> str | None:
    """A bare day means the local midnight `days_on` later. A time with no zone is local too."""
    text = request.get(key)
    if text is None:
        return None
    try:
        word = text.strip()
        if day := _day(word):
            return spell_time(datetime.combine(day + timedelta(days_on), time()))
        return spell_time(datetime.fromisoformat(word))
    except (AttributeError, ValueError, OverflowError, OSError):
        raise EarmarkError(
            f"`{key}` must be today, yesterday, a day such as 2026-01-31, or a time such as "
            f"2026-01-31T20:15, not {str(text)[:40]!r}."
        ) from None


def _day(word: str) -> date | None:
    if word.lower() in _DAYS_AGO:
        return date.today() - timedelta(_DAYS_AGO[word.lower()])
    try:
        return date.fromisoformat(word)
    except ValueError:
        return None


def _count(request: Mapping[str, Any], key: str) -> int | None:
    value = request.get(key)
    if value is None or (type(value) is int and 0 <= value < 2**63):
        return value
    raise EarmarkError(f"`{key}` must be a whole number, 0 or more.")
