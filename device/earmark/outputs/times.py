"""Between stream time, which never jumps, and the wall clock, which does."""

from datetime import UTC, datetime, timedelta

from earmark.events import Ended


def beginning(play: Ended) -> datetime:
    """Counted back from the end, by when a freshly booted Pi is likelier to know the time."""
    elapsed = timedelta(seconds=round(play.stream_time - play.began))
    return datetime.fromisoformat(play.time) - elapsed


def spell_time(moment: datetime) -> str:
    """As an event's `time` spells it. Such texts sort in order of time."""
    return moment.astimezone(UTC).isoformat(timespec="seconds").replace("+00:00", "Z")
