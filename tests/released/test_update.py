"""A device that runs 0.1.0, with 0.1.0's own updater, takes today's bundle and rolls back."""

import json
import shutil
import subprocess
import sys

import pytest

from tests.released import FIXTURES
from tests.released.interface import json_lines, run
from tests.support.device import PAGE, TARGET_FLAGS, bundle, index, real_device

__all__ = ["bundle", "index", "real_device"]


class OldDevice:
    def __init__(self, device):
        self.device = device
        self.flags = ("--root", device.root, "--settle", "0")

    def update(self, *words, link="current", status=0):
        """Run the updater of the release that `link` leads to."""
        command = [sys.executable, self.device.home / link / "bin/earmark-update", *words]
        done = subprocess.run([*command, *self.flags], capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        return done.stdout + done.stderr

    def names(self, clip):
        return self.device.ask("identify", clip)["match"]["track"]["title"]

    def has_page_unit(self):
        return (self.device.root / "usr/local/lib/systemd/system" / PAGE).exists()


@pytest.fixture
def old(released, index, real_device, tmp_path):
    words = ("bundle", "--db", FIXTURES / "float32", *TARGET_FLAGS, "-o", tmp_path / "old.tar")
    released.run("earmark-tools", *words)
    device = OldDevice(real_device)
    run(sys.executable, unpack(tmp_path / "old.tar") / "install", *device.flags)
    return device


@pytest.fixture
def new_bundle(index, library, tmp_path):
    run("earmark-tools", "bundle", "--db", library.db, *TARGET_FLAGS, "-o", tmp_path / "new.tar")
    return tmp_path / "new.tar"


def unpack(path):
    (folder := path.with_suffix("")).mkdir()
    run("tar", "-xf", path, "-C", folder)
    return folder / "earmark-bundle"


def test_the_old_updater_installs_todays_bundle_and_it_rolls_back(
    old, new_bundle, flac_clip, library
):
    assert "Updated to" in old.update("install", new_bundle)
    assert old.names(library.tunes[1].path) == library.tunes[1].title

    assert "The page is not set up" in old.update("status")
    old.update("recover")
    assert old.has_page_unit()
    assert f"restart {PAGE}" in (old.device.root / "run/systemctl.log").read_text()

    settings = old.device.config.read_text()
    old.device.config.write_text(f"{settings}[web]\nport = 8080\n")
    assert "web is not a setting" in (refusal := old.update("rollback", status=2))
    assert "Put a # before it" in refusal
    assert old.names(library.tunes[1].path) == library.tunes[1].title

    old.device.config.write_text(settings)
    assert "Rolled back to Earmark 0.1.0" in old.update("rollback")
    assert old.names(flac_clip) == "Été"
    assert not old.has_page_unit()


def test_the_old_updater_undoes_todays_installer_when_that_is_killed(old, new_bundle, flac_clip):
    command = [sys.executable, unpack(new_bundle) / "install", *old.flags, "--settle", "600"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as installer:
        is_watching = any("Watching" in line for line in installer.stderr)
        installer.kill()
    assert is_watching
    assert "Undid an unfinished update" in old.update("recover", link="fallback")
    assert old.names(flac_clip) == "Été"
    assert not old.has_page_unit()


def test_the_old_updater_hands_a_bundle_with_no_database_to_its_own_installer(released, bundle):
    path = bundle("2", None)
    main = "import sys, earmark_tools.updater.command as c; sys.exit(c.main(sys.argv[1:]))"
    done = released.run("python", "-c", main, "install", path, "--root", path.parent, status=2)
    assert "run its own earmark-bundle/install" in done.stderr


def test_the_old_release_reads_a_database_of_today(released, library, covered):
    """A workstation is often updated before its devices, and then sends them its database."""
    released.run("earmark", "db", "verify", "--db", covered.db)
    identify = ("identify", "--json", "--db", covered.db, library.tunes[2].path)
    answer = json.loads(released.run("earmark", *identify).stdout)
    assert answer["match"]["track"]["title"] == library.tunes[2].title


def test_both_releases_take_turns_with_one_history(released, flac_clip, tmp_path):
    state = shutil.copytree(FIXTURES / "state", tmp_path / "state")
    listen = ("listen", "--db", FIXTURES / "float32", "--input", flac_clip, "--history")
    run("earmark", *listen, "--state-folder", state)
    released.run("earmark", *listen, "--state-folder", state)
    history = ("earmark", "history", "--file", state / "history.sqlite")
    seen_by_old = released.run(*history, "--json").stdout.splitlines()
    assert len(seen_by_old) == len(json_lines(*history)) == 3
