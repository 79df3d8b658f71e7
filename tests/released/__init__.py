"""What Earmark 0.1.0 stored and offered, which every later release must keep. See record.py."""

from pathlib import Path

FIXTURES = Path(__file__).with_name("0.1.0")
