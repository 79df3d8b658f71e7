"""Lossy copies of music, made once by the `ffmpeg` command."""

import subprocess
from collections.abc import Iterable
from pathlib import Path

# Both encoders at their quick settings, which change nothing for a reader.
_MP3, _AAC = "-f mp3 -c:a libmp3lame -compression_level 7", "-f ipod -c:a aac -aac_coder fast"
KINDS = {
    "MP3 128k": f"{_MP3} -b:a 128k",
    "MP3 V2": f"{_MP3} -q:a 2",
    "MP3 320k": f"{_MP3} -b:a 320k",
    "AAC 128k": f"{_AAC} -b:a 128k",
    "AAC 192k": f"{_AAC} -b:a 192k",
    "AAC 256k": f"{_AAC} -b:a 256k",
}


def copy_as(kind: str, source: Path, cache: Path) -> Path:
    """A copy keeps its source's name, suffix and all, by which the yardstick knows a track."""
    target = cache / kind / source.name
    if not target.exists():
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.parent.with_name(f"{kind}.partial")
        command = ["ffmpeg", "-nostdin", "-y", "-v", "error", "-i", source, "-vn"]
        subprocess.run([*command, *KINDS[kind].split(), partial], check=True)
        partial.replace(target)
    return target


def copies_as(kind: str, sources: Iterable[Path], cache: Path) -> list[Path]:
    return [copy_as(kind, source, cache) for source in sources]
