"""`earmark db info` and `earmark db verify`."""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

from earmark.cli.main import EXIT_ERROR
from earmark.database.manifest import FORMAT, PATHS, read_manifest
from earmark.database.reader import Database
from earmark.database.verify import verify_database
from earmark.paths import default_database
from earmark.text import clock_time, printable
from earmark.units import ROW_S


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument
    add("action", choices=("info", "verify"), help="describe it, or check every byte of it")
    add("--db", type=Path, help="the database folder (default: where export-db puts it)")
    add("--json", action="store_true", help="print one line of JSON")


def run(arguments: argparse.Namespace) -> int:
    folder = arguments.db or default_database()
    if arguments.action == "info":
        facts, problems = _info(folder)
        lines = _info_lines(facts)
    else:
        facts, problems = _verify(folder)
        lines = [_verdict(facts)]
    for problem in problems:
        print(printable(f"earmark: {problem}"), file=sys.stderr)
    for line in [json.dumps(facts)] if arguments.json else lines:
        print(printable(line))
    return EXIT_ERROR if problems and arguments.action == "verify" else 0


def _info(folder: Path) -> tuple[dict[str, Any], list[str]]:
    manifest = read_manifest(folder)
    with Database(folder) as database:
        rows = int(database.starts[-1])
        facts = {
            "folder": str(folder),
            "id": manifest.id,
            "format": FORMAT,
            "tracks": len(database),
            "duration": round(rows * ROW_S, 1),
            "fingerprints": rows,
            "dimensions": manifest.dimensions,
            "precision": manifest.precision,
            "model": database.model.notes.name,
            "network": database.model.network_id,
            "shards": len(manifest.having("shard")),
            "attachments": [file.label for file in manifest.having("attachment")],
            "bytes": {role: sum(file.size for file in manifest.having(role)) for role in PATHS},
            "damaged": database.damaged,
        }
        return facts, database.problems


def _info_lines(facts: dict[str, Any]) -> list[str]:
    sizes = facts["bytes"]
    table = {
        "database": f"{facts['folder']} (format {facts['format']}, id {facts['id']})",
        "tracks": f"{facts['tracks']:,}, lasting {clock_time(facts['duration'])}",
        "fingerprints": f"{facts['fingerprints']:,} of {facts['dimensions']} {facts['precision']}",
        "model": f"{facts['model']} ({facts['network'][:12]}), {_size(sizes['model'])}",
        "shards": f"{facts['shards']:,}, {_size(sizes['shard'])}",
        "index": _size(sizes["index"]),
        "attachments": ", ".join(facts["attachments"]) or "none",
        "size": _size(sum(sizes.values())),
    }
    return [f"{name:14}{value}" for name, value in table.items()]


def _verify(folder: Path) -> tuple[dict[str, Any], list[str]]:
    files = read_manifest(folder).files
    damage = dict(sorted(verify_database(folder).items()))
    facts = {
        "folder": str(folder),
        "ok": not damage,
        "files": len(files),
        "bytes": sum(file.size for file in files),
        "damaged": list(damage),
    }
    return facts, list(damage.values())


def _verdict(facts: dict[str, Any]) -> str:
    if facts["ok"]:
        return f"{facts['folder']} is sound: {facts['files']:,} files, {_size(facts['bytes'])}."
    return f"{facts['folder']} has damage in {len(facts['damaged']):,} of {facts['files']:,} files."


def _size(count: int) -> str:
    if count < 1e6:
        return f"{count / 1e3:.0f} kB"
    return f"{count / 1e6:.1f} MB" if count < 1e9 else f"{count / 1e9:.2f} GB"
