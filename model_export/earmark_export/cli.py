"""The `export-db` command."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from earmark import __version__
from earmark.charsets import check_encoding
from earmark.cli.main import run_command
from earmark.database.manifest import PRECISIONS
from earmark.errors import EarmarkError
from earmark.paths import default_catalogue
from earmark.text import printable


def main(argv: Sequence[str] | None = None) -> int:
    return run_command("export-db", lambda: _run(_parser().parse_intermixed_args(argv)))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="export-db",
        description="Fingerprint folders of music into a database for Earmark.",
        epilog="Folders and choices are remembered: `export-db -o DB` refreshes.",
    )
    add = parser.add_argument
    add("folders", nargs="*", type=_path, metavar="FOLDER", help="music to add, searched in depth")
    add("-o", "--output", required=True, type=_path, metavar="DB", help="the database's folder")
    add("--catalogue", type=_path, metavar="PATH", help="default: in ~/.local/share/earmark")
    add("--model", metavar="PATH", help="a model file, or `default` for this release's own")
    add("--precision", choices=PRECISIONS, help="int8 is a quarter of float32's size")
    add("--forget", action="append", default=[], type=_path, metavar="FOLDER", help="drop a folder")
    add("--exclude", action="append", default=[], metavar="PATTERN", help="leave out, as '*.m4b'")
    add("--clear-excludes", action="store_true", help="drop the remembered patterns")
    add(
        "--tag-encoding", metavar="NAME", help="the code page of these folders' old tags, or `auto`"
    )
    add("--covers", action=argparse.BooleanOptionalAction, help="store covers, as is the default")
    add("--scheduler", metavar="ADDRESS", help="fingerprint on this Dask cluster")
    add("-j", "--jobs", type=_count, metavar="COUNT", help="files at once; default: one a core")
    add("--version", action="version", version=f"export-db {__version__}")
    return parser


def _run(arguments: argparse.Namespace) -> int:
    from earmark.fingerprint.model import DEFAULT_MODEL
    from earmark_export.export import Request, export

    model = DEFAULT_MODEL if arguments.model == "default" else arguments.model
    encoding = arguments.tag_encoding
    request = Request(
        database=arguments.output,
        catalogue=arguments.catalogue or default_catalogue(arguments.output),
        folders=arguments.folders,
        forget=arguments.forget,
        model=None if model is None else Path(model).expanduser(),
        precision=arguments.precision,
        exclude=arguments.exclude,
        clear_excludes=arguments.clear_excludes,
        tag_encoding=encoding if encoding in (None, "auto") else check_encoding(encoding),
        covers=arguments.covers,
        scheduler=arguments.scheduler,
        jobs=arguments.jobs,
    )
    summary = export(request)
    for line in summary.lines(request.database):
        print(printable(line))
    if summary.written is None:
        sys.stdout.flush()
        raise EarmarkError(f"there is no music to export, so {request.database} was not written.")
    return 0


def _path(text: str) -> Path:
    if not text:  # as from an unset shell variable; Path would take it for this folder
        raise argparse.ArgumentTypeError("the path is empty")
    return Path(text).expanduser() if text.startswith(("~/", "~\\")) else Path(text)


def _count(text: str) -> int:
    if not text.isdecimal() or not 1 <= int(text) <= 1024:
        raise argparse.ArgumentTypeError("must be a whole number from 1 to 1024")
    return int(text)
