"""Entries for a history, and a listener that does as it is told."""

import itertools
from contextlib import closing
from datetime import datetime

from earmark.config.settings import HistorySettings
from earmark.events import Ended, Started
from earmark.outputs.history.recorder import Recorder
from earmark.outputs.journal import Journal
from earmark.outputs.listens import Play
from earmark.outputs.timeline import Stretch
from tests.support.outputs import track

EVENING = "2026-01-31T20:15:00Z"
_ids = itertools.count()


def seconds(time):
    return datetime.fromisoformat(time).timestamp()


def play(title="Amber", *, time=EVENING, played=180.0, after=None, **tags):
    resumes = after and after.so_far
    return Play(f"play-{next(_ids)}", time, played, 0.99, track(title, **tags), resumes)


def stretch(kind, time, length_s, reason=None):
    return Stretch(kind, seconds(time), seconds(time) + length_s, reason)


def record(path, *entries, dated=False, keep_days=0, **options):
    with closing(Recorder(HistorySettings(keep_days=keep_days), path, **options)) as recorder:
        recorder.write(entries, dated=dated)
    return recorder


class Run:
    """A journal, with this as its listener, its scrobbler and its clock. A step is a second."""

    def __init__(self, folder, *, at=EVENING, history=True, **options):
        self.stream_time, self.hears_music, self.recalled, self.scrobbles = 0, False, None, []
        self.now, self._started = seconds(at), None
        recorder = Recorder(HistorySettings(), folder / "history.sqlite") if history else None
        options |= {"state_folder": folder, "clock": lambda: self.now}
        self.journal = Journal(recorder, [self], **options)
        self.journal.remind(self)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.journal.close()

    @property
    def in_progress(self):
        if not (started := self._started):
            return None
        played = self.stream_time - started.began
        return Ended(
            started.play, "", self.stream_time, started.track, played, started.began, played
        )

    def recall(self, ended, *, ago_s):
        self.recalled = ended, ago_s

    def announce(self, track):
        pass

    def scrobble(self, track, began):
        self.scrobbles.append((track.title, f"{began:%H:%M:%S}"))

    def wait(self, length_s, *, music=False, gap=None):
        for _ in range(length_s):
            self.stream_time, self.now = self.stream_time + 1, self.now + 1
            self.hears_music = music or bool(self._started)
            self.journal.follow(self, gap=gap)

    def stall(self, length_s, gap):
        self.now += length_s
        self.journal._followed_at -= length_s
        self.journal.follow(self, gap=gap, stalled=True)

    def start(self, title, *, resumes=None):
        at, name = self.stream_time, f"play-{next(_ids)}"
        self._started = Started(name, "", at, track(title), 0, 1, 0.99, at, resumes=resumes)
        self.journal.follow(self, [self._started])
        return name

    def end(self):
        ended, self._started = self.in_progress, None
        self.journal.follow(self, [ended])

    def play(self, title, length_s, **links):
        name = self.start(title, **links)
        self.wait(length_s)
        self.end()
        return name

    def ask(self, command, **request):
        return self.journal.commands()[command](request)

    def cut_power(self):
        """Stop it as it is, with whatever it had asked to be written."""
        self.journal._work.put(None)
        self.journal._thread.join()
        self.journal._file.close()

    def story(self):
        return [
            (each["time"][11:19], each["track"]["title"], each["played"])
            if each["type"] == "play"
            else (each["time"][11:19], each["reason"] or each["type"], each["seconds"])
            for each in self.ask("history", all=True)["plays"]
        ]
