"""`earmark describe`: the tempo, beats, key and chords of any music."""

import argparse
import json
import textwrap
import warnings
from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Any

from earmark.cli.arguments import report, stream_query
from earmark.cli.main import EXIT_ERROR
from earmark.describe.description import Description, describe
from earmark.errors import EarmarkError
from earmark.text import clock_time, printable

_PICTURES = (".pdf", ".png", ".svg")
_CHORDS_SHOWN = 32


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="a recording, or - for standard input")
    add("--json", action="store_true", help="one JSON object a line")
    add("--lab", type=Path, metavar="FOLDER", help="write NAME.beats.lab and NAME.chords.lab there")
    add(
        "--plot",
        type=Path,
        metavar="PATH",
        help="draw beats and chords over the chromagram: a .png, .svg or .pdf file, or a folder",
    )


def run(arguments: argparse.Namespace) -> int:
    plot, lab = arguments.plot, arguments.lab
    one_picture = plot is not None and plot.suffix.lower() in _PICTURES
    if one_picture and len(arguments.files) > 1:
        raise EarmarkError(f"{plot} can show one recording. Give --plot a folder for several.")
    for folder in filter(None, (lab, plot.parent if one_picture else plot)):
        if folder.exists() and not folder.is_dir():
            raise EarmarkError(f"{folder} is a file, where a folder to write into is needed.")
        folder.mkdir(parents=True, exist_ok=True)
    status = 0
    for query, name in zip(arguments.files, _distinct_names(arguments.files), strict=True):
        try:
            description = describe(stream_query(query))
        except EarmarkError as fault:
            report(query, fault)
            status = EXIT_ERROR
            if arguments.json:
                print(json.dumps(_to_json(query, Description(0)) | {"error": str(fault)}))
            continue
        text = json.dumps(_to_json(query, description)) if arguments.json else None
        print(text or _summary(query, description), flush=True)
        if lab:
            _write_labs(description, lab, name)
        if plot:
            _plot(description, plot if one_picture else plot / f"{name}.png", query)
    return status


def _distinct_names(queries: list[str]) -> list[str]:
    """Two albums' "01.flac" must not write the same files, even where case is ignored."""
    names, taken = [], set()
    for query in queries:
        name = stem = "stdin" if query == "-" else Path(query).stem
        copy = 1
        while name.casefold() in taken:
            copy += 1
            name = f"{stem}-{copy}"
        taken.add(name.casefold())
        names.append(name)
    return names


def _to_json(query: str, description: Description) -> dict[str, Any]:
    return {
        "query": query,
        "tempo": description.tempo,
        "beats": description.beats,
        "key": description.key,
        "chords": [asdict(chord) for chord in description.chords],
        "tuning": description.tuning,
        "duration": round(description.duration, 3),
    }


def _headline(description: Description) -> str:
    tempo = f"{description.tempo:.1f} BPM" if description.tempo else "no tempo"
    return f"{tempo}, {description.key or 'no key'}"


def _summary(query: str, description: Description) -> str:
    rows = {"length": clock_time(description.duration)}
    if beats := description.beats:
        rows["beats"] = f"{len(beats)}, from {clock_time(beats[0])} to {clock_time(beats[-1])}"
    if chords := [chord for chord in description.chords if chord.chord != "N"]:
        held: Counter[str] = Counter()
        for chord in chords:
            held[chord.symbol] += round(1000 * (chord.end - chord.start))
        shares = (f"{symbol} {time / held.total():.0%}" for symbol, time in held.most_common(5))
        symbols = [chord.symbol for chord in chords[:_CHORDS_SHOWN]]
        rows["tuning"] = f"{description.tuning:+} cents"
        rows["mostly"] = ", ".join(shares)
        rows["chords"] = " ".join(symbols + ["..."] * (len(chords) > _CHORDS_SHOWN))
    lines = (textwrap.fill(f"  {k:8}{v}", 80, subsequent_indent=" " * 10) for k, v in rows.items())
    return "\n".join([printable(f"{query}: {_headline(description)}"), *lines])


def _write_labs(description: Description, folder: Path, name: str) -> None:
    beats = (f"{beat:.3f}\n" for beat in description.beats)
    chords = (f"{c.start:.3f}\t{c.end:.3f}\t{c.chord}\n" for c in description.chords)
    # mir_eval cannot score a file with no chords at all.
    no_chords = f"0.000\t{description.duration:.3f}\tN\n"
    (folder / f"{name}.beats.lab").write_text("".join(beats))
    (folder / f"{name}.chords.lab").write_text("".join(chords) or no_chords)


def _plot(description: Description, path: Path, query: str) -> None:
    try:
        from earmark.describe.plot import save_plot  # matplotlib takes a second to import
    except ImportError as error:
        raise EarmarkError("--plot needs matplotlib: pip install matplotlib") from error
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a title in another script
        title = printable(f"{Path(query).name}: {_headline(description)}")
        save_plot(description, path, title=title)
