"""The columns of each table, and how their figures are written."""

from collections.abc import Mapping

from benchmarks.scale.measures import Figures
from earmark.tables import format_table

RECALL = {"room-5s, %": "{room-5s:.1f}", "noisy-10s, %": "{noisy-10s:.1f}", "wrong": "{wrong:.0f}"}
TABLES = {
    "recall": RECALL | {"false": "{false:.0f} of {unknown:.0f}", "CPU a clip": "{clip_ms:.0f} ms"},
    "listening": {
        "peak resident": "{peak_mb:.1f} MB",
        "CPU": "{cpu_percent:.1f}%",
        "reads a second": "{reads:.0f}",
        "MB a second, read": "{read_mb:.2f}",
        "of it from the disk": "{disk_mb:.2f}",
        "cold start (CPU)": "{start_s:.2f} s ({start_cpu_s:.2f} s)",
        "announced": "{announced:.0f}",
    },
    "writing": {
        "shards": "{shards:,.0f}, {shard_mb:,.0f} MB",
        "index": "{index_mb:,.1f} MB",
        "CPU to write": "{cpu_s:.1f} s",
    },
    "updating": {
        "CPU with no change": "{unchanged_s:.1f} s",
        "shards written for an album": "{shards_written:.0f}",
        "all files written for it": "{written_mb:.1f} MB",
    },
    "peers": RECALL | {"CPU a vector": "{vector_ms:.2f} ms", "peak resident": "{peak_mb:.0f} MB"},
}


def markdown(table: str, rows: Mapping[str, Figures]) -> str:
    columns = TABLES[table]
    lines = [
        [label, *(column.format_map(figures) for column in columns.values())]
        for label, figures in rows.items()
    ]
    return format_table(
        ["search" if table == "peers" else "tracks", *columns], lines, markdown=True
    )
