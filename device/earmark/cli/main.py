"""Finds the subcommand, and imports only its module: the daemon pays for every import."""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Callable, Sequence

from earmark import __version__
from earmark.errors import EarmarkError, explain
from earmark.text import printable

EXIT_NO_MATCH = 1
EXIT_ERROR = 2
_EXIT_INTERRUPTED = 130
_EXIT_BROKEN_PIPE = 141

# Each module has `add_arguments(parser, command)` and `run(arguments) -> exit status`.
COMMANDS = {
    "identify": ("identify", "name the track in each clip"),
    "listen": ("listen", "announce each play from a microphone, a file, a pipe or a URL"),
    "devices": ("devices", "list the audio inputs"),
    "now": ("control", "show what the daemon hears now"),
    "status": ("control", "show the daemon's health"),
    "watch": ("control", "follow the daemon's events"),
    "pause": ("control", "stop listening for now"),
    "resume": ("control", "listen again"),
    "reload": ("control", "make the daemon open its database again"),
    "learn": ("learn", "learn a record by playing it"),
    "history": ("history", "list past plays"),
    "report": ("history", "add up a period's plays by track, artist or album"),
    "lastfm": ("lastfm", "let Earmark scrobble to a Last.fm account"),
    "web": ("web", "serve the page: now playing, the history and the collection"),
    "db": ("db", "describe, list or verify a database"),
    "doctor": ("doctor", "check this device, and say how to mend it"),
    "describe": ("describe", "find the tempo, beats, key and chords of any music"),
    "similar": ("similar", "find library tracks that sound like a file"),
}


def run_command(program: str, command: Callable[[], int]) -> int:
    """Call `command` and return its exit status. Call this before numpy is imported."""
    # Our matrices are small: BLAS threads would only spin, and cost memory.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(variable, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    try:
        status = command()
        sys.stdout.flush()
    except KeyboardInterrupt:
        return _EXIT_INTERRUPTED
    except BrokenPipeError:
        _discard_stdout()
        return _EXIT_BROKEN_PIPE
    except (EarmarkError, OSError) as error:
        for line in f"{program}: {explain(error)}".split("\n"):
            print(printable(line), file=sys.stderr)
        try:
            sys.stdout.flush()
        except OSError:
            _discard_stdout()
        return EXIT_ERROR
    return status


def _discard_stdout() -> None:
    """Or Python would flush it again at exit, and fail with words and a status of its own."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main(argv: Sequence[str] | None = None) -> int:
    return dispatch("earmark", "An offline music recogniser.", "earmark.cli", COMMANDS, argv)


def dispatch(
    program: str,
    description: str,
    package: str,
    commands: dict[str, tuple[str, str]],
    argv: Sequence[str] | None,
) -> int:
    """Run one of `commands`, which maps each name to its module in `package` and its summary."""
    words = list(sys.argv[1:] if argv is None else argv)

    def parse_and_run() -> int:
        parser = argparse.ArgumentParser(prog=program, description=description)
        parser.add_argument("--version", action="version", version=f"{program} {__version__}")
        subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
        for name, (module_name, summary) in commands.items():
            subparser = subparsers.add_parser(name, help=summary, description=summary)
            if words[:1] == [name]:
                module = importlib.import_module(f"{package}.{module_name}")
                module.add_arguments(subparser, name)
                subparser.set_defaults(run=module.run)
        arguments = parser.parse_args(words)
        return arguments.run(arguments)

    return run_command(program, parse_and_run)
