"""Checks a document's keys and types against the settings, and names the nearest right one."""

from collections.abc import Iterable
from dataclasses import is_dataclass
from pathlib import Path
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints

from earmark.config.document import Table, is_unicode, text_to_path
from earmark.config.settings import Settings, WebSettings
from earmark.errors import EarmarkError

_EXPECTED = {
    bool: "true or false, without quotes",
    int: "a whole number, without quotes",
    str: "text in quotes",
    Path: "a path in quotes",
}
# What other programs call a setting, where the spelling gives no clue.
_SYNONYMS = {
    "db": "database",
    "microphone.name": "device",
    **dict.fromkeys(["mqtt.broker", "mqtt.host", "mqtt.port", "mqtt.server"], "url"),
}


def _kinds(settings: Any) -> dict[str, Any]:
    """Each field's type, or for a section its own fields' types."""
    kinds = {}
    for name, hint in get_type_hints(settings).items():
        kind = get_args(hint)[0] if isinstance(hint, UnionType) else hint
        kinds[name] = _kinds(kind) if is_dataclass(kind) else kind
    return kinds


SCHEMA = _kinds(Settings)
SCHEMA["history"]["enabled"] = bool
SCHEMA["mqtt"]["password_file"] = Path
SCHEMA["listenbrainz"]["token_file"] = Path
SCHEMA["lastfm"]["key_file"] = Path
SCHEMA["web"] = _kinds(WebSettings) | {"password_file": Path}


def check(table: Table, *, folder: Path, section: str = "") -> Table:
    """The table with its paths resolved against `folder`."""
    kinds = SCHEMA[section] if section else SCHEMA
    checked: Table = {}
    for key, value in table.items():
        if key not in kinds:
            raise EarmarkError(_unknown(key, section))
        if isinstance(kinds[key], dict):
            if not isinstance(value, dict):
                example = next(iter(kinds[key]))
                raise EarmarkError(f"{key} is a section: write [{key}], then {example} = ...")
            checked[key] = check(value, folder=folder, section=key)
            continue
        try:
            checked[key] = _convert(value, kinds[key], folder)
        except EarmarkError as error:
            raise EarmarkError(f"{_spell(section, key)} {str(error).rstrip('.')}.") from None
    return checked


def _convert(value: Any, kind: Any, folder: Path) -> Any:
    """Only a choice is quoted in an error: any other value may be a secret."""
    if get_origin(kind) is tuple:
        if type(value) is not list:
            raise EarmarkError('must be a list, as in ["one", "two"]')
        return tuple(_convert(each, get_args(kind)[0], folder) for each in value)
    if choices := get_args(kind):
        if value not in choices:
            nearest = _nearest(str(value), choices)
            listed = ", ".join(f'"{choice}"' for choice in choices)
            hint = f' (did you mean "{nearest}"?)' if nearest else ""
            raise EarmarkError(f"is {str(value)[:40]!r}, but must be one of {listed}{hint}")
        return value
    if type(value) is not (str if kind is Path else kind):
        raise EarmarkError(f"must be {_EXPECTED[kind]}")
    if isinstance(value, str) and not is_unicode(value):
        raise EarmarkError("has letters from an unknown code page. Save the file as UTF-8")
    return text_to_path(value, folder=folder) if kind is Path else value


def _unknown(key: str, section: str) -> str:
    sections = {name: kinds for name, kinds in SCHEMA.items() if isinstance(kinds, dict)}
    homes = {name: home for home, kinds in reversed(sections.items()) for name in kinds}
    homes |= dict.fromkeys(["version", *SCHEMA], "")
    homes |= dict.fromkeys(sections.get(section, ()), section)
    neighbours = [name for name, home in homes.items() if home == section]
    nearest = key if key in homes else _nearest(key, neighbours) or _nearest(key, homes)
    nearest = _SYNONYMS.get(_spell(section, key), nearest)
    unknown = f"{_spell(section, key[:40])} is not a setting."
    if not nearest:
        return f"{unknown} Here you can set {', '.join(neighbours)}."
    if nearest in sections or homes[nearest] == section:
        return f"{unknown} Did you mean {f'[{nearest}]' if nearest in sections else nearest}?"
    place = f"under [{homes[nearest]}]" if homes[nearest] else "above the first [section]"
    return f"{unknown} Did you mean {nearest}, which belongs {place}?"


def _nearest(word: str, choices: Iterable[str]) -> str | None:
    from difflib import get_close_matches

    return next(iter(get_close_matches(word.lower(), list(choices), n=1)), None)


def _spell(section: str, key: str) -> str:
    return f"{section}.{key}" if section else key
