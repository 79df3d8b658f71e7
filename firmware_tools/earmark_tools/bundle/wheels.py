"""A release's wheels: the locked libraries, and Earmark's own code from wherever it is installed.

The workstation may be nothing like the device, and needs no checkout.
"""

import base64
import hashlib
import importlib.util
import io
import re
import subprocess
import sys
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement

import earmark
import earmark_export
from earmark.errors import EarmarkError

ARCHITECTURES = ("aarch64", "x86_64")
LOCK_FILE = Path(__file__).with_name("requirements.lock")
# Listening, the page and learning need every other dependency.
WORKSTATION_ONLY = ("flatbuffers", "matplotlib", "packaging", "scikit-learn", "scipy")

_OLDEST_GLIBC = 17  # manylinux2014
_BOOKWORM_GLIBC = 36


@dataclass(frozen=True)
class Target:
    arch: str
    python: str

    def __str__(self) -> str:
        return f"{self.arch} and Python {self.python}"

    def select(self, lines: Iterable[str]) -> list[Requirement]:
        """The requirements that apply to this target. pip would judge them by this machine."""
        environment = {
            "extra": "",
            "implementation_name": "cpython",
            "os_name": "posix",
            "platform_machine": self.arch,
            "platform_python_implementation": "CPython",
            "platform_system": "Linux",
            "python_full_version": f"{self.python}.0",
            "python_version": self.python,
            "sys_platform": "linux",
        }
        requirements = map(Requirement, lines)
        return [r for r in requirements if r.marker is None or r.marker.evaluate(environment)]


def locked_requirements(target: Target) -> list[str]:
    lines = LOCK_FILE.read_text(encoding="utf-8").splitlines()
    pins = target.select(line for line in lines if line and not line.startswith("#"))
    return [f"{pin.name}{pin.specifier}" for pin in pins]


def fetch_wheels(target: Target, folder: Path) -> list[Path]:
    if not importlib.util.find_spec("pip"):
        raise EarmarkError(f"bundling needs pip. Run `{sys.executable} -m ensurepip`.")
    # pip takes each of these tags literally, and prefers the earlier ones.
    tags = [f"manylinux_2_{minor}" for minor in range(_BOOKWORM_GLIBC, _OLDEST_GLIBC - 1, -1)]
    command = [
        *(sys.executable, "-m", "pip", "download", "--quiet", "--disable-pip-version-check"),
        *("--no-deps", "--only-binary=:all:", "--implementation=cp"),
        *(f"--platform={tag}_{target.arch}" for tag in (*tags, "manylinux2014")),
        f"--python-version={target.python}",
        f"--dest={folder}",
        *locked_requirements(target),
    ]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if done.returncode:
        last_words = "\n".join(line[:300] for line in done.stderr.splitlines()[-3:])
        raise EarmarkError(f"pip could not fetch wheels for {target}:\n{last_words}")
    return sorted(folder.glob("*.whl"))


def glibc_needed(wheels: list[Path]) -> str:
    minors = [re.findall(r"manylinux_2_(\d+)", wheel.name) for wheel in wheels]
    return f"2.{max([_OLDEST_GLIBC, *(min(map(int, tags)) for tags in minors if tags)])}"


def own_wheel(target: Target) -> tuple[str, bytes]:
    """The name and content of a wheel of `earmark`, and of the exporter that learning runs."""
    files = {
        path.relative_to(package.parent).as_posix(): path.read_bytes()
        for package in (Path(module.__path__[0]) for module in (earmark, earmark_export))
        for path in package.rglob("*")
        if path.is_file() and "__pycache__" not in path.parts and not path.name.startswith(".")
    }
    if licence := metadata.distribution("earmark").read_text("licenses/LICENSE"):
        files["earmark/LICENSE"] = licence.encode()
    return build_wheel("earmark", earmark.__version__, files, locked_requirements(target))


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
    return f"{name}-{version}-py3-none-any.whl", reproducible_zip(members)


def reproducible_zip(files: Mapping[str, bytes]) -> bytes:
    """Without dates, so that the same code is always the same release."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name in sorted(files):
            member = zipfile.ZipInfo(name)
            member.external_attr = 0o100644 << 16
            archive.writestr(member, files[name], zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def _record_line(path: str, data: bytes) -> str:
    digest = base64.urlsafe_b64encode(hashlib.sha256(data).digest()).rstrip(b"=").decode()
    return f"{path},sha256={digest},{len(data)}\n"
