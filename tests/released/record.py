"""Has Earmark 0.1.0 write the fixtures in 0.1.0/: `python -m tests.released.record`.

They stand for what users have, so a test that fails on them is never mended by running this again.
It is here to show how they were made, and to record the next release beside them.

    float32/          three generated tunes under the default model, in model format 2
    int8/             the same under a model from `earmark-train pca`
    catalogue.sqlite  of that export; its folder of music is gone
    clip.ogg          14 s of the first tune, from 3 s on
    state/            the history and both backlogs, after that clip with no server to reach
    shipped.toml      the configuration that the installer copies
    stored.json       what 0.1.0 read from all of these
    interface.json    its command lines, configuration keys, Python API and outputs

`earlier/` has files from before the release, which 0.1.0 opened too: model format 1 is only there.
"""

import argparse
import dataclasses
import hashlib
import json
import operator
import shutil
import socket
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import soundfile

import earmark
from earmark_tools.tunes import tune
from tests.released import FIXTURES, interface
from tests.released.interface import json_lines, parser_that_accepts, run
from tests.support.broker import Broker
from tests.support.released import CHECKOUT, install_release

MUSIC = Path("/tmp/earmark-0.1.0/Music")
TUNES = {
    "Dawn/01 Été.flac": {
        "title": "Été",
        "artist": "Ana & the 夜",
        "album": "Dawn",
        "genre": "Jazz",
    },
    "Dawn/02.ogg": {"title": '=1+1, "two"', "artist": "Ana & the 夜", "album": "Dawn"},
    "untagged.wav": {},
}
# The least that each command accepts. Where flags exclude each other, one line for each.
SHORTEST_LINES = """
earmark identify x; earmark listen; earmark devices; earmark now; earmark status; earmark watch
earmark pause; earmark resume; earmark reload; earmark history; earmark db info; earmark db verify
earmark doctor; earmark describe x; earmark similar x; export-db -o x; export-db x -o x x
earmark-train pca x -o x; earmark-train network x -o x; earmark-train calibrate x -o x --model x
earmark-tools demo; earmark-tools field-test --db x --music x -o x; earmark-tools fleet --mqtt x
earmark-tools bundle --arch aarch64 -o x; earmark-tools bundle --database-only -o x
earmark-tools deploy x --bundle x; earmark-tools deploy x --db x
earmark-tools deploy x x --rollback
"""
CALLABLES = (
    "stream_file Database Database.track Database.close Database.__len__ Database.__enter__ "
    "Recogniser Recogniser.identify Listener Listener.push Listener.finish "
    "Track Match Started Started.to_json Ended Ended.to_json"
)


def record_files(scratch):
    for seed, (name, tags) in enumerate([*TUNES.items(), ("../fourth/tune.wav", {})]):
        (MUSIC / name).parent.mkdir(parents=True, exist_ok=True)
        with soundfile.SoundFile(MUSIC / name, "w", earmark.RATE_HZ, 1) as file:
            for tag, text in tags.items():
                setattr(file, tag, text)
            file.write(tune(seed, seconds=20))
    clip = tune(0, seconds=17)[3 * earmark.RATE_HZ :]
    soundfile.write(FIXTURES / "clip.ogg", clip, earmark.RATE_HZ)
    run("export-db", MUSIC, "-o", FIXTURES / "float32", "--catalogue", scratch / "catalogue")
    run("earmark-train", "pca", MUSIC.parent, "-o", scratch / "pca.tflite", "--clips", 400)
    run(
        *("export-db", MUSIC, "-o", FIXTURES / "int8", "--precision", "int8"),
        *("--catalogue", FIXTURES / "catalogue.sqlite", "--model", scratch / "pca.tflite"),
    )
    shutil.rmtree(MUSIC.parent)
    shutil.copy(next(Path(earmark.__file__).parent.rglob("*.toml")), FIXTURES / "shipped.toml")

    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = "{}:{}".format(*deaf.getsockname())
        (scratch / "away.toml").write_text(
            f'state_folder = "{FIXTURES}/state"\nhistory.enabled = true\n'
            f'mqtt.url = "mqtt://{address}"\n'
            f'listenbrainz = {{url = "http://{address}", token = "none"}}\n'
        )
        listen = ("listen", "--config", scratch / "away.toml", "--input", FIXTURES / "clip.ogg")
        run("earmark", *listen, "--db", FIXTURES / "float32")
    for lock in FIXTURES.rglob("*lock"):
        lock.unlink()


