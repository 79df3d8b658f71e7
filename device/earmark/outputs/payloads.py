"""Reads JSON that came from the network, where anyone may send anything."""

import json
from typing import Any


def json_object(payload: bytes) -> dict[str, Any]:
    """What is not a JSON object counts as an empty one."""
    try:
        value = json.loads(payload)
    except (ValueError, RecursionError):
        return {}
    return value if isinstance(value, dict) else {}


def field(record: dict[str, Any], key: str, kind: type) -> Any:
    """The value under `key`, or None if it is not of this kind."""
    return record[key] if isinstance(record.get(key), kind) else None
