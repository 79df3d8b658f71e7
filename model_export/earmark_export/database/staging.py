"""Adds files to a database folder, unseen by readers until a new manifest lists them.

It changes no folder, and deletes no file, that is not provably an export's.
"""

import hashlib
import os
import re
import secrets
import sys
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

from earmark.database.contents import refuse_linked_subfolders
from earmark.database.files import Damaged, check_content, file_sha256
from earmark.database.manifest import (
    MANIFEST,
    NAME_DIGITS,
    PATHS,
    SUBFOLDERS,
    File,
    FutureFormat,
    Manifest,
    read_manifest,
)
from earmark.errors import EarmarkError

PARTIAL = re.compile(r"\.earmark-[0-9a-f]{16}\.partial")
_DESKTOP_JUNK = {"lost+found", "Thumbs.db", "desktop.ini", "System Volume Information"}

_PATHS = {
    "model": "model-{digest}.tflite",
    "tracks": "tracks-{digest}.bin",
    "shard": "shards/{digest}.msgpack",
    "index": "index/{digest}.bin",
    "attachment": "attachments/{label}-{digest}.bin",
}


def check_destination(folder: Path) -> Manifest | None:
    """Refuse a folder that is in use for something else. Return its manifest, if that is sound."""
    if not folder.exists():
        return None
    if not folder.is_dir():
        raise EarmarkError(f"{folder} is a file, and a database is a folder. Choose another name.")
    refuse_linked_subfolders(folder)
    try:
        return read_manifest(folder)
    except FutureFormat:
        raise
    except EarmarkError:
        pass
    paths = [p for p in list_files(folder) if not p.startswith(".") and p not in _DESKTOP_JUNK]
    if paths and not any(is_named_for_its_content(folder, path) for path in paths):
        raise EarmarkError(
            f"{folder} holds other things, such as {paths[0]}, and no database. "
            "Choose a new or empty folder."
        )
    return None


def list_files(folder: Path) -> Iterator[str]:
    """Whatever lies where a database's files do, by its path as a manifest would spell it."""
    for child in sorted(folder.iterdir()):
        if child.name in SUBFOLDERS and child.is_dir():
            yield from (f"{child.name}/{file.name}" for file in sorted(child.iterdir()))
        else:
            yield child.name


def is_named_for_its_content(folder: Path, path: str) -> bool:
    """This tells the files that an interrupted export left from any that only look like them."""
    for pattern in PATHS.values():
        if named := pattern.fullmatch(path):
            with suppress(Damaged):
                return file_sha256(folder / path).startswith(named["digest"])
    return False


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other exports out. The system lets go of the lock when a process dies."""
    busy = EarmarkError(f"another export is writing to {folder}. Wait for it to finish.")
    if sys.platform == "win32":
        try:  # Windows cannot lock a folder; it deletes this file when the last holder closes it
            holder = os.open(folder / ".earmark-lock", os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
        except FileExistsError:
            with suppress(OSError):  # fails while it is held, so only a power cut's is removed
                (folder / ".earmark-lock").unlink()
            raise busy from None
    else:
        import fcntl

        holder = os.open(folder, os.O_RDONLY)
        try:
            fcntl.flock(holder, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(holder)
            raise busy from None
        except OSError:
            pass  # some network file systems cannot lock a folder
    try:
        yield
    finally:
        os.close(holder)


class Staging:
    def __init__(self, folder: Path, previous: Manifest | None) -> None:
        self.folder = folder
        self.written: list[File] = []
        self._previous = {file.path: file for file in previous.files} if previous else {}
        self._created: list[Path] = []
        # Sizes and times would not show a decayed disk, so every byte is read.
        with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
            verdicts = list(pool.map(self._is_sound, self._previous.values()))
        files = list(zip(self._previous.values(), verdicts, strict=True))
        self.damaged = [file.path for file, is_sound in files if not is_sound]
        self._sound = {file.path: file for file, is_sound in files if is_sound}
        self._remove(path for path in list_files(folder) if PARTIAL.fullmatch(path))

    def reusable(self, role: str) -> list[File]:
        """The previous database's undamaged files of that role."""
        return [file for file in self._sound.values() if file.role == role]

    def add(self, role: str, chunks: Iterable[bytes], *, label: str = "") -> File:
        partial = self._partial()
        try:
            with partial.open("xb") as stream:
                sha256 = hashlib.sha256()
                for chunk in chunks:
                    sha256.update(chunk)
                    stream.write(chunk)
                path = _PATHS[role].format(digest=sha256.hexdigest()[:NAME_DIGITS], label=label)
                file = File(role, path, stream.tell(), sha256.hexdigest(), label)
                if self._sound.get(path) == file:
                    return file
                stream.flush()
                os.fsync(stream.fileno())
            target = self.folder / path
            target.parent.mkdir(exist_ok=True)
            if not os.path.lexists(target):
                self._created.append(target)
            partial.replace(target)
            self.written.append(file)
            return file
        finally:
            partial.unlink(missing_ok=True)

    def publish(self, manifest: bytes) -> None:
        """Switch to the new database in one step, once all its files are safely on the disk."""
        for name in (*SUBFOLDERS, "."):
            _sync_folder(self.folder / name)
        partial = self._partial()
        self._created.append(partial)
        with partial.open("xb") as stream:
            stream.write(manifest)
            stream.flush()
            os.fsync(stream.fileno())
        try:
            partial.replace(self.folder / MANIFEST)
        finally:
            if not partial.exists():  # even if interrupted just now, the new files are in use
                self._created.clear()
        _sync_folder(self.folder)

    def abandon(self) -> None:
        """Give back the space that an unfinished database took."""
        for path in self._created:
            with suppress(OSError):
                path.unlink()

    def sweep(self, current: Iterable[File]) -> None:
        """Delete what earlier exports wrote, and the current database has no use for."""
        kept = {file.path for file in current}
        self._remove(
            path
            for path in list_files(self.folder)
            if path not in kept
            and (path in self._previous or is_named_for_its_content(self.folder, path))
        )

    def _remove(self, paths: Iterable[str]) -> None:
        for path in list(paths):
            with suppress(OSError):  # Windows keeps a file that a reader has open, until next time
                (self.folder / path).unlink()

    def _partial(self) -> Path:
        return self.folder / f".earmark-{secrets.token_hex(8)}.partial"

    def _is_sound(self, file: File) -> bool:
        try:
            check_content(self.folder / file.path, file.size, file.sha256)
        except Damaged:
            return False
        return True


def _sync_folder(folder: Path) -> None:
    with suppress(OSError):  # not every system can
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
