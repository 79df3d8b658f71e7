"""Chooses a track's cover, and makes it small enough for a device to hand on as it is."""

import hashlib
import io
import re
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path

from earmark.errors import EarmarkError

LARGEST_PICTURE_BYTES = 64_000_000
MOST_PIXELS = 80_000_000
PICTURE_SUFFIXES = frozenset({".bmp", ".gif", ".jfif", ".jpeg", ".jpg", ".png", ".webp"})

_FORMATS = ("JPEG", "PNG", "WEBP", "GIF", "BMP")
_SIDE_PIXELS = 600
_MOST_JPEG_BYTES = 60_000
_QUALITIES = (85, 75, 65, 50, 35)
_MOST_CANDIDATES = 3
_MOST_REMEMBERED = 64

# The likeliest first.
_FRONT_NAMES = [
    re.compile(pattern)
    for pattern in (
        "cover",
        "front",
        "folder",
        "album ?(art)?",
        r".*\b(front|cover)\b.*",
        "albumart.*",
    )
]
# A title may hold these words too, so they count only at a name's end, or alone between dashes.
_OTHER_SIDE = r"(back|rear|inside|tray|artist|spectr\w+)( (cover|scan|side|photo|left|right|\w))*"
_NOT_FRONT = re.compile(
    rf"\b{_OTHER_SIDE}$|(^|- ){_OTHER_SIDE} -|\b(inlay|booklet|spectrogram)\b"
    r"|^(?!.*\bcover\b).*\b(cd|dis[ck])\b"
)


def front_pictures(pictures: Sequence[Path], *, or_only: bool) -> list[Path]:
    """Those of a folder's pictures that may be its cover. With `or_only`, a lone one may be."""
    names = {path: " ".join(_phrases(path.stem)) for path in pictures}
    fronts = [path for path in pictures if "front" in names[path] or not _is_another_side(path)]
    named = [path for pattern in _FRONT_NAMES for path in fronts if pattern.fullmatch(names[path])]
    lone = fronts if or_only and len(fronts) == 1 else []
    return list(dict.fromkeys(named))[:_MOST_CANDIDATES] or lone


def _is_another_side(picture: Path) -> bool:
    # A lone word may be the folder's name and still mean the side, as in CD1/cd.jpg.
    album = [phrase for phrase in _phrases(picture.parent.name) if " " in phrase]
    own = (phrase for phrase in _phrases(picture.stem) if phrase not in album)
    return _NOT_FRONT.search(" - ".join(own)) is not None


def _phrases(name: str) -> list[str]:
    """The words between its dashes."""
    pieces = re.split("[ _][-\u2013][ _]", name.lower())
    return list(filter(None, (re.sub(r"[\W_\d]+", " ", piece).strip() for piece in pieces)))


class CoverMaker:
    """Remembers its latest covers, since the tracks of an album have one picture."""

    def __init__(self) -> None:
        self._made: dict[bytes, bytes] = {}

    def choose(
        self, audio: Path, embedded: bytes | None, pictures: Iterable[Path]
    ) -> tuple[bytes | None, list[str]]:
        """The first that is sound as a JPEG, and a line about each one before it."""
        notes: list[str] = []
        for picture in filter(None, (embedded, *pictures)):
            try:
                return self._shrink(_read(picture) if isinstance(picture, Path) else picture), notes
            except EarmarkError as error:
                name = picture if isinstance(picture, Path) else f"in {audio}"
                notes.append(f"skipped the picture {name}: {error}")
        return None, notes

    def _shrink(self, picture: bytes) -> bytes:
        key = hashlib.sha256(picture).digest()
        self._made[key] = self._made.pop(key, b"") or picture_to_cover(picture)
        if len(self._made) > _MOST_REMEMBERED:
            del self._made[next(iter(self._made))]
        return self._made[key]


def picture_to_cover(picture: bytes) -> bytes:
    """Always encoded anew, which also leaves out a photograph's place and time."""
    from PIL import Image, ImageOps, UnidentifiedImageError

    _check_size(len(picture))
    too_large = EarmarkError(f"it has more pixels than the limit of {MOST_PIXELS // 10**6} million")
    try:
        with warnings.catch_warnings(action="ignore"):
            image: Image.Image = Image.open(io.BytesIO(picture), formats=_FORMATS)
            if image.width * image.height > MOST_PIXELS:
                raise too_large
            if image.mode.startswith("I"):  # 16 bits of grey, which a conversion would clip
                image = image.point(lambda level: level / 256).convert("L")
            elif image.mode in ("1", "P"):  # which would be shrunk without smoothing
                image = image.convert("RGBA")
            image.thumbnail((_SIDE_PIXELS, _SIDE_PIXELS), Image.Resampling.LANCZOS)
            upright = ImageOps.exif_transpose(image).convert("RGBA")
    except Image.DecompressionBombError:
        raise too_large from None
    except UnidentifiedImageError:
        raise EarmarkError("it is not a JPEG, PNG, WebP, GIF or BMP picture") from None
    except EarmarkError:
        raise
    except Exception as error:  # Pillow's decoders raise errors of many kinds
        raise EarmarkError(f"it is damaged ({error})") from None
    cover = Image.new("RGB", upright.size, "white")
    cover.paste(upright, mask=upright)
    while True:
        for quality in _QUALITIES:
            cover.save(jpeg := io.BytesIO(), "JPEG", quality=quality, optimize=True)
            if jpeg.tell() <= _MOST_JPEG_BYTES:
                return jpeg.getvalue()
        cover.thumbnail((max(cover.size) * 5 // 6,) * 2)


def _read(path: Path) -> bytes:
    try:
        _check_size(path.stat().st_size)
        return path.read_bytes()
    except OSError as error:
        raise EarmarkError((error.strerror or str(error)).lower()) from error


def _check_size(size: int) -> None:
    if size > LARGEST_PICTURE_BYTES:
        raise EarmarkError(f"it is larger than the limit of {LARGEST_PICTURE_BYTES // 10**6} MB")
