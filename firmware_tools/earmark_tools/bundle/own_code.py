"""Packs Earmark's own code from wherever it is installed, so that no checkout is needed."""

import base64
import hashlib
import io
import zipfile
from collections.abc import Mapping, Sequence
from importlib import metadata
from pathlib import Path

import earmark
import earmark_tools

_DEVICE = Path(earmark.__file__).parent
_TOOLS = Path(earmark_tools.__file__).parent
_UNITS = ("earmark.service", "earmark-recover.service", "earmark.sysusers")
# The updater borrows these, which need nothing but the standard library.
_BORROWED = ("__init__.py", "errors.py", "text.py", "cli/__init__.py", "cli/running.py")
_INSTALLER_MAIN = b"""\
import sys

if sys.version_info < (3, 11):
    sys.stderr.write("Earmark needs Python 3.11 or later, as in Raspberry Pi OS bookworm.\\n")
    sys.exit(2)

from earmark_tools.updater.command import start

sys.exit(start())
"""


def device_wheel(requirements: Sequence[str]) -> tuple[str, bytes]:
    """The name and content of a wheel of the `earmark` package alone."""
    files = {
        f"earmark/{path.relative_to(_DEVICE).as_posix()}": path.read_bytes()
        for path in _DEVICE.rglob("*")
        if path.is_file() and "__pycache__" not in path.parts and not path.name.startswith(".")
    }
    if licence := metadata.distribution("earmark").read_text("licenses/LICENSE"):
        files["earmark/LICENSE"] = licence.encode()
    return build_wheel("earmark", earmark.__version__, files, requirements)


def build_wheel(
    name: str, version: str, files: Mapping[str, bytes], requirements: Sequence[str] = ()
) -> tuple[str, bytes]:
    info = f"{name}-{version}.dist-info"
    headers = ["Metadata-Version: 2.1", f"Name: {name}", f"Version: {version}"]
    headers += [f"Requires-Dist: {requirement}" for requirement in requirements]
    members = {
        **files,
        f"{info}/METADATA": "\n".join([*headers, ""]).encode(),
        f"{info}/WHEEL": b"Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
    }
    record = [_record_line(path, data) for path, data in sorted(members.items())]
    members[f"{info}/RECORD"] = "".join([*record, f"{info}/RECORD,,\n"]).encode()
    return f"{name}-{version}-py3-none-any.whl", _zip(members)


def installer() -> bytes:
    """The updater, as one file that Python runs."""
    files = {f"earmark/{name}": (_DEVICE / name).read_bytes() for name in _BORROWED}
    for path in (_TOOLS / "__init__.py", *(_TOOLS / "updater").glob("*.py")):
        files[f"earmark_tools/{path.relative_to(_TOOLS).as_posix()}"] = path.read_bytes()
    return b"#!/usr/bin/env python3\n" + _zip({**files, "__main__.py": _INSTALLER_MAIN})


def units() -> dict[str, bytes]:
    packaged = _TOOLS / "bundle/systemd"
    folder = packaged if packaged.is_dir() else _TOOLS.parents[1] / "systemd"
    # A checkout on Windows may have changed the line endings.
    return {name: (folder / name).read_text(encoding="utf-8").encode() for name in _UNITS}


def _record_line(path: str, data: bytes) -> str:
    digest = base64.urlsafe_b64encode(hashlib.sha256(data).digest()).rstrip(b"=").decode()
    return f"{path},sha256={digest},{len(data)}\n"


def _zip(files: Mapping[str, bytes]) -> bytes:
    """Without dates, so that the same code is always the same release."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name in sorted(files):
            member = zipfile.ZipInfo(name)
            member.external_attr = 0o100644 << 16
            archive.writestr(member, files[name], zipfile.ZIP_DEFLATED)
    return buffer.getvalue()
