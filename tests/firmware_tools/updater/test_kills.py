"""SIGKILL at every step, where a step is any change to a file or any program started."""

import itertools
import os
import shutil
import signal
import sys

import pytest

_STEPS = ("os.rename", "os.symlink", "os.link", "os.remove", "os.chmod", "subprocess.Popen")
# Staging is the same every time, so one test is killed throughout it, and the rest only after it.
_AFTER_STAGING = "usr/local/lib"


def _killed_before(step, action, since):
    """Whether `action` had that many steps, counting from the first whose path has `since`."""
    if pid := os.fork():
        return os.WIFSIGNALED(os.waitpid(pid, 0)[1])
    steps = []

    def hook(event, arguments):
        if event in _STEPS and (steps or since in str(arguments)):
            steps.append(event)
            if len(steps) > step:
                os.kill(os.getpid(), signal.SIGKILL)

    try:
        sys.addaudithook(hook)
        action()
    finally:
        os._exit(0)


def _kills(device, *words, since=_AFTER_STAGING):
    """Yield after each kill, always starting again from the device as it is now."""
    saved = device.root.with_name("saved")
    shutil.copytree(device.root, saved, symlinks=True)
    for step in itertools.count():
        if not _killed_before(step, lambda: device.update(*words), since):
            assert step > 10
            return
        yield step
        shutil.rmtree(device.root)
        shutil.copytree(saved, device.root, symlinks=True)


def _what_runs(device, *, power_cut):
    """Do as systemd would, and check that what then runs is what the next boot would start."""
    if not power_cut and (device.root / "run/recovery").exists():
        assert device.update("recover") == 0
    survivor = device.running()
    device.reboot()
    version, _ = device.running()
    assert power_cut or survivor == device.running()
    unit = device.root / "usr/local/lib/systemd/system/earmark.service"
    assert unit.read_text().endswith(f"# from {version}\n")
    assert power_cut or device.page() == version
    return device.running()


@pytest.mark.parametrize(
    ("version", "since"), [("2", ""), (None, _AFTER_STAGING)], ids=["release", "database"]
)
def test_the_old_or_the_new_runs_and_the_update_can_be_repeated(device, bundle, version, since):
    path, new = bundle(version, "blue"), (version or "1", "blue")
    outcomes = set()
    for _ in _kills(device, "install", path, since=since):
        outcomes.add(_what_runs(device, power_cut=False))
        assert device.update("install", path) == 0
        assert device.running() == new
    assert {("1", "red")} <= outcomes <= {("1", "red"), new}


@pytest.mark.parametrize("power_cut", [False, True], ids=["kill", "power cut"])
def test_a_release_that_cannot_start_is_never_left_in_place(device, bundle, power_cut):
    was_down = False
    for _ in _kills(device, "install", bundle("2", "red", fault="stillborn")):
        was_down |= device.running() is None
        assert _what_runs(device, power_cut=power_cut) == ("1", "red")
    assert was_down


def test_a_rollback_is_as_safe_as_an_update(device, bundle):
    assert device.update("install", bundle("2", "blue")) == 0
    (device.root / "run/recovery").unlink()
    for _ in _kills(device, "rollback", since="fallback"):
        assert _what_runs(device, power_cut=False) in {("1", "red"), ("2", "blue")}
    assert device.running() == ("1", "red")


def test_a_first_install_can_be_repeated(bare_device, bundle, quick_python):
    path = bundle("1", "red")
    for _ in _kills(bare_device, "install", path):
        assert bare_device.update("install", path) == 0
        assert bare_device.running() == ("1", "red")
        assert bare_device.is_enabled("earmark.service")
