"""What every command does before it starts and after it fails."""

import io
import os
import sys
from collections.abc import Callable

from earmark.errors import EarmarkError
from earmark.text import printable

EXIT_NO_MATCH = 1
EXIT_ERROR = 2
_EXIT_INTERRUPTED = 130
_EXIT_BROKEN_PIPE = 141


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
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or exit would flush again
        return _EXIT_BROKEN_PIPE
    except (EarmarkError, OSError) as error:
        for line in f"{program}: {error}".split("\n"):
            print(printable(line), file=sys.stderr)
        return EXIT_ERROR
    return status
