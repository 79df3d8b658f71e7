"""A microphone that is reopened whenever it is lost, and released while listening is paused."""

import logging
import time

from earmark.audio.microphone.child import require_pyaudio
from earmark.audio.microphone.recording import Recording, StalledError
from earmark.audio.microphone.settings import MicrophoneSettings
from earmark.daemon.feed import InputHealth, Portion, State, judge
from earmark.daemon.level import LevelMeter
from earmark.errors import EarmarkError

_FIRST_RETRY_S = 0.5
_LONGEST_RETRY_S = 8.0
_STEADY_FOR_S = 10.0  # a device that fails sooner than this after opening has not recovered
_BEHIND_FOR_S = 60.0
_BEHIND = "Audio is being dropped, because processing cannot keep up. Run `earmark doctor`."

log = logging.getLogger(__name__)


class MicrophoneFeed:
    def __init__(self, settings: MicrophoneSettings) -> None:
        require_pyaudio()
        self._settings = settings
        self._name = settings.device
        self._recording: Recording | None = None
        self._meter = LevelMeter()
        self._paused = False
        self._fault: tuple[State, str] | None = None
        self._retry_s = _FIRST_RETRY_S
        self._dropped_s = 0.0
        self._reopened = 0
        self._retry_at = self._behind_until = self._opened_at = time.monotonic()
        self._heard_until = self._retry_at  # the moment up to which stream time has been moved on
        self._is_open = False

    def read(self, timeout_s: float) -> Portion:
        try:
            if not (self._recording or self._paused) and time.monotonic() >= self._retry_at:
                self._opened_at = time.monotonic()
                self._recording = Recording(self._settings)
            if not self._recording:
                time.sleep(timeout_s)
            elif heard := self._recording.read(timeout_s):
                if not self._is_open:
                    self._note_opened(self._recording)
                if heard.missed_s:
                    self._note_dropped(heard.missed_s)
                self._heard_until = time.monotonic()
                self._meter.push(heard.samples, heard.frames)
                return Portion(heard.samples, heard.missed_s)
        except (EarmarkError, OSError) as error:
            self._note_lost(error)
        if self._is_open:
            return Portion()
        # Stream time goes on, so that a play which was cut off comes to its end.
        since, self._heard_until = self._heard_until, time.monotonic()
        return Portion(missed_s=self._heard_until - since)

    def set_paused(self, paused: bool) -> None:
        self._paused, self._fault, self._retry_at = paused, None, time.monotonic()
        self.close()

    def health(self) -> InputHealth:
        level = self._meter.level
        state, problem = ("paused", None) if self._paused else self._fault or judge(level)
        if not problem and time.monotonic() < self._behind_until:
            problem = _BEHIND
        return InputHealth(
            kind="microphone",
            name=self._name,
            state=state,
            problem=problem,
            level=level,
            dropped_s=self._dropped_s,
            reopened=self._reopened,
        )

    def close(self) -> None:
        if self._recording:
            self._recording.close()
        self._recording, self._meter, self._is_open = None, LevelMeter(), False

    def _note_opened(self, recording: Recording) -> None:
        log.info('recording from "%s" at %d Hz', recording.name, recording.rate_hz)
        self._reopened += self._fault is not None
        self._name, self._fault, self._is_open = recording.name, None, True

    def _note_dropped(self, seconds: float) -> None:
        if time.monotonic() >= self._behind_until:
            log.warning(_BEHIND)
        self._dropped_s += seconds
        self._behind_until = time.monotonic() + _BEHIND_FOR_S

    def _note_lost(self, error: Exception) -> None:
        state: State = "stalled" if isinstance(error, StalledError) else "absent"
        fault = (state, f"The microphone is {state}: {error}")
        if fault != self._fault:
            log.warning("%s It will be tried again.", fault[1])
        self._fault = fault
        if self._is_open and time.monotonic() - self._opened_at > _STEADY_FOR_S:
            self._retry_s = _FIRST_RETRY_S
        self.close()
        self._retry_at = time.monotonic() + self._retry_s
        self._retry_s = min(2 * self._retry_s, _LONGEST_RETRY_S)
