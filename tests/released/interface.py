"""Observes what a program can rely on, in whichever Earmark is installed.

It uses the commands and the public API alone, so that one probe serves every release.
"""

import argparse
import base64
import csv
import inspect
import json
import shutil
import socket
import subprocess
from contextlib import contextmanager, suppress
from importlib import metadata
from unittest import mock

import soundfile
from paho.mqtt.client import CallbackAPIVersion, Client

import earmark
from earmark_tools.tunes import tune
from tests.released import FIXTURES
from tests.support import wait_until

SOCKET_COMMANDS = ("now", "status", "pause", "resume", "reload")
RAW = ("--input", "-", "--rate", str(earmark.RATE_HZ), "--channels", "1", "--encoding", "f32le")


def fields(value, path=""):
    """Every field in a JSON value, as `track.title: text`. A null gives its name alone."""
    if isinstance(value, dict):
        inner = (fields(each, f"{path}.{name}".lstrip(".")) for name, each in value.items())
    elif isinstance(value, list):
        inner = (fields(each, f"{path}[]") for each in value)
    elif value is None:
        inner = ()
    else:
        inner = [{f"{path}: {({bool: 'boolean', str: 'text'}).get(type(value), 'number')}"}]
    return {path, *(field for group in inner for field in group)} - {""}


def run(*words, status=0):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True)
    assert done.returncode == status, f"{words}: {done.stderr}"
    return done.stdout


def json_lines(*words, status=0):
    return [json.loads(line) for line in run(*words, "--json", status=status).splitlines()]


class Parsed(BaseException):
    """Stops a command once it has read its command line."""


def parser_that_accepts(program, *words):
    """The parser of `program` if it takes these words, and otherwise None. Nothing is run."""

    def stopping(parse):
        def parse_and_stop(parser, arguments):
            parse(parser, arguments)
            raise Parsed(parser)

        return parse_and_stop

    parser = argparse.ArgumentParser
    (script,) = metadata.distribution("earmark").entry_points.select(name=program)
    with (
        mock.patch.object(parser, "parse_args", stopping(parser.parse_args)),
        mock.patch.object(parser, "parse_intermixed_args", stopping(parser.parse_intermixed_args)),
        mock.patch.object(parser, "_get_option_tuples", return_value=[]),  # no abbreviations
        suppress(SystemExit),
    ):
        try:
            script.load()(list(words))
        except Parsed as parsed:
            return parsed.args[0]
    return None


def parameters(function):
    """Each parameter as its name, its kind, and its default unless it is required."""

    def default(value):
        if value is inspect.Parameter.empty:
            return []
        return ["a function" if callable(value) else repr(value)]

    signature = inspect.signature(function)
    return [[p.name, p.kind.name, *default(p.default)] for p in signature.parameters.values()]


def observe_commands(folder):
    """The output of each command that needs no daemon."""
    db, clip = FIXTURES / "float32", FIXTURES / "clip.ogg"
    silence, text = folder / "silence.wav", folder / "notes.txt"
    soundfile.write(silence, [0.0] * 30_000, earmark.RATE_HZ)
    text.write_text("not audio")
    history = (
        "earmark",
        "history",
        "--file",
        shutil.copy(FIXTURES / "state/history.sqlite", folder),
    )
    listen = ("earmark", "listen", "--db", db, "--input", clip)
    identify = ("earmark", "identify", "--db", db)
    outputs = {
        "identify": json_lines(*identify, clip),
        "identify, no match": json_lines(*identify, silence, status=1),
        "identify, unreadable": json_lines(*identify, text, status=2),
        "describe": json_lines("earmark", "describe", clip),
        "similar": json_lines("earmark", "similar", "--db", db, clip),
        "db info": json_lines("earmark", "db", "info", "--db", db),
        "db verify": json_lines("earmark", "db", "verify", "--db", db),
        "history": json_lines(*history),
        **{f"listen, {event['type']}": [event] for event in json_lines(*listen)},
    }
    observed = {name: fields(lines[0]) for name, lines in outputs.items()}
    for command in (history, listen):
        columns = next(csv.reader(run(*command, "--csv").lstrip("\ufeff").splitlines()))
        observed[f"{command[1]} --csv"] = {f"{n:02}: {name}" for n, name in enumerate(columns)}
    return observed


