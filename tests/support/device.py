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

from earmark_tools.bundle import own_code
from earmark_tools.bundle.archive import write_archive
from earmark_tools.bundle.contents import Contents
from earmark_tools.updater.command import main
from earmark_tools.updater.listing import Release

PYTHON = "{}.{}".format(*sys.version_info)

_SYSTEMCTL = """#!/bin/sh
root=${0%/usr/bin/systemctl}
echo "$*" >> "$root/run/systemctl.log"
case $* in
"restart earmark.service") exec "$root/opt/earmark/current/bin/earmark" start ;;
"stop earmark.service") : > "$root/run/daemon" ;;
"restart earmark-recover.service") : > "$root/run/guard" ;;
esac
"""
_DAEMON = """
root=${0%/opt/earmark/*}
announce() {
    read -r id < "$root/var/lib/earmark/db/id" || exit 2
    printf '{"version": "%s", "pid": %s, "input": {"state": "%s"}, ' $version $1 $microphone
    printf '"database": {"folder": "%s", "id": "%s", "damaged": []}}' "$root/var/lib/earmark/db" $id
}
microphone=silent
[ $fault = deaf ] && microphone=absent
case $1:$fault in
listen:unrunnable) echo "Illegal instruction" >&2; exit 132 ;;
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
_installer = cache(own_code.installer)


def small_contents(version, database, *, fault="none", **release):
    """With `version` None, a database alone. One shard is common to all databases."""
    files = {
        "install": _installer(),
        "db/id": f"{database}\n".encode(),
        "db/shards/common.msgpack": b"common" * 200,
        f"db/shards/{database}.msgpack": database.encode() * 200,
    }
    if version is None:
        return Contents(database, files | ({"db/unloadable": b""} if fault != "none" else {}))
    daemon = f"version={version} fault={fault}{_DAEMON}".encode()
    code = {"earmark/__main__.py": _MAIN, "earmark/__init__.py": b"", "earmark/daemon.sh": daemon}
    name, wheel = own_code.build_wheel("earmark", version, code)
    files |= {f"release/wheels/{name}": wheel, "earmark.toml": b"version = 1\n"}
    for unit, text in own_code.units().items():
        files[f"release/systemd/{unit}"] = text + f"# from {version}\n".encode()
    fitting = {"arch": platform.machine(), "python": PYTHON, "glibc": "2.17", "debian": {}}
    return Contents(database, files, Release(version, **fitting | release))


def write_bundle(contents, path):
    contents.seal()
    write_archive(contents, path)
    return path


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
