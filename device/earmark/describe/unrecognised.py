"""Says what it can about music that has matched nothing for twenty seconds."""

from collections import deque
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from earmark.database.reader import Database
from earmark.describe.description import describe_passages
from earmark.describe.music import DOUBTFUL, music_scores
from earmark.describe.passages import PASSAGE_S, Passage, Passages
from earmark.describe.spectrogram import LONG_HOP, SHORT_S
from earmark.errors import EarmarkError
from earmark.events import Event, Unrecognised, utc_now
from earmark.fingerprint.framer import Framer
from earmark.similar.index import Likeness, sounds_like
from earmark.similar.timbre import Doubles, Timbre, moments_to_model
from earmark.units import RATE_HZ, Floats, Samples

_PASSAGES = 4  # twenty seconds
_NEIGHBOURS = 3
_BLOCK = 3 * LONG_HOP  # analysed at once: smaller blocks cost more, and larger keep more audio
_SURE = 2.5  # the mean log-odds of music that an event needs
_GAP_FRAMES = round(1.5 / SHORT_S)
_GAP_DEPTH = 10 ** (-25 / 10)
_JUMP_S = 1.0


class UnrecognisedWatcher:
    """Gives one event for each stretch of unknown music, and none for any other sound.

    A stretch ends with a recognised play, a gap as between two tracks, or some talk or noise.
    Of the audio itself, it keeps less than a second.
    """

    def __init__(self, database: Database | None, *, now: Callable[[], str] = utc_now) -> None:
        self._database = database
        self._now = now
        self._stream_time = 0.0
        self._stretch: _Stretch | None = None
        self._announced = False

    def swap(self, database: Database | None) -> None:
        self._database = database

    def push(self, samples: Samples, *, stream_time: float, playing: bool) -> list[Event]:
        """`stream_time` is at the end of `samples`; `playing` is whether a known track is on."""
        missed_s = abs(stream_time - len(samples) / RATE_HZ - self._stream_time)
        self._stream_time = stream_time
        if playing or missed_s > _JUMP_S:
            self._stretch = None
            self._announced &= not playing and missed_s < _PASSAGES * PASSAGE_S
        if playing:
            return []
        stretch = self._stretch = self._stretch or _Stretch()
        events: list[Event] = []
        for block in stretch.blocks.push(samples):
            if not stretch.push(block):
                continue
            if stretch.is_broken():
                self._announced = False
            elif not self._announced and stretch.is_music():
                self._announced = True
                events.append(self._describe(stretch))
        return events

    def _describe(self, stretch: "_Stretch") -> Unrecognised:
        heard = describe_passages(stretch.latest(), duration=_PASSAGES * PASSAGE_S)
        like = Likeness()
        if self._database and (model := moments_to_model(np.sum(stretch.moments, axis=0))):
            # Listening must go on without timbre models; `earmark similar` says what is wrong.
            with suppress(EarmarkError, OSError):
                like = sounds_like(self._database, model, count=_NEIGHBOURS)
        return Unrecognised(
            self._now(),
            round(self._stream_time, 2),
            heard.tempo,
            heard.key,
            like.genre,
            like.similar,
        )


class _Stretch:
    """The features of the latest passages of unbroken, unrecognised sound."""

    def __init__(self) -> None:
        self.blocks = Framer(length=_BLOCK, hop=_BLOCK)
        self.moments: deque[Doubles] = deque(maxlen=_PASSAGES)
        self._stage = Passages()
        self._timbre = Timbre()
        self._passages: deque[Passage] = deque(maxlen=_PASSAGES + 1)
        self._scores: Floats = np.empty(0, np.float32)

    def push(self, block: Samples) -> bool:
        """Return whether that completed a passage."""
        self._timbre.push(block)
        if not (passages := self._stage.push(block)):
            return False
        self._passages += passages
        self._scores = music_scores(self._passages)
        self.moments.append(self._timbre.moments)
        self._timbre = Timbre()
        return True

    def latest(self) -> list[Passage]:
        return list(self._passages)[-_PASSAGES:]

    def is_broken(self) -> bool:
        power = np.concatenate([passage.power for passage in self.latest()])
        quietest = sliding_window_view(power, _GAP_FRAMES).max(axis=1).min()
        no_music = len(self._scores) >= 3 and not (self._scores[-3:] > DOUBTFUL).any()
        return bool(quietest <= _GAP_DEPTH * np.median(power) or no_music)

    def is_music(self) -> bool:
        """After talk, the first passage of music may be part talk, so one more is needed."""
        scores = self._scores[-_PASSAGES:]
        doubted = (self._scores < DOUBTFUL).any()
        sure = len(scores) == _PASSAGES and scores.mean() > _SURE and scores.min() > 0
        return bool(sure and not doubted)
