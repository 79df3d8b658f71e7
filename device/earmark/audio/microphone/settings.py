"""Which input to record, and how."""

from dataclasses import dataclass

from earmark.audio.faults import check_format
from earmark.errors import EarmarkError


@dataclass(frozen=True, kw_only=True)
class MicrophoneSettings:
    device: str | None = None  # a name, or part of one; by default the system's input
    rate: int | None = None  # in Hz; by default the device's own
    channels: int | None = None  # by default its first two

    def __post_init__(self) -> None:
        try:
            check_format(
                rate_hz=48_000 if self.rate is None else self.rate,
                channels=1 if self.channels is None else self.channels,
            )
        except EarmarkError as error:
            raise EarmarkError(f"in [microphone], {error}.") from None
