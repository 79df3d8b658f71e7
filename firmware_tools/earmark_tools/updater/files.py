"""Changes to files that either happen whole or do not happen, and that are harmless to repeat."""

import hashlib
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a free name beside `path`. What is made there then takes its place."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.draft")
    remove(draft)
    yield draft
    draft.replace(path)


def put_file(path: Path, data: bytes, *, mode: int = 0o644, flush: bool = False) -> bool:
    """Return whether anything changed. `flush` is for a file that is in use from this moment."""
    if path.is_file() and path.read_bytes() == data:
        return False
    with (
        replacing(path) as draft,
        os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file,
    ):
        file.write(data)
        if flush:
            file.flush()
            os.fsync(file.fileno())
    return True


def put_link(path: Path, target: Path | str) -> None:
    if not path.is_symlink() or path.readlink() != Path(target):
        with replacing(path) as draft:
            draft.symlink_to(target)


def sha256(file: IO[bytes]) -> str:
    digest = hashlib.sha256()
    while block := file.read(1 << 20):
        digest.update(block)
    return digest.hexdigest()


def has_content(path: Path, digest: str) -> bool:
    try:
        with path.open("rb") as file:
            return sha256(file) == digest
    except OSError:  # a file that the card cannot deliver is as good as missing
        return False


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    elif os.path.lexists(path):
        path.unlink()
