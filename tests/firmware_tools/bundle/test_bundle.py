"""The real command and the real pip, with a folder of small wheels in place of an index."""

import ast
import json
import platform
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import zipfile
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder
from packaging.utils import canonicalize_name

import earmark
from earmark_tools.bundle.own_code import build_wheel
from earmark_tools.bundle.wheels import DEVICE_DISTRIBUTIONS, Target, fetch_wheels, glibc_needed
from earmark_tools.cli import main
from tests.support.device import PYTHON, write_program

# Starts the real daemon, and returns when it is ready, as systemd does.
SYSTEMCTL = """#!/bin/sh
root=${0%/usr/bin/systemctl}
case $* in
"restart earmark.service")
    "$root/opt/earmark/current/bin/earmark" listen --config "$root/etc/earmark/earmark.toml" \\
        >"$root/run/log" 2>&1 &
    echo $! > "$root/run/pid"
    until grep -qs "listening for" "$root/run/log"; do kill -0 $! || exit 1; sleep 0.1; done ;;
"stop earmark.service") kill $(cat "$root/run/pid") ;;
esac
"""


@pytest.fixture
def offer(tmp_path, monkeypatch):
    """Adds a wheel to the folder. Each leads to the libraries that these tests run on."""
    folder = tmp_path / "index"
    folder.mkdir()
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", str(folder))

    def add(name, version="99", tag="py3-none-any", requires=()):
        files = {f"{name}.pth": sysconfig.get_path("purelib").encode()}
        file_name, wheel = build_wheel(name.replace("-", "_"), version, files, requires)
        (folder / file_name.replace("py3-none-any", tag)).write_bytes(wheel)

    for name in DEVICE_DISTRIBUTIONS:
        add(name)
    return add


def make_bundle(*words):
    return main(["bundle", *map(str, words)])


def test_a_real_bundle_installs_and_its_daemon_recognises(
    offer, library, bare_device, home, tmp_path
):
    pytest.importorskip("pyaudio")
    root, output, config = bare_device.root, tmp_path / "earmark.tar", tmp_path / "mine.toml"
    config.write_text(
        f'database = "{root}/var/lib/earmark/db"\nstate_folder = "{home}"\n'
        f'socket = "{home}/socket"\n[microphone]\ndevice = "not plugged in"\n'
    )
    target = ["--arch", platform.machine(), "--python", PYTHON]
    assert make_bundle("--db", library.db, *target, "--config", config, "-o", output) == 0
    assert output.stat().st_mode & 0o077 == 0

    write_program(root / "usr/bin/systemctl", SYSTEMCTL)
    try:
        assert bare_device.update("install", output) == 0
        command = [root / "usr/local/bin/earmark", "identify", "--socket", home / "socket"]
        answer = subprocess.check_output([*command, "--json", library.tunes[1].path])
        assert json.loads(answer)["match"]["track"]["title"] == library.tunes[1].title
    finally:
        bare_device.update("uninstall")


def test_wheels_suit_the_device_and_not_this_machine(offer, tmp_path):
    requires = ["arm; platform_machine == 'aarch64'", f"here; python_version == '{PYTHON}'"]
    offer("numpy", "100", "cp399-cp399-manylinux_2_27_aarch64.manylinux_2_28_aarch64", requires)
    offer("numpy", "101", "cp399-cp399-manylinux_2_39_aarch64")  # too new for bookworm
    offer("numpy", "102", "cp399-cp399-manylinux_2_28_x86_64")
    offer("arm", tag="cp311-abi3-manylinux2014_aarch64")
    offer("here")
    wheels = fetch_wheels(Target("aarch64", "3.99"), tmp_path / "downloads")
    versions = dict(wheel.name.split("-")[:2] for wheel in wheels)
    assert set(map(canonicalize_name, versions)) == {*DEVICE_DISTRIBUTIONS, "arm"}
    assert (versions["numpy"], glibc_needed(wheels)) == ("100", "2.27")


def test_a_wheel_that_does_not_exist_is_named(offer, library, tmp_path, capsys):
    next(tmp_path.glob("index/soxr*")).unlink()
    assert make_bundle("--db", library.db, "--arch", "aarch64", "-o", tmp_path / "x.tar") == 2
    assert "soxr" in capsys.readouterr().err
    assert not (tmp_path / "x.tar").exists()


def test_the_device_gets_exactly_the_libraries_that_its_code_imports():
    modules = {"ai_edge_litert"}  # imported by name, since there is a choice of runtimes
    for path in Path(earmark.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                modules |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                modules.add(node.module.split(".")[0])
    # PyAudio comes from Debian. `describe --plot` alone wants matplotlib, and says so.
    modules -= {*sys.stdlib_module_names, "earmark", "pyaudio", "matplotlib"}
    names = {"paho-mqtt" if module == "paho" else canonicalize_name(module) for module in modules}
    assert names == DEVICE_DISTRIBUTIONS


def test_a_bundle_is_reproducible_and_takes_nothing_else_from_the_folder(library, tmp_path):
    copy = shutil.copytree(library.db, tmp_path / "db", copy_function=shutil.copy)
    (copy / "private notes.txt").write_text("mine")
    for database, name in ((library.db, "a.tar"), (copy, "b.tar")):
        assert make_bundle("--db", database, "--database-only", "-o", tmp_path / name) == 0
    assert (tmp_path / "a.tar").read_bytes() == (tmp_path / "b.tar").read_bytes()
    with tarfile.open(tmp_path / "a.tar") as archive:
        assert "earmark-bundle/db/manifest.json" in archive.getnames()


def test_bad_input_is_named_and_an_earlier_bundle_is_kept(library, tmp_path, capsys):
    output, config = tmp_path / "earmark.tar", tmp_path / "mine.toml"
    output.write_text("earlier")
    config.write_text('nmae = "kitchen"')
    damaged = shutil.copytree(library.db, tmp_path / "db")
    next(damaged.glob("shards/*")).write_bytes(b"")
    for words, cause in [
        (["--db", damaged, "-o", output], "damaged"),
        (["--db", tmp_path / "none", "-o", output], "there is no database"),
        (["--db", library.db, "--config", config, "-o", output], "nmae"),
        (["--db", library.db, "-o", tmp_path], "name a file"),
    ]:
        assert make_bundle("--arch", "aarch64", *words) == 2
        assert cause in capsys.readouterr().err
    assert output.read_text() == "earlier"


def test_the_units_reach_the_wheel_so_that_bundling_needs_no_checkout(tmp_path, request):
    builder = WheelBuilder(str(request.config.rootpath))
    (wheel,) = builder.build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
    script = "import earmark_tools.bundle.own_code as own; print(own.__file__, *own.units())"
    words = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path / "site").split()
    assert words[0].startswith(bytes(tmp_path))
    assert b"earmark.service" in words
