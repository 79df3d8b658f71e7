"""Turns a release's wheels into a virtual environment, without pip, which a device may lack."""

import compileall
import shlex
import sys
import zipfile
from pathlib import Path

from earmark_tools.updater.files import put_file, put_link

# The service cannot write bytecode. The rehearsal compiles the libraries that recognition uses.
_COMPILED_AHEAD = ("earmark", "paho")


def build_environment(release: Path) -> bool:
    """Return whether any file had to be written."""
    python = Path(getattr(sys, "_base_executable", sys.executable)).resolve()
    packages = release / "lib/python{}.{}/site-packages".format(*sys.version_info)
    # PyAudio is among the system's packages. Ours come before them.
    settings = f"home = {python.parent}\ninclude-system-site-packages = true\n"
    launcher = f'#!/bin/sh\nexec {shlex.quote(str(release / "bin/python"))} -P -m earmark "$@"\n'
    put_link(release / "bin/python", python)
    put_link(release / "bin/earmark-update", "../install")
    changes = [
        put_file(release / "pyvenv.cfg", settings.encode()),
        put_file(release / "bin/earmark", launcher.encode(), mode=0o755),
        *(_unpack(wheel, packages) for wheel in sorted(release.glob("wheels/*.whl"))),
    ]
    for name in _COMPILED_AHEAD:
        compileall.compile_dir(packages / name, quiet=2)
    return any(changes)


def _unpack(wheel: Path, packages: Path) -> bool:
    changed = False
    with zipfile.ZipFile(wheel) as archive:
        for member in archive.infolist():
            if not member.is_dir() and (name := _installed_name(member.filename)):
                changed |= put_file(packages / name, archive.read(member))
    return changed


def _installed_name(member: str) -> str | None:
    """None for a wheel's scripts and headers, for which a device has no use."""
    top, _, rest = member.partition("/")
    if not top.endswith(".data"):
        return member
    scheme, _, name = rest.partition("/")
    return name if scheme in ("purelib", "platlib") else None
