"""Adds files to a database folder, unseen by readers until a new manifest lists them."""

import hashlib
import os
import secrets
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from earmark.database.files import Damaged, check_content
from earmark.database.manifest import MANIFEST, NAME_DIGITS, SUBFOLDERS, File, Manifest
from earmark_export.database.destination import PARTIAL, is_named_for_its_content, list_files

_PATHS = {
    "model": "model-{digest}.tflite",
    "tracks": "tracks-{digest}.bin",
    "shard": "shards/{digest}.msgpack",
    "index": "index/{digest}.bin",
    "attachment": "attachments/{label}-{digest}.bin",
}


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
