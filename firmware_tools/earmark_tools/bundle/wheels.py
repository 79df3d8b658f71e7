"""Fetches the wheels that a device needs, on a workstation that may be nothing like it."""

import importlib.util
import re
import subprocess
import sys
import zipfile
from dataclasses import dataclass
from email.parser import BytesParser
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name, parse_wheel_filename

from earmark.errors import EarmarkError

# What the `earmark` package imports. The distribution's other dependencies serve the workstation.
DEVICE_DISTRIBUTIONS = frozenset(
    ("ai-edge-litert", "av", "msgpack", "numpy", "paho-mqtt", "soundfile", "soxr")
)
_OLDEST_GLIBC = 17  # manylinux2014
_BOOKWORM_GLIBC = 36
_MOST_ROUNDS = 10


@dataclass(frozen=True)
class Target:
    arch: str
    python: str

    def needs(self, requirement: Requirement) -> bool:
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
        return requirement.marker is None or requirement.marker.evaluate(environment)


def device_requirements(target: Target) -> list[str]:
    return _needed(metadata.requires("earmark") or [], target, only=DEVICE_DISTRIBUTIONS)


def fetch_wheels(target: Target, folder: Path) -> list[Path]:
    """pip judges a dependency's markers by this machine, so they are judged again for `target`."""
    roots = device_requirements(target)
    wanted = set(roots)
    for attempt in range(_MOST_ROUNDS):
        wheels = _download(sorted(wanted), target, folder / str(attempt))
        used, unmet = _follow(roots, wheels, target)
        if not unmet:
            return sorted(used)
        wanted |= unmet
    raise EarmarkError(f"pip did not fetch {', '.join(sorted(unmet))}.")


def glibc_needed(wheels: list[Path]) -> str:
    minors = [re.findall(r"manylinux_2_(\d+)", wheel.name) for wheel in wheels]
    return f"2.{max([_OLDEST_GLIBC, *(min(map(int, tags)) for tags in minors if tags)])}"


def _download(requirements: list[str], target: Target, folder: Path) -> list[Path]:
    if not importlib.util.find_spec("pip"):
        raise EarmarkError(f"bundling needs pip. Run `{sys.executable} -m ensurepip`.")
    # pip takes each of these tags literally, and prefers the earlier ones.
    tags = [f"manylinux_2_{minor}" for minor in range(_BOOKWORM_GLIBC, _OLDEST_GLIBC - 1, -1)]
    command = [
        *(sys.executable, "-m", "pip", "download", "--quiet", "--disable-pip-version-check"),
        *("--only-binary=:all:", "--implementation=cp", f"--python-version={target.python}"),
        *(f"--platform={tag}_{target.arch}" for tag in (*tags, "manylinux2014")),
        f"--dest={folder}",
        *requirements,
    ]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if done.returncode:
        last_words = "\n".join(line[:300] for line in done.stderr.splitlines()[-3:])
        raise EarmarkError(
            f"pip could not fetch wheels for {target.arch} and Python {target.python}:\n"
            f"{last_words}"
        )
    return list(folder.glob("*.whl"))


def _follow(roots: list[str], wheels: list[Path], target: Target) -> tuple[set[Path], set[str]]:
    """The wheels that `roots` lead to, and the requirements that none of them meets."""
    by_name = {parse_wheel_filename(wheel.name)[0]: wheel for wheel in wheels}
    used, unmet, waiting = set[Path](), set[str](), list(roots)
    while waiting:
        requirement = Requirement(waiting.pop())
        wheel = by_name.get(canonicalize_name(requirement.name))
        if not wheel or not requirement.specifier.contains(
            parse_wheel_filename(wheel.name)[1], prereleases=True
        ):
            unmet.add(str(requirement))
        elif wheel not in used:
            used.add(wheel)
            waiting += _needed(_declared_by(wheel), target)
    return used, unmet


def _declared_by(wheel: Path) -> list[str]:
    with zipfile.ZipFile(wheel) as archive:
        name = next(filter(re.compile(r"[^/]+\.dist-info/METADATA").fullmatch, archive.namelist()))
        return BytesParser().parsebytes(archive.read(name)).get_all("Requires-Dist", [])


def _needed(lines: list[str], target: Target, only: frozenset[str] | None = None) -> list[str]:
    return [
        f"{requirement.name}{requirement.specifier}"
        for requirement in map(Requirement, lines)
        if target.needs(requirement) and (not only or canonicalize_name(requirement.name) in only)
    ]
