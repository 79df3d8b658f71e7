"""Compares two outputs of `earmark identify --json`, and fails unless they agree."""

import json
import sys
from pathlib import Path
from typing import Any

# Processors round differently, so the last digit of a number may differ. The track may not.
TOLERANCES = {"offset": 0.02, "speed": 0.002, "confidence": 0.01}

Match = dict[str, Any] | None


def read_answers(path: str) -> dict[str, Match]:
    answers = map(json.loads, Path(path).read_text().splitlines())
    return {answer["query"]: answer["match"] for answer in answers}


def agree(one: Match, other: Match) -> bool:
    if one is None or other is None:
        return one is other
    close = all(abs(one[key] - other[key]) <= limit for key, limit in TOLERANCES.items())
    return close and one["track"] == other["track"]


def main(first_path: str, second_path: str) -> str | None:
    first, second = read_answers(first_path), read_answers(second_path)
    if first.keys() != second.keys():
        return "The two runs did not answer the same clips."
    differing = [clip for clip in first if not agree(first[clip], second[clip])]
    for clip in differing:
        print(f"{clip}:\n  {first[clip]}\n  {second[clip]}")
    named = sum(match is not None for match in first.values())
    identical = sum(first[clip] == second[clip] for clip in first)
    print(
        f"{len(first)} clips, {named} named and {len(first) - named} unknown: "
        f"{len(first) - len(differing)} agree, {identical} of them in every digit."
    )
    if not named:
        return "No clip was named, so this shows nothing."
    return "The answers differ." if differing else None


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
