"""A folder that plays a device, and bundles small enough to install hundreds of times.

The installer is the real one. The daemon and systemctl are stand-ins of a few lines of shell;
scripts/check-systemd meets the real ones.
"""

import json
import os
import platform
import subprocess
import sys
from functools import cache

import pytest

from earmark_tools.bundle.contents import Contents, installer, units
from earmark_tools.bundle.wheels import Target, build_wheel, locked_requirements
from earmark_tools.updater.bundle import Release
from earmark_tools.updater.command import main
from tests.support.released import LIBRARIES

PYTHON = "{}.{}".format(*sys.version_info)
THIS_MACHINE = Target(platform.machine(), PYTHON)
TARGET_FLAGS = ("--arch", THIS_MACHINE.arch, "--python", PYTHON)
PAGE = "earmark-web.service"

_SYSTEMCTL = """#!/bin/sh
root=${0%/usr/bin/systemctl}
echo "$*" >> "$root/run/systemctl.log"
case $* in
"restart earmark.service") exec "$root/opt/earmark/current/bin/earmark" start ;;
"stop earmark.service") : > "$root/run/daemon" ;;
"restart earmark-recover.service") : > "$root/run/recovery" ;;
"restart earmark-web.service")
    [ -e "$root/usr/local/lib/systemd/system/earmark-web.service" ] || exit 5
    : > "$root/run/page"
    [ -e "$root/opt/earmark/current/release/systemd/earmark-web.service" ] || exit 0
    exec "$root/opt/earmark/current/bin/earmark" web ;;
"stop earmark-web.service") : > "$root/run/page" ;;
"is-active earmark-web.service") [ -s "$root/run/page" ] && echo active ;;
esac
"""
# Starts the real daemon, and returns when it is ready, as systemd does.
_REAL_SYSTEMCTL = """#!/bin/sh
root=${0%/usr/bin/systemctl}
echo "$*" >> "$root/run/systemctl.log"
[ "${2-}" = earmark.service ] || exit 0
earmark=$root/opt/earmark/current/bin/earmark config=$root/etc/earmark/earmark.toml
if [ -e "$root/run/running" ]; then
    kill $(cat "$root/run/running")
    while [ -e "$root/run/running" ]; do sleep 0.1; done
fi
[ $1 = restart ] || exit 0
: > "$root/run/running"
(
    "$earmark" listen --config "$config" &
    echo $! > "$root/run/running"
    wait
    rm "$root/run/running"
) >"$root/run/log" 2>&1 &
until "$earmark" status --config "$config" >/dev/null 2>&1; do
    [ -e "$root/run/running" ] || exit 1
    sleep 0.5
done
"""
_JOURNALCTL = '#!/bin/sh\ntail -n 3 "${0%/usr/bin/journalctl}/run/log"\n'
_DAEMON = """
root=${0%/opt/earmark/*}
announce() {
    read -r id < "$root/var/lib/earmark/db/id" || id=none
    printf '{"version": "%s", "pid": %s, "input": {"state": "%s"}, ' $version $1 $microphone
    printf '"database": {"folder": "%s", "id": "%s", "damaged": []}}' "$root/var/lib/earmark/db" $id
}
microphone=silent
[ $fault = deaf ] && microphone=absent
case $1:$fault in
listen:unrunnable) echo "Illegal instruction" >&2; exit 132 ;;
web:pageless) exit 1 ;;
web:*) printf $version > "$root/run/page" ;;
start:stillborn) : > "$root/run/daemon"; echo "Job failed" >&2; exit 1 ;;
start:*) echo $$ > "$root/run/pid"; announce $$ > "$root/run/daemon" ;;
status:crashing) announce $$ ;;
status:*) [ -s "$root/run/daemon" ] && cat "$root/run/daemon" ;;
reload:*)
    [ -e "$root/var/lib/earmark/db/unloadable" ] && { echo "The reload failed" >&2; exit 2; }
    read -r pid < "$root/run/pid"; announce $pid > "$root/run/daemon"; echo {} ;;
esac
"""
_MAIN = b"""import os, sys
os.execv("/bin/sh", ["sh", os.path.dirname(__file__) + "/daemon.sh", *sys.argv[1:]])
"""
_QUICK_PYTHON = f"""#!/bin/sh
shift 3
exec sh "${{0%/bin/python}}/lib/python{PYTHON}/site-packages/earmark/daemon.sh" "$@"
"""
_installer = cache(installer)


def small_contents(version, database, *, fault="none", page=True, **release):
    """Either of `version` and `database` may be None. One shard is common to all databases."""
    files = {"install": _installer()}
    if database:
        files["db/id"] = f"{database}\n".encode()
        files["db/shards/common.msgpack"] = b"common" * 200
        files[f"db/shards/{database}.msgpack"] = database.encode() * 200
    if version is None:
        return Contents(files | ({"db/unloadable": b""} if fault != "none" else {}), database)
    daemon = f"version={version} fault={fault}{_DAEMON}".encode()
    code = {"earmark/__main__.py": _MAIN, "earmark/__init__.py": b"", "earmark/daemon.sh": daemon}
    name, wheel = build_wheel("earmark", version, code)
    files |= {f"release/wheels/{name}": wheel, "earmark.toml": b"version = 1\n"}
    for unit, text in units().items():
        if page or unit != PAGE:
            files[f"release/systemd/{unit}"] = text + f"# from {version}\n".encode()
    fitting = {"arch": platform.machine(), "python": PYTHON, "glibc": "2.17", "debian": {}}
    return Contents(files, database, Release(version, **fitting | release))


