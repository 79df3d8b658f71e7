"""The report folder."""

import json
import tempfile
from dataclasses import asdict
from pathlib import Path

from earmark.errors import EarmarkError
from earmark_tools.field_test.page import page
from earmark_tools.field_test.results import Results
from earmark_tools.field_test.verdict import Tally, advise, grade, verdict

FORMAT = 1
JSON_FILE, PAGE_FILE = "report.json", "report.html"


def prepare(folder: Path) -> None:
    """Fail now, and not after the music has been played."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise EarmarkError(f"cannot write the report to {folder} ({error.strerror}).") from error


def write_json(results: Results, folder: Path) -> None:
    report = {
        "format": FORMAT,
        "verdict": verdict(results),
        "grade": grade(results),
        "summary": asdict(Tally.of(results.trials)),
        "advice": [asdict(advice) for advice in advise(results)],
        **asdict(results),
    }
    _replace(folder / JSON_FILE, json.dumps(report, indent=2) + "\n")


def write_page(results: Results, folder: Path) -> Path:
    _replace(folder / PAGE_FILE, page(results))
    return folder / PAGE_FILE


def _replace(path: Path, text: str) -> None:
    draft = path.with_name(f".{path.name}.part")
    draft.write_text(text, encoding="utf-8")
    draft.replace(path)
