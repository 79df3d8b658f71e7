"""Lays a bundle out beside what is running, and tests it there."""

import compileall
import importlib.util
import platform
import re
import shlex
import shutil
import sys
import tempfile
import wave
import zipfile
from pathlib import Path

from earmark.errors import EarmarkError
from earmark_tools.updater.bundle import (
    DATABASE,
    INSTALLER,
    RELEASE,
    SMOKE_TEST,
    Bundle,
    Damaged,
    Release,
)
from earmark_tools.updater.files import has_content, put_file, put_link, replacing
from earmark_tools.updater.layout import NO_DATABASE, Layout, Pair
from earmark_tools.updater.programs import run

# The services cannot write bytecode, and compiling at each start costs them time and memory. The
# smoke test compiles what they use of these libraries, which are too large to compile whole.
_LARGE_LIBRARIES = re.compile(r"/site-packages/(numpy|ai_edge_litert|google|PIL|pycparser)/")


def check_machine(release: Release) -> None:
    """Raise unless this machine can run the release."""
    arch, python = platform.machine(), "{}.{}".format(*sys.version_info)
    # 32-bit Raspberry Pi OS runs a 64-bit kernel, which calls itself aarch64.
    if sys.maxsize < 2**32:
        raise EarmarkError(
            "this is a 32-bit system, and bundles are for 64-bit ones. Use 64-bit Raspberry Pi "
            "OS, or install Earmark with pip."
        )
    if (arch, python) != (release.arch, release.python):
        raise EarmarkError(
            f"this bundle is for {release.arch} and Python {release.python}, and this machine is "
            f"{arch} with Python {python}. Make one with `--arch {arch} --python {python}`."
        )
    library, version = platform.libc_ver()
    if library != "glibc" or _numbers(version) < _numbers(release.glibc):
        raise EarmarkError(
            f"this bundle needs glibc {release.glibc} or later, and this machine has "
            f"{version or 'none'}. Use Raspberry Pi OS or Debian 12 (bookworm), or later."
        )
    find = importlib.util.find_spec
    missing = [name for name, module in release.debian.items() if not find(module)]
    if missing:
        names = " ".join(missing)
        raise EarmarkError(f"this machine lacks {names}. Run `sudo apt install {names}` first.")


def pair_for(bundle: Bundle, running: Pair | None) -> Pair:
    """What will run once `bundle` is installed. The half that it lacks stays as it is."""
    database = running.database if running else NO_DATABASE
    if bundle.description.database:
        database = f"{bundle.description.database}-{bundle.digest(DATABASE)}"
    if release := bundle.description.release:
        return Pair(f"{release.version}-{bundle.digest(RELEASE, INSTALLER)}", database)
    if running is None:
        raise EarmarkError("this is a database alone. Install a whole bundle first.")
    return Pair(running.release, database)


def stage(bundle: Bundle, layout: Layout, pair: Pair) -> bool:
    """Write only what is missing or wrong, so this also repairs. Return whether anything was."""
    release, folder = layout.release(pair), layout.folder(pair)
    put_link(folder / "db", f"../../databases/{pair.database}")
    put_link(folder / "release", f"../../releases/{pair.release}")
    put_link(folder / "bin", "release/bin")
    places = {
        name: layout.database(pair) / name[len(DATABASE) :] for name in bundle.below(DATABASE)
    }
    if bundle.description.release:
        places |= {name: release / name[len(RELEASE) :] for name in bundle.below(RELEASE)}
        places[INSTALLER] = release / INSTALLER
    changed = False
    for name, path in places.items():
        changed |= _place(bundle, name, path, installed=layout.current / name)
    if bundle.description.release:
        changed |= _build_environment(release)
    return changed


def smoke_test(layout: Layout, pair: Pair, running: Pair | None) -> None:
    """Raise unless the release works on this machine, and with its database."""
    release = layout.release(pair)
    with tempfile.TemporaryDirectory() as scratch:
        try:
            if pair == running or not running or pair.release != running.release:
                _export_and_identify(release, Path(scratch))
            if pair.database_id:
                _verify_and_listen(release, layout.database(pair), Path(scratch))
        except EarmarkError as error:
            raise EarmarkError(f"{pair} does not run here, so nothing changed.\n{error}") from None


def _export_and_identify(release: Path, scratch: Path) -> None:
    """This takes both decoders, the model's runtime, the search, and all that learning needs."""
    music, database = release / SMOKE_TEST.removeprefix(RELEASE), scratch / "db"
    if music.is_dir():  # 0.1.0 has none
        flags = ("-o", database, "--catalogue", scratch / "catalogue", "--jobs", "1")
        run(release / "bin/python", "-P", "-m", "earmark_export", music, *flags)
        run(release / "bin/earmark", "identify", "--db", database, *sorted(music.iterdir()))


def _verify_and_listen(release: Path, database: Path, scratch: Path) -> None:
    with wave.open(str(scratch / "tone.wav"), "wb") as writer:
        writer.setparams((1, 1, 16_000, 0, "NONE", ""))
        writer.writeframes(bytes(range(64, 192, 4)) * 1500)  # three seconds of sawtooth
    run(release / "bin/earmark", "db", "verify", "--db", database)
    run(release / "bin/earmark", "listen", "--db", database, "--input", scratch / "tone.wav")


def _place(bundle: Bundle, name: str, path: Path, *, installed: Path) -> bool:
    digest = bundle.sums[name]
    if has_content(path, digest):
        return False
    with replacing(path) as draft:
        if has_content(installed, digest):
            draft.hardlink_to(installed)  # costs the card neither space nor wear
            return True
        with bundle.open(name) as source, draft.open("wb") as copy:
            shutil.copyfileobj(source, copy)
        if not has_content(draft, digest):
            raise Damaged(f"{name} changed while it was being copied")
        if name == INSTALLER:
            draft.chmod(0o755)
    return True


def _build_environment(release: Path) -> bool:
    """A virtual environment, without pip, which a device may lack. True if anything changed."""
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
    compileall.compile_dir(packages, quiet=2, rx=_LARGE_LIBRARIES)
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


def _numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)]
