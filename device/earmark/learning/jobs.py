"""Everything that can be done to the learned records, each as a request and its reply.

`earmark learn` calls these itself where it can. A daemon runs this module as a child process: the
request is the first line of standard input, any audio follows as float32, and each report of
progress, and last the reply, is a line of standard output.
"""

import base64
import contextlib
import json
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from earmark import paths
from earmark.control.protocol import Message
from earmark.database.reader import Database
from earmark.disk import replace_with
from earmark.errors import EarmarkError, explain
from earmark.learning.cutting import Cuts, SideMeter, cut_side
from earmark.learning.exporting import changing, export, is_export_owed, owe_export
from earmark.learning.recording import Recording, Report, listing
from earmark.learning.records import (
    Cut,
    Records,
    Side,
    cover_name,
    one_line,
    remove_side,
    set_cover,
)
from earmark.learning.titles import parse_titles
from earmark.search.recogniser import Recogniser
from earmark.text import fold, track_name
from earmark.units import RATE_HZ, Samples

_WAVEFORM_POINTS = 1200
_SHORTEST_TRACK_S = 3
_PROBE_S = 10
_PROBES = (0.3, 0.7)  # of the way through each track
_KNOWN_SHARE = 0.75  # of the probes
_NICENESS = 5


@dataclass
class Jobs:
    folder: Path
    databases: Sequence[Path]  # the main one first, whose model the records take
    longest_s: float
    audio: Iterable[Samples] = ()
    report: Report = field(default=lambda _: None)

    def __post_init__(self) -> None:
        self._records, self._recording = Records(self.folder), Recording(self.folder)

    def run(self, request: Message) -> Message:
        readers = {"list": lambda _: listing(self._records), "side": self._side}
        writers = {
            "record": self._record,
            "finish": self._finish,
            "discard": self._discard,
            "edit": self._edit,
            "forget": self._forget,
            "export": self._export_on_request,
        }
        if (action := str(request.get("action"))) in readers:
            return readers[action](request)
        if action not in writers:
            raise EarmarkError(f'"action" must be one of {", ".join([*readers, *writers])}.')
        with changing(self._records):
            return writers[action](request)

    def _side(self, request: Message) -> Message:
        """With the outline of its waveform, which is far too coarse to be listened to."""
        side = self._records.side(request.get("id"))
        with _opened(side.audio) as file:
            blocks = file.blocks(
                max(RATE_HZ // 4, file.frames // _WAVEFORM_POINTS), dtype="float32"
            )
            levels = np.array([np.sqrt(np.mean(np.square(block))) for block in blocks])
            duration = round(file.frames / file.samplerate, 2)
        waveform = (levels / levels.max(initial=1e-9)).astype(float).round(3).tolist()
        return side.to_json() | {"duration": duration, "waveform": waveform}

    def _record(self, request: Message) -> Message:
        notes = {key: one_line(request.get(key), key) for key in ("artist", "album")}
        if not all(notes.values()):
            raise EarmarkError("a record needs an artist and an album.")
        notes |= {key: str(request.get(key) or "") for key in ("titles", "cover")}
        for title in parse_titles(notes["titles"]):  # all refused now, and not after the side
            one_line(title.name, "title")
        _picture(notes["cover"])
        if self._recording.seconds:
            name = track_name(*map(self._recording.notes().get, ("artist", "album")))
            raise EarmarkError(
                f"a recording of {name} is unfinished. "
                "First finish it (--finish), or throw it away (--discard)."
            )
        warnings = self._recording.record(self.audio, notes, self.report, longest_s=self.longest_s)
        return self._finish(request, warnings)

    def _finish(self, request: Message, warnings: Sequence[str] = ()) -> Message:
        """Every step may be done twice, so it does not matter where an earlier try was cut off."""
        recording = self._recording
        notes = recording.notes() if request["action"] == "finish" or recording.seconds else {}
        if names := {key: notes[key] for key in ("artist", "album") if notes}:
            self.report({"state": "finishing", "warnings": list(warnings), **names})
        if not (notes and (heard := self._measure(notes["titles"]))):
            recording.discard()
            raise EarmarkError("no music was heard, so nothing was learned.")
        cuts, peak = heard
        if "side" not in notes:
            if is_export_owed(self._records):  # or a forgotten side might still be known
                self._export()
            if known := self._known_as(cuts.spans):
                recording.discard()
                return {"side": None, "warnings": [], "known": known}
            side = self._records.next_side(notes["artist"], notes["album"])
            place = side.sheet.relative_to(self._records.music).parts
            notes["side"] = [*place, side.artist, side.album, side.first_number]
            recording.keep_notes(notes)
        album_folder, sheet, artist, album, number = notes["side"]
        tracks = [Cut(name or "", *span) for name, span in zip(cuts.names, cuts.spans, strict=True)]
        side = Side(self._records.music / album_folder / sheet, artist, album, number, (*tracks,))
        self._store(side, gain=0.9 / peak, picture=_picture(notes["cover"]))
        warnings = [*warnings, *filter(None, [cuts.disagreement]), *self._export()]
        recording.discard()
        return {"side": self._records.side(side.id).to_json(), "warnings": warnings, "known": None}

    def _measure(self, titles: str) -> tuple[Cuts, float] | None:
        """The recording's cuts and its peak, if it holds music."""
        meter, peak = SideMeter(), 1e-6
        for samples in self._recording.samples():
            meter.push(samples)
            peak = max(peak, float(np.abs(samples).max()))
        cuts = cut_side(meter, parse_titles(titles))
        return (cuts, peak) if cuts.spans else None

    def _known_as(self, spans: Sequence[tuple[float, float]]) -> str | None:
        """A side with one new track is new, as a compilation is."""
        tracks = [
            {start + part * (end - start - _PROBE_S) for part in _PROBES} for start, end in spans
        ]
        places = set[float]().union(*tracks)
        names: dict[float, str] = {}
        for folder in filter(paths.has_database, [*self.databases, self._records.database]):
            with contextlib.suppress(EarmarkError), Database(folder) as database:
                recogniser = Recogniser(database, sensitivity="normal")
                for place_s in places - set(names):
                    if match := recogniser.identify(
                        self._recording.samples(max(0, place_s), _PROBE_S)
                    ):
                        track = match.track
                        names[place_s] = track_name(track.artist, track.album or track.title)
        found = list(names.values())
        if len(found) < _KNOWN_SHARE * len(places) or not all(names.keys() & t for t in tracks):
            return None
        return max(found, key=found.count)

    def _store(self, side: Side, *, gain: float, picture: bytes | None) -> None:
        """The audio comes last: without its sheet, the lead-in and the gaps would be exported."""
        owe_export(self._records)
        side.sheet.parent.mkdir(parents=True, exist_ok=True)
        side.write()
        if picture:
            set_cover(side, picture)
        draft = self._recording.draft
        with _opened(draft, "w", RATE_HZ, 1, "PCM_16", format="FLAC") as file:
            for samples in self._recording.samples():
                file.write(gain * samples)
        replace_with(side.audio, draft)

    def _discard(self, _: Message) -> Message:
        """With whatever a finish that failed has already stored of it."""
        place = None
        with contextlib.suppress(EarmarkError):
            place = self._recording.notes().get("side")
        if place:
            owe_export(self._records)
            sheet = self._records.music.joinpath(*place[:2])
            remove_side(sheet, sheet.with_suffix(".flac"))
        self._recording.discard()
        if is_export_owed(self._records):
            self._export()
        return {}

    def _edit(self, request: Message) -> Message:
        side, picture = self._records.side(request.get("id")), _picture(request.get("cover"))
        cuts = None
        if "tracks" in request:
            with _opened(side.audio) as file:
                cuts = _cuts(request["tracks"], file.frames / file.samplerate)
        owe_export(self._records)
        if cuts:
            self._records.recut(side, cuts)
        if picture:
            set_cover(side, picture)
        warnings = self._export()
        return self._side(request) | {"warnings": warnings}

    def _forget(self, request: Message) -> Message:
        album = one_line(request.get("album"), "album")
        sides = self._records.album(one_line(request.get("artist") or "", "artist"), album)
        if not sides:
            raise EarmarkError(f'"{album}" was not learned. `earmark learn --list` shows what was.')
        if len(artists := {fold(side.artist): side.artist for side in sides}) > 1:
            names = " and ".join(artists.values())
            raise EarmarkError(f'{names} each have "{album}". Name the artist.')
        owe_export(self._records)
        for side in sides:
            remove_side(side.sheet, side.audio)
        self._export()
        return {"forgotten": [side.to_json() for side in sides]}

    def _export_on_request(self, _: Message) -> Message:
        return {"warnings": self._export()}

    def _export(self) -> list[str]:
        return export(self._records, self.databases)


@contextlib.contextmanager
def _opened(path: Path, *arguments: Any, **options: Any) -> Iterator[Any]:
    try:
        with soundfile.SoundFile(path, *arguments, **options) as file:
            yield file
    except soundfile.SoundFileError as error:
        verb = "written. Is the disk full?" if arguments else "read."
        raise EarmarkError(f"{path} cannot be {verb} ({error})") from None


def _picture(text: object) -> bytes | None:
    try:
        picture = base64.b64decode(str(text or ""), validate=True)
    except ValueError:
        raise EarmarkError("a cover must be given in base64.") from None
    return picture if picture and cover_name(picture) else None


def _cuts(tracks: Any, duration_s: float) -> list[Cut]:
    try:
        cuts = [
            Cut(one_line(t["title"], "title"), float(t["start"]), float(t["end"])) for t in tracks
        ]
    except (TypeError, KeyError, ValueError, OverflowError):
        raise EarmarkError("each track needs a title, a start and an end.") from None
    edges = [0.0, *(edge for cut in cuts for edge in cut[1:3]), duration_s + 0.02]
    is_long_enough = all(cut.end_s - cut.start_s >= _SHORTEST_TRACK_S for cut in cuts)
    if not (cuts and is_long_enough and edges == sorted(edges)):
        raise EarmarkError(
            f"tracks must be in order, within the side, and {_SHORTEST_TRACK_S} s long or more."
        )
    return cuts


def _audio_from_the_daemon() -> Iterator[Samples]:
    """It ends with one NaN. Without that the daemon has died, and the side stays unfinished."""
    while len(data := sys.stdin.buffer.read(4096)) == 4096:
        samples = np.frombuffer(data, np.float32)
        if np.isnan(samples[-1]):
            yield samples[~np.isnan(samples)]
            return
        yield samples
    raise EarmarkError("the recording was cut off. It can be finished, or thrown away.")


def _say(message: Message) -> None:
    with contextlib.suppress(BrokenPipeError):
        print(json.dumps(message), flush=True)


if __name__ == "__main__":
    os.nice(_NICENESS)
    longest_s, folder, *databases = sys.argv[1:]
    jobs = Jobs(
        Path(folder), [*map(Path, databases)], float(longest_s), _audio_from_the_daemon(), _say
    )
    try:
        _say({"state": "done", **jobs.run(json.loads(sys.stdin.buffer.readline()))})
    except (EarmarkError, OSError) as error:
        _say({"state": "failed", "message": explain(error)})
