import shutil
import subprocess
import sys
from types import SimpleNamespace

import pytest

from earmark_tools.updater import switching
from earmark_tools.updater.layout import Layout
from tests.support.device import PAGE


def test_the_unpacked_installer_needs_no_arguments_and_only_the_standard_library(
    bare_device, bundle, tmp_path
):
    subprocess.run(["tar", "-xf", bundle("1", "red")], cwd=tmp_path, check=True)
    folder = tmp_path / "earmark-bundle"
    subprocess.run(["sha256sum", "--quiet", "-c", "SHA256SUMS"], cwd=folder, check=True)
    flags = ["--root", bare_device.root, "--settle", "0"]
    subprocess.run([sys.executable, "-IS", folder / "install", *flags], check=True, umask=0o077)
    shutil.rmtree(folder)

    bare_device.reboot()
    assert bare_device.running() == ("1", "red")
    assert all(path.stat().st_mode & 0o004 for path in bare_device.home.rglob("*"))
    assert (bare_device.root / "etc/earmark/earmark.toml").stat().st_mode & 0o777 == 0o640
    updater = bare_device.root / "usr/local/bin/earmark-update"
    assert b"database red" in subprocess.check_output([updater, "status", *flags])


def test_installing_twice_changes_nothing_and_restarts_nothing(device, bundle, capsys):
    before = device.snapshot(), device.daemon()
    assert device.update("install", bundle("1", "red")) == 0
    assert "already installed" in capsys.readouterr().out
    assert (device.snapshot(), device.daemon()) == before


def test_installing_again_repairs_damage(device, bundle):
    before = device.snapshot()
    (device.home / "current/db/shards/red.msgpack").write_bytes(b"rot")
    next(device.home.glob("releases/*/lib/*/*/earmark/daemon.sh")).unlink()
    assert device.update("install", bundle("1", "red")) == 0
    assert device.snapshot() == before


def test_what_is_the_owners_outlasts_updates_rollbacks_and_an_uninstall(device, bundle):
    own = {
        device.root / "etc/earmark/earmark.toml": b'name = "kitchen"',
        device.root / "var/lib/earmark/history.sqlite": b"plays",
        device.root / "var/lib/earmark/learned/Dawn/side-1.flac": b"music",
        device.root / "var/lib/earmark/learned/db/manifest.json": b"{}",
    }
    for path, content in own.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    assert device.update("install", bundle("2", "blue")) == 0
    assert device.update("install", bundle("3", "green", fault="stillborn")) == 2
    assert device.update("rollback") == 0
    assert device.update("uninstall") == 0

    assert (device.running(), device.page()) == (None, None)
    left = {path: content for path, content in device.snapshot().items() if content}
    del left[device.root / "usr/bin/systemctl"]
    assert left == own
    assert device.update("uninstall", "--purge") == 0
    assert not any(path.parent.exists() for path in own)


@pytest.mark.parametrize("unit", ["earmark.service", PAGE])
def test_an_update_leaves_a_disabled_service_disabled(device, bundle, unit):
    (device.root / "etc/systemd/system/multi-user.target.wants" / unit).unlink()
    (device.root / "run/page").unlink()
    assert device.update("install", bundle("2", "red")) == 0
    assert not device.is_enabled(unit)
    assert device.page() == (None if unit == PAGE else "2")


def test_the_page_comes_and_goes_with_its_release(bare_device, bundle, quick_python):
    assert bare_device.update("install", bundle("1", "red", page=False)) == 0
    assert bare_device.update("install", bundle("2", "red")) == 0
    assert (bare_device.page(), bare_device.is_enabled(PAGE)) == ("2", True)
    assert bare_device.update("rollback") == 0
    assert bare_device.page() is None
    units = [path for path in bare_device.snapshot() if path.name == PAGE]
    assert all(path.is_relative_to(bare_device.home) for path in units)


def test_a_page_that_never_ran_holds_up_no_update(bare_device, bundle, quick_python, capsys):
    for version in "12":
        assert bare_device.update("install", bundle(version, "red", fault="pageless")) == 0
        assert "the page did not start" in capsys.readouterr().err


def test_a_device_can_begin_with_no_database(bare_device, bundle, quick_python, capsys):
    assert bare_device.update("install", bundle("1", None)) == 0
    assert "with no database" in capsys.readouterr().out
    assert bare_device.running() == ("1", "none")
    assert bare_device.update("install", bundle(None, "red")) == 0
    assert bare_device.running() == ("1", "red")
    assert bare_device.update("rollback") == 0
    assert bare_device.running() == ("1", "none")


def test_a_bundle_with_no_database_leaves_a_device_its_own(device, bundle):
    assert device.update("install", bundle("2", None)) == 0
    assert device.running() == ("2", "red")


