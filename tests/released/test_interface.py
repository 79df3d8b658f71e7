"""A program written against 0.1.0 keeps working. Things may be added, and never taken away."""

import json
import operator
import subprocess

import pytest

import earmark
from tests.released import FIXTURES, interface

RELEASED = json.loads((FIXTURES / "interface.json").read_text())


def lost(observed):
    missing = {name: set(RELEASED["outputs"][name]) - observed[name] for name in observed}
    return {name: fields for name, fields in missing.items() if fields}


def test_every_command_line_is_still_accepted():
    accepts = interface.parser_that_accepts
    assert [line for line in RELEASED["command lines"] if not accepts(*line.split())] == []
    assert not accepts("earmark", "identify", "x", "--jso")


@pytest.mark.parametrize("program", ["earmark", "export-db", "earmark-train", "earmark-tools"])
def test_each_program_gives_its_version(program):
    assert interface.run(program, "--version").split() == [program, earmark.__version__]


def test_every_output_keeps_its_fields_and_every_topic_its_name(home, tmp_path, broker):
    observed = interface.observe_commands(tmp_path) | interface.observe_daemon(home, broker)
    assert lost({name: observed.get(name, set()) for name in RELEASED["outputs"]}) == {}


def test_every_configuration_key_is_still_read(tmp_path):
    """`bundle` checks a configuration's keys and types, and then finds no database."""

    def complaint(lines):
        (tmp_path / "earmark.toml").write_text("\n".join(lines))
        words = ("--arch", "aarch64", "--db", "absent", "--config", "earmark.toml", "-o", "x")
        command = ["earmark-tools", "bundle", *words]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stderr

    lines = RELEASED["configuration"]
    for ordered in (lines, lines[::-1]):  # the first and the last of each choice
        once_each = {line.split()[0]: line for line in ordered}.values()
        assert "absent" in complaint(once_each)
    assert "mqtt.user is not a setting" in complaint(['mqtt.user = "x"'])


def test_every_public_name_is_still_public():
    assert set(RELEASED["names"]) <= set(earmark.__all__)
    assert earmark.RATE_HZ == 11_025
    assert issubclass(earmark.EarmarkError, Exception)


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_every_call_still_binds_as_it_did(name):
    before = RELEASED["signatures"][name]
    now = interface.parameters(operator.attrgetter(name)(earmark))
    by_name = {parameter[0]: parameter for parameter in now}
    for place, (parameter, kind, *default) in enumerate(before):
        _, kind_now, *default_now = by_name.pop(parameter)
        assert kind_now in (kind, "POSITIONAL_OR_KEYWORD")
        assert kind == "KEYWORD_ONLY" or now[place][0] == parameter
        assert default in ([], default_now)
    newly_required = [
        each for each, kind, *default in by_name.values() if not default and "VAR" not in kind
    ]
    assert newly_required == []


def test_the_released_example_runs():
    with earmark.Database(FIXTURES / "float32") as database:
        match = earmark.Recogniser(database, sensitivity="normal").identify(
            earmark.stream_file(FIXTURES / "clip.ogg")
        )
        listener = earmark.Listener(database, sensitivity="normal")
        chunks = earmark.stream_file(FIXTURES / "clip.ogg")
        started, ended = [
            event for chunk in chunks for event in listener.push(chunk)
        ] + listener.finish()
    assert isinstance(match, earmark.Match)
    assert (type(started), type(ended)) == (earmark.Started, earmark.Ended)
    assert match.track == started.track == ended.track
    assert (
        lost({f"listen, {e.type}": interface.fields(e.to_json()) for e in (started, ended)}) == {}
    )
