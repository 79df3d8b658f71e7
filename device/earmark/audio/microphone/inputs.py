"""The system's audio inputs, and how a name chooses one."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from earmark.errors import EarmarkError

NO_INPUT = (
    "no audio input was found. Plug one in, see that no other program holds it (a running "
    "Earmark does), and that this user is in the audio group."
)
_CARD_NUMBER = re.compile(r"\s*\(hw:\d+,\d+\)")  # it changes when a card is plugged in again


class Input(NamedTuple):
    name: str  # without the card's number
    alsa: str  # such as "hw:1,0", or "" for an input that is not a card
    channels: int
    rate: int
    default: bool


def split_name(full_name: str) -> tuple[str, str]:
    """Part "USB Audio: - (hw:1,0)" into its lasting name and its place today."""
    card = _CARD_NUMBER.search(full_name)
    return _CARD_NUMBER.sub("", full_name).strip(), card[0].strip(" ()") if card else ""


def choose(inputs: Sequence[Input], wanted: str | None) -> Input:
    """The input with that name, or else the only one whose name contains it."""
    if not inputs:
        raise EarmarkError(NO_INPUT)
    if not wanted:
        return next((each for each in inputs if each.default), inputs[0])
    name, place = split_name(wanted.casefold())
    found = [each for each in inputs if name in (each.name.casefold(), each.alsa)]
    found = found or [each for each in inputs if name in each.name.casefold()]
    if not found:
        raise EarmarkError(
            f'no input is named "{wanted}": it is unplugged, or another program holds it. '
            f"There is {_quoted(inputs)}."
        )
    if len({each.name for each in found}) > 1:
        raise EarmarkError(f'"{wanted}" could be {_quoted(found)}. Give more of the name.')
    return next((each for each in found if each.alsa == place), found[0])  # twins differ in place


def _quoted(inputs: Sequence[Input]) -> str:
    return " or ".join(f'"{each.name}"' for each in inputs)
