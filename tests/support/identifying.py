"""Runs `earmark identify` in this process."""

import contextlib
import io
import json

import pytest

from earmark.cli.main import main


def identify(db, *clips):
    """The exit status, and the JSON object for each clip."""
    with contextlib.redirect_stdout(io.StringIO()) as output:
        status = main(["identify", "--db", str(db), "--json", *map(str, clips)])
    return status, [json.loads(line) for line in output.getvalue().splitlines()]


def assert_found(db, clip, *, title, offset_s):
    """Return the match. Some encoders add up to 0.1 s at the start."""
    status, [result] = identify(db, clip)
    assert status == 0, result
    assert result["match"]["track"]["title"] == title
    assert result["match"]["offset"] == pytest.approx(offset_s, abs=0.15)
    return result["match"]