def observe_daemon(folder, broker):
    """What a daemon says on its socket and over MQTT, in a play and then in unknown music."""
    path = folder / "earmark.sock"
    command = [
        *("earmark", "listen", "--db", FIXTURES / "float32", *RAW, "--unrecognised", "--history"),
        *("--socket", path, "--state-folder", folder, "--mqtt", broker.url, "--name", "kitchen"),
    ]
    clip = FIXTURES / "clip.ogg"
    with (
        subscribed(broker) as (client, topics),
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as daemon,
    ):

        def feed(samples):
            daemon.stdin.write(samples.astype("<f4").tobytes())
            daemon.stdin.flush()

        def latest(leaf):
            return next(reversed(topics.get(f"earmark/kitchen/{leaf}", [None])))

        feed(soundfile.read(clip)[0])
        wait_until(lambda: latest("now") and latest("events"), "the play")
        replies = {"watch": ask(path, "watch"), "unknown": ask(path, "no such command")}
        client.publish("earmark/kitchen/level/get")
        wait_until(lambda: "earmark/kitchen/level" in topics, "the level")
        observed = {"fleet": fields(json_lines("earmark-tools", "fleet", "--mqtt", broker.url)[0])}
        replies["identify"] = ask(
            path, "identify", audio=base64.b64encode(clip.read_bytes()).decode()
        )
        replies |= {name: ask(path, name) for name in SOCKET_COMMANDS}
        for payload, paused in (("OFF", True), ("ON", False)):
            client.publish("earmark/kitchen/listening/set", payload)
            wait_until(lambda paused=paused: ask(path, "now")["paused"] is paused, payload)
        wait_until(lambda: ask(path, "history")["plays"], "the history")
        replies["history"] = ask(path, "history", since="yesterday", limit=5)
        for name in SOCKET_COMMANDS:
            observed[name] = fields(json_lines("earmark", name, "--socket", path)[0])
        feed(tune(99, seconds=45))
        wait_until(lambda: latest("unrecognised"), "the unrecognised event")
        (discovery,) = topics["homeassistant/device/earmark_kitchen/config"][-1:]
        count = len(topics["homeassistant/device/earmark_kitchen/config"])
        client.publish("homeassistant/status", "online")
        wait_until(lambda: len(topics["homeassistant/device/earmark_kitchen/config"]) > count)
        daemon.stdin.close()
        wait_until(lambda: latest("availability") == "offline", "the daemon to stop")

    # A pipe that pauses has no level, so these may be null at the moment of asking.
    levels = ("level", "input.rms_dbfs", "input.peak_dbfs", "input.problem", "problems")
    observed |= {f"socket, {name}": fields(reply) for name, reply in replies.items()}
    for name in ("status", "socket, status"):
        observed[name] = {f for f in observed[name] if not f.startswith(levels) or f in levels}
    for name in ("events", "now", "status", "unrecognised"):
        payloads = topics[f"earmark/kitchen/{name}"]
        observed[f"topic {name}"] = {
            f for each in payloads for f in fields(each) if "problems[" not in f
        }
    observed["fleet"] = {field for field in observed["fleet"] if "problems[" not in field}
    observed["topics"] = set(topics)
    observed["topic availability"] = set(topics["earmark/kitchen/availability"])
    with subscribed(broker) as (_, retained):
        observed["retained topics"] = set(retained)
    observed["Home Assistant"] = {
        *discovery["device"]["identifiers"],
        *(
            f"{key}: {entity['platform']} {entity.get('unique_id')} {entity.get('name')}"
            for key, entity in discovery["components"].items()
        ),
    }
    return observed


def ask(path, command, **arguments):
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(90)
        connection.connect(str(path))
        connection.sendall(json.dumps({"command": command, **arguments}).encode() + b"\n")
        with connection.makefile("rb") as replies:
            return json.loads(replies.readline())


@contextmanager
def subscribed(broker):
    """A client, and the payloads of each topic. The retained ones are there from the start."""
    topics = {}

    def keep(_client, _data, message):
        payload = message.payload.decode(errors="replace")
        with suppress(ValueError):
            payload = json.loads(payload)
        topics.setdefault(message.topic, []).append(payload)

    client = Client(CallbackAPIVersion.VERSION2)
    client.on_message = keep
    client.connect(broker.host, broker.port)
    client.subscribe("#")
    client.publish("marker")  # comes back after whatever was retained
    client.loop_start()
    try:
        wait_until(lambda: topics.pop("marker", None), "the subscription")
        yield client, topics
    finally:
        client.disconnect()
        client.loop_stop()
