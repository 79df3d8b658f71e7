"""Learns the yardstick's library by ear, as sides of records, and then listens for it.

Each side is five tracks with gaps of two to four seconds, over surface noise, crackle and hum. It
is played in a room of its own, 20 dB above that room's noise, with titles but no lengths.
That noise runs backwards: the clips hold the same recordings, and no real room repeats itself.
"""

import argparse
import json
import statistics
import tempfile
from pathlib import Path

import numpy as np
from scipy import signal

from benchmarks.yardstick import scenes
from benchmarks.yardstick.__main__ import run
from benchmarks.yardstick.scenes import RATE, rms
from benchmarks.yardstick.scoring import report, score_evening

TRACKS_PER_SIDE = 5
LEAD_IN_S, RUN_OUT_S, PLAY_S = 6, 30, 30


def trimmed(track: np.ndarray) -> np.ndarray:
    """As it would be cut: without the file's own silence at either end."""
    audible = np.flatnonzero(np.abs(track) > 0.003 * np.abs(track).max())
    return track[audible[0] : audible[-1]] / rms(track)


def played(
    music: np.ndarray, room: np.ndarray, stage: scenes.Stage, *, step: int = 1
) -> np.ndarray:
    """With a `step` of -1, the room's noise runs backwards."""
    rng, count = stage.rng, len(music)
    surface = rng.standard_normal(count, np.float32) * (0.01 + 0.6 * (rng.random(count) < 8 / RATE))
    mains = 2 * np.pi * 50 * np.arange(RATE) / RATE
    hum = np.resize(0.02 * sum(np.sin(k * mains) / k for k in range(1, 6)), count)
    heard = signal.oaconvolve((music + surface + hum).astype(np.float32), room)[:count]
    gain = rms(heard) / max(rms(music), 0.1)
    return 0.02 * (heard / gain + 0.1 * stage.background(count)[::step])


def side(tracks: list[np.ndarray], rng: np.random.Generator) -> tuple[np.ndarray, list]:
    """Its music, and each gap's start and end in seconds."""
    parts, gaps = [np.zeros(LEAD_IN_S * RATE, np.float32)], []
    for track in tracks:
        end_s, gap_s = (sum(map(len, parts)) + len(track)) / RATE, rng.uniform(2, 4)
        parts += [track, np.zeros(round(gap_s * RATE), np.float32)]
        gaps.append((end_s, end_s + gap_s))
    return np.concatenate([*parts, np.zeros(RUN_OUT_S * RATE, np.float32)]), gaps[:-1]


def learn_library(corpus: Path, scratch: Path, stage: scenes.Stage) -> tuple[list, list]:
    """Whether each gap was cut, and the plays of a stream in which every track is heard again."""
    paths, cut, evening, plays = sorted((corpus / "library").iterdir()), [], [], []
    for first in range(0, len(paths), TRACKS_PER_SIDE):
        names = [path.name for path in paths[first:][:TRACKS_PER_SIDE]]
        tracks = [trimmed(scenes.load(corpus / "library" / name)) for name in names]
        room, (music, gaps) = stage.response(), side(tracks, stage.rng)
        scenes.save(scratch / "side.wav", played(music, room, stage, step=-1))
        (scratch / "titles.txt").write_text("\n".join(names))
        flags = ["--album", str(first), "--titles", "titles.txt", "--input", "side.wav", "--json"]
        (reply,), _ = run(["earmark", "learn", "--artist", "A", "--into", ".", *flags], scratch)
        starts = [track["start"] for track in reply["side"]["tracks"]]
        hits = [any(begin - 3 <= at <= end + 3 for at in starts) for begin, end in gaps]
        print(
            *names, *reply["warnings"], f"{sum(hits)} of {len(hits)} gaps", sep="\n  ", flush=True
        )
        cut += hits
        for name, track in zip(names, tracks, strict=True):
            excerpt = track[len(track) // 4 :][: PLAY_S * RATE]
            begin_s = sum(map(len, evening)) / RATE
            evening.append(played(np.pad(excerpt, (0, 12 * RATE)), room, stage))
            plays.append({"track": name, "begin": begin_s, "end": begin_s + PLAY_S})
        evening.append(played(np.zeros(RUN_OUT_S * RATE, np.float32), room, stage))
    scenes.save(scratch / "evening.wav", np.concatenate(evening))
    return cut, plays


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="the yardstick's")
    parser.add_argument("--acoustics", type=Path, required=True)
    args = parser.parse_args()
    rows = json.loads((args.corpus / "truth.json").read_text())["queries"]
    rows = [row for row in rows if row["condition"] in ("room-5s", "unknown")]
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        cut, plays = learn_library(args.corpus, scratch, scenes.Stage(args.acoustics, seed=5))
        listen = ["earmark", "listen", "--db", "db", "--input", "evening.wav", "--json"]
        started = [event for event in run(listen, scratch)[0] if event["type"] == "started"]
        identify = ["earmark", "identify", "--db", scratch / "db", "--json"]
        lines, _ = run([*identify, *(row["query"] for row in rows)], args.corpus)
    titles = [line["match"] and line["match"]["track"]["title"] for line in lines]
    known = [
        (title, row["tracks"]) for title, row in zip(titles, rows, strict=True) if row["tracks"]
    ]
    figures = {
        "cuts within 3 s %": 100 * statistics.fmean(cut),
        **score_evening(plays, [(each["track"]["title"], each["stream_time"]) for each in started]),
        "room-5s in other rooms %": 100
        * statistics.fmean(title in right for title, right in known),
        "wrong track": sum(bool(title) and title not in right for title, right in known),
        "false match": sum(map(bool, titles)) - sum(bool(title) for title, _ in known),
    }
    report(figures, {})


if __name__ == "__main__":
    main()
