"""What both ends of the socket agree on: JSON lines, and their limits."""

import json
from typing import Any

from earmark.errors import EarmarkError

Message = dict[str, Any]

LARGEST_REQUEST_BYTES = 64 << 10
LARGEST_IDENTIFY_BYTES = 16 << 20
LARGEST_CLIP_BYTES = 12_000_000  # in base64, this leaves room for the rest of the request
PATIENCE_S = 10.0  # for a whole request to arrive, and for a reply to be taken
LONGEST_IDENTIFY_S = 60.0
LONGEST_LEARN_S = 900.0  # for a change to the learned records to be exported


def encode(message: Message) -> bytes:
    return json.dumps(message).encode() + b"\n"


def decode(line: bytes) -> Message:
    try:
        message = json.loads(line)
    except (ValueError, RecursionError):
        message = None
    if not isinstance(message, dict):
        raise EarmarkError('expected one JSON object on a line, such as {"command": "now"}')
    return message
