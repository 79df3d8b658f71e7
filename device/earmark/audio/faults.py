"""The limits on audio, and what can be wrong with it. Messages name the cause, never the file."""

from earmark.errors import EarmarkError
from earmark.text import clock_time

LOWEST_RATE_HZ = 4_000
HIGHEST_RATE_HZ = 768_000
MOST_CHANNELS = 64
LONGEST_FILE_S = 48 * 3600  # a pipe has no limit

# Encoders pad and trim, and a file that lacks only its fade-out is still worth having.
TOLERATED_SHARE = 0.05
_TOLERATED_S = 0.25


class NotAudioError(EarmarkError):
    """The content is something else, such as a picture, text or a silent film."""


class TruncatedError(EarmarkError):
    """The audio stops early. This is raised after all that there is has been delivered."""


def check_format(*, rate_hz: int, channels: int) -> None:
    if not LOWEST_RATE_HZ <= rate_hz <= HIGHEST_RATE_HZ:
        raise EarmarkError(
            f"a sample rate of {rate_hz:,} Hz is outside the limits "
            f"of {LOWEST_RATE_HZ:,} to {HIGHEST_RATE_HZ:,} Hz"
        )
    if not 1 <= channels <= MOST_CHANNELS:
        raise EarmarkError(f"{channels:,} channels are outside the limits of 1 to {MOST_CHANNELS}")


def check_length(seconds: float) -> None:
    if seconds > LONGEST_FILE_S:
        raise EarmarkError(f"longer than the limit of {LONGEST_FILE_S // 3600} hours; split it")


def check_complete(*, found_s: float, declared_s: float) -> None:
    if declared_s - found_s > max(TOLERATED_SHARE * declared_s, _TOLERATED_S):
        raise TruncatedError(
            f"truncated: the audio stops at {clock_time(found_s)} "
            f"of {clock_time(max(declared_s, found_s + 1))}"
        )
