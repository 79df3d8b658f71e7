"""What the names of a file and its folders say of a track that has no tags."""

import re
from collections.abc import Iterable, Sequence
from pathlib import PurePath

from earmark.text import fold
from earmark_export.collection.tags import Tags

_GENERIC = re.compile(
    r"(?:(?:my|new|old|all|shared|unsorted|misc|other|ripped|amazon|apple|itunes|local) )?"
    r"(?:music(?: library| collection)?|musi(?:k|que|ca|kk)|muziek|музыка|音楽|音乐|audio|media"
    r"|(?:mp3|flac|wav|aac|alac|ogg|opus|m4a|cd|lp|ep|vinyl|rip|song|track|tune|album|single"
    r"|artist|record|recording|download|document|file|compilation|soundtrack|playlist|podcast"
    r"|audiobook|torrent|import|backup|sound|favou?rite|mix|share|user)s?(?: rips?)?"
    r"|telechargements|descargas|загрузки|desktop|library|collection|itunes|lossless|lossy|hi-?res"
    r"|misc|miscellaneous|other|unsorted|incoming|inbox|complete|new|old|stuff|te?mp|public|home"
    r"|data|archive|dropbox|onedrive|bandcamp|youtube|soulseek downloads|folder|untitled folder"
    r"|various(?: artists)?|va|ost|unknown(?: artist| album)?)(?: ?\(?\d+\)?)?"
)
_INDEX = re.compile(r".|[\d -]+")  # a letter or a date: it may be an album, but is no artist
_DISC = re.compile(r"(?:(.*?)[ ,_-]*?[ (\[])?(?:cd|dis[ck])[ ._-]*([0-9]{1,2})\b.*", re.IGNORECASE)
_YEAR = r"((?:19|20)[0-9]{2})"
_DATED = re.compile(rf"[(\[]{_YEAR}[)\]][ -]*(.+)|{_YEAR}(?: - |\. )(.+)|(.+?) [(\[]{_YEAR}[)\]]")
_DASH = re.compile(" [-\u2013\u2014] ")
# "02 - Title", "02. Title", "1-02 Title" and "02 Title", but neither "1999" nor "2.5 Hours".
_NUMBERED = re.compile(
    r"(?:(?P<disc>[1-9])[-.](?=[0-9]{2}\b))?(?P<number>0[0-9]{2}|[0-9]{1,2})"
    r"(?:(?P<mark> *[-\u2013.)_] +|[-._](?![0-9]))|[ ]+|$)(?P<rest>.*)"
)
_LONGEST_NAME = 255


def is_generic(folder: str) -> bool:
    """Whether it is named for what it holds, such as Downloads, and not for an artist or album."""
    return _GENERIC.fullmatch(fold(folder).replace("_", " ").strip()) is not None


def is_disc_folder(name: str) -> bool:
    return (disc := _DISC.fullmatch(name)) is not None and not disc[1]


def are_numbered(names: Iterable[str]) -> bool:
    """Whether "12 Bars" is likely to be a twelfth track, judging by the files beside it."""
    return any(re.match("0[0-9] ", name) for name in names)


def path_to_tags(path: PurePath, *, numbered: bool = False) -> Tags:
    """`path` is below the exported folder, whose own name could be anything. There is a title."""
    tags = _from_folders(path.parts[:-1])
    stem = path.stem[:_LONGEST_NAME]
    pieces = _DASH.split(stem.replace("_", " ") if "_-_" in stem else stem)
    # The number may come first, or after the artist and the album.
    for place in range(len(pieces)):
        found = _NUMBERED.fullmatch(" - ".join(pieces[place:]))
        if found and _is_track_number(found, numbered) and (found["rest"] or not place):
            tags |= dict(zip(("artist", "album"), pieces[:place], strict=False))
            tags["track_number"] = int(found["number"])
            tags |= {"disc_number": int(found["disc"])} if found["disc"] else {}
            pieces = _DASH.split(found["rest"] or stem)
            break
    first, *others = pieces
    is_known = "artist" in tags and "track_number" in tags  # so a dash is part of the title
    if others and (fold(first) == fold(tags["artist"]) if is_known else not _is_no_artist(first)):
        tags["artist"], pieces = first, others
    # A lone folder may be an artist's, a genre or anything else, unless its files are numbered.
    if (folder := tags.pop("folder", None)) and "track_number" in tags and pieces != [stem]:
        tags.setdefault("album", folder)
    return {name: value for name, value in tags.items() if value} | {"title": " - ".join(pieces)}


def _is_no_artist(name: str) -> bool:
    """A file's name may begin with a date or a number, and a band may be called 311."""
    return re.fullmatch(r"[\d .-]{4,}|(track|untitled) ?\d*| *", name.lower()) is not None


def _is_track_number(found: re.Match[str], numbered: bool) -> bool:
    """Not the beginning of "99 Luftballons", "50 Cent" or "4-Track Demo"."""
    if found["number"].startswith("0") or found["disc"] or (found["mark"] or "").endswith(" "):
        return True
    return not found["rest"] or (len(found["number"]) == 2 and (numbered or bool(found["mark"])))


def _from_folders(folders: Sequence[str]) -> Tags:
    tags: Tags = {}
    folders = [folder[:_LONGEST_NAME] for folder in folders]
    if folders and (disc := _DISC.fullmatch(folders[-1])):
        tags["disc_number"] = int(disc[2])
        folders[-1:] = filter(None, [disc[1]])
    if not folders or is_generic(folders[-1]):
        return tags
    album = _without_year(folders[-1], tags)
    artist = folders[-2] if len(folders) > 1 else None
    if artist and (is_generic(artist) or _INDEX.fullmatch(artist)):
        artist = None
    first, *others = _DASH.split(album, maxsplit=1)
    if others and (artist is None or fold(first) == fold(artist)):
        artist, album = None if is_generic(first) else first, _without_year(others[0], tags)
    elif artist is None:
        return tags | {"folder": album}
    return tags | {"album": album} | ({"artist": artist} if artist else {})


def _without_year(name: str, tags: Tags) -> str:
    if not (dated := _DATED.fullmatch(name)):
        return name
    tags["year"] = int(dated[1] or dated[3] or dated[6])
    return dated[2] or dated[4] or dated[5]
