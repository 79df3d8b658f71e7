"""Helpers that tests share."""

import os
import shutil
import time

import pytest


def need(program):
    """The path of a program, or else a skip that names it."""
    path = shutil.which(program, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin", "/sbin"]))
    if path is None:
        pytest.skip(f"{program} is not installed (see .ci/debian-packages.txt)")
    return path


def wait_until(condition, what="the condition", *, timeout_s=60):
    """Return the first true value of `condition()`. The deadline allows for a busy machine."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        if time.monotonic() > deadline:
            pytest.fail(f"gave up waiting for {what} after {timeout_s} s")
        time.sleep(0.02)
    return value
