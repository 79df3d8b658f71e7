"""Brings new and changed files into the catalogue, one commit each, so that no work is lost."""

import sys
from collections.abc import Iterable
from contextlib import closing
from sqlite3 import Connection

from tqdm import tqdm

from earmark_export.catalogue.files import record_extracted, record_skipped
from earmark_export.catalogue.scan import Scan
from earmark_export.collection.walk import Found, Stamp
from earmark_export.summary import Summary
from earmark_export.workers.extractor import Job, Skipped, Task
from earmark_export.workers.pool import Outcomes, extract_here, usable_cores


class _Progress(tqdm):
    monitor_interval = 0  # its thread would rule out forking

    def __init__(self, count: int, size: int) -> None:
        super().__init__(
            desc=f"0/{count:,} files",
            total=size or 1,
            bar_format="{percentage:3.0f}%|{bar}| {desc} [{elapsed}<{remaining}]",
            miniters=1,
            mininterval=0.1 if sys.stderr.isatty() else 10,  # a log keeps every redraw
        )


def ingest(
    catalogue: Connection,
    scan: Scan,
    job: Job,
    network_id: str,
    summary: Summary,
    *,
    scheduler: str | None,
    jobs: int | None,
) -> None:
    count, size = scan.count("pending")
    if not count:
        return
    with (
        closing(_outcomes(scan.pending(), job, scheduler, jobs or usable_cores())) as outcomes,
        _Progress(count, size) as progress,
    ):
        for done, ((file, *_), outcome) in enumerate(outcomes, 1):
            if not _is_as_found(file):
                outcome = Skipped("it changed or went while it was being read", may_pass=True)
            if isinstance(outcome, Skipped):
                record_skipped(catalogue, file, outcome)
                if outcome.may_pass:
                    summary.skipped.append((file.path, outcome.cause))
            else:
                summary.changes[record_extracted(catalogue, file, outcome, network_id)] += 1
                summary.from_bitstream += outcome.is_from_bitstream
            catalogue.commit()
            progress.set_description_str(f"{done:,}/{count:,} files", refresh=False)
            progress.update(file.stamp.size)


def _outcomes(tasks: Iterable[Task], job: Job, scheduler: str | None, jobs: int) -> Outcomes:
    if scheduler is None:
        return extract_here(tasks, job, jobs=jobs)
    from earmark_export.workers.cluster import extract_on_cluster

    return extract_on_cluster(tasks, job, address=scheduler, jobs=jobs)


def _is_as_found(file: Found) -> bool:
    try:
        now = Stamp.of(file.path)
    except OSError:
        return False
    return (now.size, now.modified_ns) == (file.stamp.size, file.stamp.modified_ns)
