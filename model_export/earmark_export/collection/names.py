"""What the names of a file and its folders say of a track that has no tags."""

import re
from collections.abc import Iterable, Sequence
from pathlib import PurePath
from string import ascii_lowercase

from earmark.text import fold
from earmark_export.collection.tags import Tags

_FORMAT = r"mp3|flac|wav|aiff?|aac|alac|ape|ogg|opus|m4a|wma|dsd|lossless|lossy|hi ?res"
# Words for what a folder holds, or where it came from, and the words that may go with them.
_STORE = (
    rf"(?:{_FORMAT}|music|musi(?:k|que|ca|kk)|muziek|музыка|音楽|音乐|audio|media|cd|lp|ep|vinyl"
    r"|rip|song|track|tune|album|single|artist|record|recording|document|file|compilation"
    r"|soundtrack|playlist|podcast|audiobook|import|sound|favou?rite|mix|share|user|desktop|library"
    r"|collection|misc|miscellaneous|unsorted|incoming|inbox|stuff|te?mp|archive|folder|various"
    r"|itunes|dropbox|onedrive|icloud|nextcloud|google|telegram|whatsapp|bandcamp|beatport|youtube"
    r"|soundcloud|spotify|soulseek|usb|nas|ipod|iphone|phone|laptop)s?"
)
_QUALIFIER = (
    r"my|our|\w+'s|new|old|all|shared|other|ripped|saved|purchased|imported|sorted|local|external"
    r"|untitled|amazon|apple|play|drive|from|and|copy|of|\d+"
)
_ONLY_STORE = r"download(?:s|ed)?|backups?|torrents?|telechargements|descargas|загрузки"
_ONLY_ALONE = r"other|complete|new|old|public|home|data|va|ost|unknown(?: artist| album)?"
_GENERIC = re.compile(
    rf"(?=.*\b(?:{_STORE})\d*\b)(?:(?>(?:{_STORE}|{_QUALIFIER})\d*(?: |$)))+"
    rf"|.*\b(?:{_ONLY_STORE})\d*\b.*|(?:{_ONLY_ALONE}) ?\d*"
)
_ENCODING = re.compile(
    rf"(?=.*(?:{_FORMAT}|kbps|bit))(?:(?:{_FORMAT}|kbps|khz|bit|[cv]br|v|\d) ?)+"
)
_INDEX = re.compile(r".|[\d -]+")  # a letter or a date: it may be an album, but is no artist
_COUNT = ("one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")
_ORDINAL = rf"[ ._-]*[0-9]{{1,2}}|[ ._-]+(?:{'|'.join(_COUNT)}|[a-h])"
_DISC = re.compile(
    rf"(?:(?P<album>.*?)[ ,_-]*?[ (\[])??(?:(?:cd|dis[ck])(?P<number>{_ORDINAL})\b.*"
    rf"|side(?:{_ORDINAL})(?:[)\]].*| - .*)?|(?:bonus|extra)[ _-]*(?:cd|dis[ck]|tracks)\b.*)"
    r"|bonus|extras",
    re.IGNORECASE | re.ASCII,
)
_YEAR = r"((?:19|20)[0-9]{2})"
_DATED = re.compile(rf"[(\[]{_YEAR}[)\]][ -]*(.+)|{_YEAR}(?: - |\. )(.+)|(.+?) [(\[]{_YEAR}[)\]]")
_DASH = re.compile(" [-\u2013\u2014] ")
# "02 - Title", "1-02 Title", "102. Title" and "A2 Title", but neither "1999" nor "2.5 Hours".
_NUMBERED = re.compile(
    r"(?P<position>(?:(?P<disc>[1-9])[-.]?(?=[0-9]{2}(?![0-9]))(?!00)|(?P<side>[A-H]))?"
    r"(?P<number>[0-9]{1,3}))"
    r"(?:(?P<mark> *[-\u2013.)_] +|[-._](?![0-9]))|[ ]+|$)(?P<rest>.*)"
)
_LONGEST_NAME = 255


def is_generic(folder: str) -> bool:
    """Whether it is named for what it holds, such as Downloads, and not for an artist or album."""
    return _GENERIC.fullmatch(_plain(folder)) is not None


def is_part_of_album(folder: str) -> bool:
    """Whether it is named only for a disc, a side or an encoding of the album above it."""
    disc = _DISC.fullmatch(folder)
    return not disc["album"] if disc else _ENCODING.fullmatch(_plain(folder)) is not None


def _plain(folder: str) -> str:
    return " ".join(re.findall(r"(?:[^\W_]|')+", fold(folder)))


def are_numbered(names: Iterable[str]) -> bool:
    """Whether "12 Bars" is likely to be a twelfth track, judging by the files beside it."""
    return any(re.match("(0[0-9]|102|A2) ", name) for name in names)


def path_to_tags(path: PurePath, *, numbered: bool = False) -> Tags:
    """`path` is below the exported folder, whose own name could be anything. There is a title."""
    tags = _from_folders(path.parts[:-1])
    stem = path.stem[:_LONGEST_NAME]
    pieces = _DASH.split(stem.replace("_", " ") if "_-_" in stem else stem)
    # The number may come first, or after the artist and the album.
    for place in range(len(pieces)):
        found = _NUMBERED.fullmatch(" - ".join(pieces[place:]))
        if found and _is_track_number(found, tags, numbered) and (found["rest"] or not place):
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


def _is_track_number(found: re.Match[str], of_folders: Tags, numbered: bool) -> bool:
    """Not the beginning of "99 Luftballons", "50 Cent" or "4-Track Demo"."""
    position, is_marked = found["position"], (found["mark"] or "").endswith(" ")
    if re.fullmatch("[1-9][0-9]{2}|[A-H][0-9]+", position):  # as are the bands 311 and D12
        is_early = int(found["number"]) < 10
        is_likely = numbered or (is_marked and (is_early or "album" in of_folders))
        return bool(found["rest"]) and is_likely and position != of_folders.get("artist")
    if position.startswith("0") or found["disc"] or is_marked:
        return True
    return not found["rest"] or (len(found["number"]) == 2 and (numbered or bool(found["mark"])))


def _from_folders(folders: Sequence[str]) -> Tags:
    tags: Tags = {}
    folders = [folder[:_LONGEST_NAME] for folder in folders]
    while folders and is_part_of_album(folders[-1]):
        tags |= _disc_number(folders.pop())
    if folders and (disc := _DISC.fullmatch(folders[-1])):
        tags |= _disc_number(folders[-1])
        folders[-1] = disc["album"]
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


def _disc_number(folder: str) -> Tags:
    if not ((disc := _DISC.fullmatch(folder)) and disc["number"]):
        return {}
    word = disc["number"].strip(" ._-").casefold()
    if word.isdigit():
        return {"disc_number": int(word)}
    return {"disc_number": 1 + (_COUNT if word in _COUNT else ascii_lowercase).index(word)}


def _without_year(name: str, tags: Tags) -> str:
    if not (dated := _DATED.fullmatch(name)):
        return name
    tags["year"] = int(dated[1] or dated[3] or dated[6])
    return dated[2] or dated[4] or dated[5]
