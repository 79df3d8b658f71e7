"""What an export did, and how it says so."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from earmark.text import clock_time
from earmark_export.catalogue.absences import Absence
from earmark_export.database.writer import Written


@dataclass
class Summary:
    changes: Counter[str] = field(default_factory=Counter)
    skipped: list[tuple[Path, str]] = field(default_factory=list)
    unused: set[str] = field(default_factory=set)  # lines on sheets, pictures and single tracks
    doubts: dict[Path, str] = field(default_factory=dict)  # where an encoding was guessed
    passed_over: Counter[str] = field(default_factory=Counter)
    away: list[Absence] = field(default_factory=list)
    duplicates: list[list[str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    from_bitstream: int = 0  # files
    tracks: int = 0
    duration_s: float = 0.0
    written: Written | None = None

    def lines(self, database: Path) -> Iterator[str]:
        """The totals come last, where a long list cannot push them off the screen."""
        for path, cause in sorted(self.skipped):
            yield f"skipped {path}: {cause}"
        yield from sorted(self.unused)
        for path, encoding in sorted(self.doubts.items()):
            yield f"unsure of the encoding in {path}: read as {encoding}"
        if self.doubts:
            yield (
                f"If those titles are garbled, `export-db FOLDER -o {database} --tag-encoding NAME`"
                " settles a folder. Names are such as cp1251, cp1250, gbk and shift_jis."
            )
        for first, *others in sorted(self.duplicates):
            for other in others:
                yield f"duplicate {other}: the same recording as {first}"
        for path, cause, kept in self.away:
            yield f"kept {counted(kept, 'file')} of {path}: {cause}"
        if self.away:
            yield "Files out of reach stay in the database, until --forget names the place."
        for name in self.written.repaired if self.written else ():
            yield f"repaired {database / name}"
        yield from self.notes
        if self.passed_over:
            kinds = sorted(self.passed_over.items(), key=lambda item: (-item[1], item[0]))
            yield "Passed over: " + ", ".join(_of_kind(count, kind) for kind, count in kinds)
        if self.from_bitstream:
            yield f"The bitstream reader took {counted(self.from_bitstream, 'file')}."
        yield self._totals()
        if written := self.written:
            yield (
                f"{database}: {counted(self.tracks, 'track')}, {clock_time(self.duration_s)}, "
                f"{written.size / 1e6:,.1f} MB; "
                f"wrote {written.shards_written:,} of {counted(written.shards, 'shard')}"
            )

    def _totals(self) -> str:
        counts = {
            **self.changes,
            "skipped": len(self.skipped),
            "duplicate": sum(len(copies) - 1 for copies in self.duplicates),
        }
        return "Files: " + ", ".join(
            counted(count, name) if name == "duplicate" else f"{count:,} {name}"
            for name in _TOTALS
            if (count := counts.get(name, 0)) or name in ("added", "unchanged", "skipped")
        )


_TOTALS = ("added", "changed", "retagged", "moved", "removed", "unchanged", "skipped", "duplicate")


def _of_kind(count: int, kind: str) -> str:
    if kind.startswith((".", "excluded")):
        return f"{count:,} {kind}"
    return counted(count, kind if count == 1 else kind.replace(" or ", "s or "))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