def write_bundle(contents, path):
    contents.write_archive(path)
    return path


class Index:
    """A folder in place of a package index. Each wheel leads to the libraries of these tests."""

    def __init__(self, folder, patch):
        self.folder = folder
        patch.setenv("PIP_NO_INDEX", "1")
        patch.setenv("PIP_FIND_LINKS", str(folder))
        for pin in locked_requirements(THIS_MACHINE):
            self.offer(*pin.split("=="))

    def offer(self, name, version, *, tag="py3-none-any", files=None):
        files = files or {f"{name}.pth": LIBRARIES.encode()}
        file_name, wheel = build_wheel(name.replace("-", "_"), version, files)
        (self.folder / file_name.replace("py3-none-any", tag)).write_bytes(wheel)


def write_program(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    path.chmod(0o755)


class Device:
    def __init__(self, root):
        self.root = root
        self.home = root / "opt/earmark"
        (root / "run/systemd/system").mkdir(parents=True)
        write_program(root / "usr/bin/systemctl", _SYSTEMCTL)

    def update(self, *words):
        """Run the updater, and return its exit status."""
        return main([*map(str, words), "--root", str(self.root), "--settle", "0"])

    def daemon(self):
        path = self.root / "run/daemon"
        return json.loads(path.read_text() or "null") if path.exists() else None

    def running(self):
        """The version and the database of the daemon, or None."""
        return (status := self.daemon()) and (status["version"], status["database"]["id"])

    def page(self):
        """The version that serves the page, or None."""
        path = self.root / "run/page"
        return (path.exists() and path.read_text()) or None

    def is_enabled(self, unit):
        return (self.root / "etc/systemd/system/multi-user.target.wants" / unit).exists()

    def reboot(self):
        (self.root / "run/daemon").unlink(missing_ok=True)
        if self.is_enabled("earmark.service"):
            subprocess.run([self.root / "usr/bin/systemctl", "restart", "earmark.service"])
        if self.is_enabled("earmark-recover.service") and (self.home / "fallback").exists():
            assert self.update("recover") == 0

    def snapshot(self):
        """Every file and link, but for those that do not outlast a boot."""
        return {
            path: path.readlink() if path.is_symlink() else path.is_file() and path.read_bytes()
            for folder, folders, files in os.walk(self.root)
            for path in (self.root / folder / name for name in folders + files)
            if not path.is_relative_to(self.root / "run")
        }


class RealDevice(Device):
    """Its systemctl runs the real daemon, which waits for a microphone."""

    def __init__(self, root, socket):
        super().__init__(root)
        self.config = root / "etc/earmark/earmark.toml"
        self.config.parent.mkdir(parents=True)
        self.config.write_text(
            f'database = "{root}/var/lib/earmark/db"\nstate_folder = "{root}/var/lib/earmark"\n'
            f'socket = "{socket}"\n[microphone]\ndevice = "not plugged in"\n'
        )
        self.socket = socket
        write_program(root / "usr/bin/systemctl", _REAL_SYSTEMCTL)
        write_program(root / "usr/bin/journalctl", _JOURNALCTL)

    def ask(self, *words):
        """The installed `earmark`, asking the daemon."""
        command = [self.root / "usr/local/bin/earmark", *words, "--socket", self.socket, "--json"]
        return json.loads(subprocess.check_output(command))


@pytest.fixture
def real_device(tmp_path, home):
    pytest.importorskip("pyaudio")
    device = RealDevice(tmp_path.resolve() / "the pi's root", home / "earmark.sock")
    yield device
    subprocess.run([device.root / "usr/bin/systemctl", "stop", "earmark.service"], check=True)


@pytest.fixture
def index(tmp_path_factory, monkeypatch):
    return Index(tmp_path_factory.mktemp("index"), monkeypatch)


@pytest.fixture
def quick_python(tmp_path, monkeypatch):
    """Releases start the stand-in daemon without paying for a Python each time."""
    write_program(tmp_path / "quick/python", _QUICK_PYTHON)
    monkeypatch.setattr(sys, "_base_executable", str(tmp_path / "quick/python"))


@pytest.fixture
def bundle(tmp_path):
    """Makes a small bundle's tar file."""

    def make(version, database, **options):
        path = tmp_path / f"{version}-{database}.tar"
        return write_bundle(small_contents(version, database, **options), path)

    return make


@pytest.fixture
def bare_device(tmp_path):
    return Device(tmp_path.resolve() / "the pi's root")


@pytest.fixture
def device(bare_device, bundle, quick_python, capsys):
    """It runs version 1 with the database "red"."""
    assert bare_device.update("install", bundle("1", "red")) == 0
    capsys.readouterr()
    return bare_device
