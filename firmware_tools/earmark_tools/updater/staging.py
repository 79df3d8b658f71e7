"""Lays a bundle out beside what is running, and tries it there."""

import shutil
import tempfile
import wave
from pathlib import Path

from earmark.errors import EarmarkError
from earmark_tools.updater.bundle import Bundle
from earmark_tools.updater.environment import build_environment
from earmark_tools.updater.files import has_content, put_link, replacing
from earmark_tools.updater.layout import Layout, Pair
from earmark_tools.updater.listing import DATABASE, INSTALLER, RELEASE, Damaged
from earmark_tools.updater.programs import run


def pair_for(bundle: Bundle, running: Pair | None) -> Pair:
    """What will run once `bundle` is installed."""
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
        changed |= _place(bundle, name, path, twin=layout.current / name)
    if bundle.description.release:
        changed |= build_environment(release)
    return changed


def rehearse(layout: Layout, pair: Pair) -> None:
    """Have the release check the database and listen to a moment of sound, or raise."""
    earmark, database = layout.release(pair) / "bin/earmark", layout.database(pair)
    with tempfile.NamedTemporaryFile(suffix=".wav") as clip:
        with wave.open(clip.name, "wb") as writer:
            writer.setparams((1, 1, 16_000, 0, "NONE", ""))
            writer.writeframes(bytes(range(64, 192, 4)) * 1500)  # three seconds of sawtooth
        try:
            run(earmark, "db", "verify", "--db", database)
            run(earmark, "listen", "--db", database, "--input", clip.name)
        except EarmarkError as error:
            raise EarmarkError(f"{pair} does not run here, so nothing changed.\n{error}") from None


def _place(bundle: Bundle, name: str, path: Path, *, twin: Path) -> bool:
    digest = bundle.sums[name]
    if has_content(path, digest):
        return False
    with replacing(path) as draft:
        if has_content(twin, digest):
            draft.hardlink_to(twin)  # costs the card neither space nor wear
            return True
        with bundle.open(name) as source, draft.open("wb") as copy:
            shutil.copyfileobj(source, copy)
        if not has_content(draft, digest):
            raise Damaged(f"{name} changed while it was being copied")
        if name == INSTALLER:
            draft.chmod(0o755)
    return True