def read_files():
    stored = {
        "history": json_lines("earmark", "history", "--file", FIXTURES / "state/history.sqlite")
    }
    for name in ("mqtt-backlog", "listenbrainz-backlog"):
        with closing(sqlite3.connect(FIXTURES / f"state/{name}.sqlite")) as file:
            stored[name] = [
                json.loads(row[0]) for row in file.execute("SELECT payload FROM messages")
            ]
    for name in ("float32", "int8", "earlier/float32", "earlier/int8"):
        (info,) = json_lines("earmark", "db", "info", "--db", FIXTURES / name)
        with earmark.Database(FIXTURES / name) as database:
            tracks = [dataclasses.asdict(database.track(n)) for n in range(len(database))]
        stored[name] = {
            "info": {key: info[key] for key in info if key != "folder"},
            "tracks": tracks,
        }
    files = sorted(path for path in FIXTURES.rglob("*") if path.is_file())
    stored["sha256"] = {
        path.relative_to(FIXTURES).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest()
        for path in files
    }
    return stored


def command_lines():
    """A line that 0.1.0 accepts for each spelling of each flag, and for each of its choices."""
    lines, flags, covered = [], set(), set()
    for line in SHORTEST_LINES.strip().replace("\n", ";").split(";"):
        lines.append(line.strip())
        words = line.split()
        parser = parser_that_accepts(*words)
        if isinstance(parser._actions[-1], argparse._SubParsersAction):
            parser = parser._actions[-1].choices[words[1]]
        for action in parser._actions:
            for flag in {*action.option_strings} - {"-h", "--help", "--version"}:
                flags.add((parser.prog, flag))
                guesses = ["x", "2", "200", "3.11", "-8", "48000", "today"]
                values = [""] if action.nargs == 0 else list(map(str, action.choices or guesses))
                values = [f"{each} {each}" if action.nargs == "+" else each for each in values]
                tried = (" ".join([*words, flag, value]).strip() for value in values)
                accepted = [each for each in tried if parser_that_accepts(*each.split())]
                if accepted and (parser.prog, flag) not in covered:
                    covered.add((parser.prog, flag))
                    lines += accepted if action.choices else accepted[:1]
    assert covered == flags, flags - covered
    return sorted(set(lines))


def configuration_keys():
    """Each key with a value of its type."""
    schema = __import__("earmark.daemon.config.schema", fromlist=["SCHEMA"]).SCHEMA  # 0.1.0's own

    def examples(kinds, prefix=""):
        for key, kind in kinds.items():
            if isinstance(kind, dict):
                yield from examples(kind, f"{key}.")
                continue
            plain = {bool: ["true"], int: ["2"], str: ['"x"'], Path: ['"x"']}
            for value in plain.get(kind) or map(json.dumps, kind.__args__):
                yield f"{prefix}{key} = {value}"

    return ["version = 1", *examples(schema)]


def record_interface(scratch):
    broker = Broker(scratch)
    broker.start()
    try:
        outputs = interface.observe_commands(scratch) | interface.observe_daemon(
            scratch / "d", broker
        )
    finally:
        broker.stop()
    return {
        "command lines": command_lines(),
        "configuration": configuration_keys(),
        "names": earmark.__all__,
        "signatures": {
            name: interface.parameters(operator.attrgetter(name)(earmark))
            for name in CALLABLES.split()
        },
        "outputs": {name: sorted(observed) for name, observed in outputs.items()},
    }


def main(scratch):
    if "--in-the-release" not in sys.argv:
        words = ("-m", "tests.released.record", "--in-the-release")
        install_release(scratch).run("python", *words, cwd=CHECKOUT)
        return
    if not (FIXTURES / "stored.json").exists():
        record_files(scratch)
        (FIXTURES / "stored.json").write_text(json.dumps(read_files(), indent=1) + "\n")
    (scratch / "d").mkdir()
    (FIXTURES / "interface.json").write_text(json.dumps(record_interface(scratch), indent=1) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