def test_a_database_alone_is_reloaded_and_shares_unchanged_shards(device, bundle):
    pid = device.daemon()["pid"]
    assert device.update("install", bundle(None, "blue")) == 0
    assert (device.running(), device.daemon()["pid"]) == (("1", "blue"), pid)
    shard = "db/shards/common.msgpack"
    assert (device.home / "current" / shard).samefile(device.home / "previous" / shard)


def test_a_rollback_restores_release_database_and_unit_and_can_be_taken_back(device, bundle):
    unit = device.root / "usr/local/lib/systemd/system/earmark.service"
    assert device.update("rollback") == 2
    assert device.update("install", bundle("2", "blue")) == 0
    assert unit.read_text().endswith("# from 2\n")
    assert device.update("rollback") == 0
    assert device.running() == ("1", "red")
    assert unit.read_text().endswith("# from 1\n")
    assert device.update("rollback") == 0
    assert device.running() == ("2", "blue")


def test_only_the_current_and_the_previous_version_are_kept(device, bundle):
    for version, database in (("2", "blue"), ("3", "green")):
        assert device.update("install", bundle(version, database)) == 0
    assert sorted(path.name[0] for path in device.home.glob("releases/*")) == ["2", "3"]
    assert sorted(path.name[0] for path in device.home.glob("databases/*")) == ["b", "g"]


@pytest.mark.parametrize(
    ("version", "fault", "cause"),
    [
        ("3", "unrunnable", "Illegal instruction"),
        ("3", "stillborn", "did not start"),
        ("3", "crashing", "died"),
        ("3", "deaf", "lost the microphone"),
        ("3", "pageless", "page no longer runs"),
        (None, "unloadable", "reload failed"),
    ],
)
def test_an_unhealthy_update_leaves_no_trace(device, bundle, capsys, version, fault, cause):
    assert device.update("install", bundle("2", "blue")) == 0
    before = device.snapshot()
    assert device.update("install", bundle(version, "green", fault=fault)) == 2
    assert cause in capsys.readouterr().err
    assert (device.running(), device.page()) == (("2", "blue"), "2")
    after = device.snapshot()
    recovery = device.root / "usr/local/lib/systemd/system/earmark-recover.service"
    assert after | {recovery: None} == before | {recovery: None}
    assert not recovery.read_text().endswith("# from 3\n")


def test_ctrl_c_while_the_daemon_is_watched_rolls_back(device, bundle, monkeypatch):
    def interrupt(seconds):
        assert device.running() == ("2", "blue")
        raise KeyboardInterrupt

    monkeypatch.setattr(switching, "time", SimpleNamespace(sleep=interrupt))
    assert device.update("install", bundle("2", "blue")) == 130
    assert device.running() == ("1", "red")


def test_a_device_that_had_no_microphone_can_still_be_updated(bare_device, bundle, quick_python):
    for version in "12":
        assert bare_device.update("install", bundle(version, "red", fault="deaf")) == 0
    assert bare_device.running() == ("2", "red")


def test_without_systemd_it_installs_and_says_that_nothing_was_started(
    bare_device, bundle, quick_python, capsys
):
    shutil.rmtree(bare_device.root / "run/systemd")
    assert bare_device.update("install", bundle("1", "red")) == 0
    assert "neither started nor checked" in capsys.readouterr().err
    assert bare_device.running() is None
    bare_device.reboot()
    assert bare_device.running() == ("1", "red")


def test_a_database_that_someone_put_there_by_hand_is_never_replaced(bare_device, bundle, capsys):
    (bare_device.root / "var/lib/earmark/db").mkdir(parents=True)
    assert bare_device.update("install", bundle("1", "red")) == 2
    assert "is in the way" in capsys.readouterr().err
    assert not bare_device.home.exists()


def test_a_full_disk_leaves_the_old_version_and_no_litter(device, bundle, monkeypatch, capsys):
    def fill(source, copy):
        copy.write(source.read(1))
        raise OSError(28, "No space left on device")

    update, before = bundle("2", "blue"), device.snapshot()
    monkeypatch.setattr(shutil, "copyfileobj", fill)
    assert device.update("install", update) == 2
    assert "No space left" in capsys.readouterr().err
    assert device.snapshot() == before


def test_an_update_waits_its_turn_and_outlives_its_terminal(device, bundle, tmp_path):
    subprocess.run(["tar", "-xf", bundle(None, "blue")], cwd=tmp_path, check=True)
    command = [sys.executable, tmp_path / "earmark-bundle/install", "--root", device.root]
    with Layout(device.root).locked():
        second = subprocess.Popen([*command, "--settle=0"], stderr=subprocess.PIPE, text=True)
        assert any("Waiting for another update" in line for line in second.stderr)
        assert device.running() == ("1", "red")
    second.stderr.close()  # as when the ssh connection that started it drops
    second.wait()
    assert device.running() == ("1", "blue")
