"""The real command and the real pip, with a folder of small wheels in place of an index."""

import json
import os
import shutil
import subprocess
import sys
import tarfile
import tomllib
import zipfile

import pytest
from hatchling.builders.wheel import WheelBuilder
from packaging.utils import canonicalize_name

from earmark_tools.bundle.wheels import (
    WORKSTATION_ONLY,
    Target,
    fetch_wheels,
    glibc_needed,
    locked_requirements,
)
from earmark_tools.cli import main
from tests.support.device import TARGET_FLAGS, THIS_MACHINE
from tests.support.page import Web


def make_bundle(*words):
    return main(["bundle", *map(str, words)])


def locked(target):
    return dict(pin.split("==") for pin in locked_requirements(target))


def test_a_real_bundle_recognises_and_has_its_covers(
    index, library, covered, real_device, tmp_path
):
    output, config = tmp_path / "earmark.tar", real_device.config.rename(tmp_path / "mine.toml")
    assert make_bundle("--db", covered.db, *TARGET_FLAGS, "--config", config, "-o", output) == 0
    assert output.stat().st_mode & 0o077 == 0
    assert real_device.update("install", output) == 0
    track = real_device.ask("identify", library.tunes[0].path)["match"]["track"]
    assert track["title"] == library.tunes[0].title

    installed = os.environ | {"PATH": f"{real_device.root}/usr/local/bin:{os.environ['PATH']}"}
    with Web(real_device.socket.parent, env=installed) as page:
        assert page.ask("/").status == 200
        assert page.ask(f"/cover/{track['cover']}").body == covered.red


def test_a_real_daemon_starts_with_no_database(index, real_device, tmp_path):
    assert make_bundle("--no-database", *TARGET_FLAGS, "-o", tmp_path / "earmark.tar") == 0
    assert real_device.update("install", tmp_path / "earmark.tar") == 0
    assert real_device.ask("status")["database"]["id"] is None


def test_a_release_that_cannot_decode_is_never_switched_to(index, bare_device, tmp_path, capsys):
    broken = {"av/__init__.py": b"raise TypeError('an argument has gone')"}
    index.offer("av", locked(THIS_MACHINE)["av"], files=broken)
    assert make_bundle("--no-database", *TARGET_FLAGS, "-o", tmp_path / "earmark.tar") == 0
    pytest.importorskip("pyaudio")
    assert bare_device.update("install", tmp_path / "earmark.tar") == 2
    assert "first.m4a" in capsys.readouterr().err.partition("does not run here")[2]
    assert not (bare_device.home / "current").exists()


@pytest.mark.parametrize("python", ["3.11", "3.13"])
def test_wheels_are_the_locked_ones_for_the_device_and_not_this_machine(index, tmp_path, python):
    target = Target("aarch64", python)
    versions, abi = locked(target), "-".join([f"cp{python.replace('.', '')}"] * 2)
    for name, version in versions.items():
        index.offer(name, version)
        index.offer(name, "9999")
    for tag in ("manylinux_2_27_aarch64", "manylinux_2_39_aarch64", "manylinux_2_28_x86_64"):
        index.offer("numpy", versions["numpy"], tag=f"{abi}-{tag}")
    wheels = fetch_wheels(target, tmp_path / "downloads")
    fetched = (wheel.name.split("-")[:2] for wheel in wheels)
    assert {canonicalize_name(name): version for name, version in fetched} == versions
    assert glibc_needed(wheels) == "2.27"  # 2.39 is too new for bookworm


@pytest.mark.parametrize("python", ["3.11", "3.13"])
def test_the_lock_file_meets_every_dependency_of_a_device(request, python):
    project = tomllib.loads((request.config.rootpath / "pyproject.toml").read_text())["project"]
    target = Target("aarch64", python)
    for requirement in target.select(project["dependencies"]):
        if (name := canonicalize_name(requirement.name)) not in WORKSTATION_ONLY:
            assert locked(target).get(name, "0") in requirement.specifier, "run `make lock`"


def test_a_bundle_is_for_the_current_raspberry_pi_os_by_default(index, tmp_path):
    for name, version in locked(Target("aarch64", "3.13")).items():
        index.offer(name, version)
    assert make_bundle("--no-database", "--arch", "aarch64", "-o", tmp_path / "x.tar") == 0
    with tarfile.open(tmp_path / "x.tar") as archive:
        description = json.load(archive.extractfile("earmark-bundle/bundle.json"))
    assert (description["release"]["python"], description["database"]) == ("3.13", None)


def test_a_wheel_that_does_not_exist_is_named(index, library, tmp_path, capsys):
    next(index.folder.glob("soxr*")).unlink()
    assert make_bundle("--db", library.db, *TARGET_FLAGS, "-o", tmp_path / "x.tar") == 2
    assert "soxr" in capsys.readouterr().err
    assert not (tmp_path / "x.tar").exists()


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
    script = "import earmark_tools.bundle.contents as own; print(own.__file__, *own.units())"
    words = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path / "site").split()
    assert words[0].startswith(bytes(tmp_path))
    assert b"earmark.service" in words
