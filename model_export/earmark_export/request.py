"""What the user asked `export-db` for."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from earmark.database.manifest import Precision


@dataclass(frozen=True, kw_only=True)
class Request:
    database: Path
    catalogue: Path
    folders: Sequence[Path]
    forget: Sequence[Path]
    model: Path | None  # None keeps the catalogue's, as for the precision
    precision: Precision | None
    scheduler: str | None
    jobs: int | None  # None uses every core
