"""Harder places than a living room: a DJ's decks, and a loud café. It needs `ffmpeg`."""

import json
import subprocess
from pathlib import Path

import numpy as np
import soxr
from scipy import signal

from benchmarks.yardstick import scenes
from benchmarks.yardstick.scenes import RATE, Condition, rms

ROOM_5S = Condition(5, snr_db=10)
PLAYS = 32  # in each stream; every fourth is not in the library
CROSSFADE_S = 16
CAFE_SNR_DB = -14


def through_ffmpeg(samples: np.ndarray, audio_filter: str) -> np.ndarray:
    raw = ["-f", "f32le", "-ar", str(RATE), "-ac", "1"]
    command = ["ffmpeg", "-v", "error", *raw, "-i", "-", "-af", audio_filter, *raw, "-"]
    data = samples.astype("<f4").tobytes()
    return np.frombuffer(
        subprocess.run(command, input=data, capture_output=True, check=True).stdout, "<f4"
    )


def on_deck(samples: np.ndarray, mode: str, rng: np.random.Generator) -> np.ndarray:
    """`pitch` moves pitch and tempo together, `keylock` only tempo, and `keyshift` only pitch."""
    side = rng.choice([-1, 1])
    if mode == "pitch":
        return soxr.resample(samples, RATE * (1 + side * rng.uniform(0.04, 0.08)), RATE)
    if mode == "keylock":
        stretcher = rng.choice(["rubberband=tempo", "atempo"])
        return through_ffmpeg(samples, f"{stretcher}={1 + side * rng.uniform(0.02, 0.08):.4f}")
    return through_ffmpeg(samples, f"rubberband=pitch={2 ** (side / 12):.5f}")


def passage(music: np.ndarray, seconds: float, rng: np.random.Generator) -> np.ndarray:
    """A stretch that is not near-silent; shorter than asked if the track is."""
    length, floor = min(int(seconds * RATE), len(music) * 3 // 4), rms(music[::7]) * 0.3
    while True:
        start = int(rng.integers(len(music) // 16, len(music) * 15 // 16 - length))
        if rms(part := music[start : start + length]) > floor:
            return part / rms(part)


def programme(
    known: dict, unknown: list, rng: np.random.Generator
) -> list[tuple[str | None, np.ndarray]]:
    names = [str(name) for name in rng.permutation(sorted(known))]
    return [
        (None, unknown[index // 4 % len(unknown)])
        if index % 4 == 3
        else (names[index % len(names)], known[names[index % len(names)]])
        for index in range(PLAYS)
    ]


def decks(stage: scenes.Stage, known: dict, unknown: list, clips: int):
    """Clips from a room with a DJ in it, and a mix from the desk with long crossfades."""
    rng, names, queries = stage.rng, sorted(known), []
    for mode in ("pitch", "keylock", "keyshift"):
        for index in range(clips + clips // 2):
            name = names[index % len(names)] if index < clips else None
            music = passage(known[name] if name else unknown[index % len(unknown)], 10, rng)
            clip = stage.hear(on_deck(music, mode, rng), ROOM_5S)[0]
            queries.append((f"{mode}-5s" if name else "unknown", name, clip))
    mix, plays, fade = np.zeros(0, np.float32), [], CROSSFADE_S * RATE
    for index, (name, music) in enumerate(programme(known, unknown, rng)):
        part = on_deck(passage(music, 70, rng), ("pitch", "keylock")[index // 2 % 2], rng).copy()
        part[:fade] *= np.sqrt(np.linspace(0, 1, fade))
        part[-fade:] *= np.sqrt(np.linspace(1, 0, fade))
        begin = max(0, len(mix) - fade)
        mix = np.pad(mix, (0, begin + len(part) - len(mix)))
        mix[begin:] += 0.05 * part
        if name:
            plays.append({"track": name, "begin": begin / RATE, "end": len(mix) / RATE})
    return queries, mix, plays


def cafe(stage: scenes.Stage, known: dict, unknown: list, clips: int):
    """Music far below a crowd: only time can tell what it is."""
    rng, names, queries = stage.rng, sorted(known), []
    loud = Condition(30, snr_db=CAFE_SNR_DB, background="crowd")
    for index in range(clips + clips // 2):
        name = names[index % len(names)] if index < clips else None
        clip = stage.hear(known[name] if name else unknown[index % len(unknown)], loud)[0]
        queries.append(("cafe-30s" if name else "unknown", name, clip))
    parts, plays, now = [], [], 0
    for name, music in programme(known, unknown, rng):
        dry = passage(music, 90, rng)
        heard = signal.oaconvolve(dry, stage.response())[: len(dry)]
        crowd = stage.background(len(heard), "crowd")
        parts.append(0.02 * (10 ** (CAFE_SNR_DB / 20) * heard / rms(heard) + crowd))
        if name:
            plays.append({"track": name, "begin": now / RATE, "end": (now + len(heard)) / RATE})
        now += len(heard)
    return queries, np.concatenate(parts), plays


VENUES = {"decks": decks, "cafe": cafe}


def write_venues(out: Path, unknown_paths: list[Path], stage: scenes.Stage, clips: int) -> None:
    """Each venue becomes a corpus of its own below `out`, with `out`'s library."""
    known = {path.name: scenes.load(path) for path in sorted((out / "library").iterdir())}
    unknown = [scenes.load(path) for path in unknown_paths]
    for venue, build in VENUES.items():
        queries, stream, plays = build(stage, known, unknown, clips)
        rows = []
        for index, (condition, name, clip) in enumerate(queries):
            path = Path("queries") / condition / f"{index:04}.wav"
            scenes.save(out / venue / path, clip)
            rows.append(
                {"query": str(path), "condition": condition, "tracks": [name] if name else []}
            )
        scenes.save(out / venue / "evening.wav", stream)
        (out / venue / "truth.json").write_text(json.dumps({"queries": rows, "plays": plays}))
