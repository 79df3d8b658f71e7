"""What holds for every test. docs/development.md describes the fixtures."""

import os
import shutil
import signal
import sysconfig
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Set before numpy loads: the suite runs a process on each core, and BLAS threads would only spin.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["PATH"] = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
# A shell's background job ignores Ctrl-C, and the commands under test would inherit that.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)

pytest_plugins = [
    "tests.support.broker",
    "tests.support.deprecations",
    "tests.support.library",
    "tests.support.page",
    "tests.support.released",
    "tests.support.stations",
    "tests.support.virtual_room",
]
collect_ignore = ["train"]  # these need torch, so `make test-train` names them

settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.register_profile("thorough", settings.get_profile("quick"), max_examples=1000)
settings.load_profile("quick")

SHARED = Path(__file__).resolve().parents[2] / "shared"


def _move_home(patch, folder):
    for variable in ("HOME", "USERPROFILE", "XDG_RUNTIME_DIR"):
        patch.setenv(variable, str(folder))
    for variable in ("XDG_CONFIG_HOME", "XDG_DATA_HOME", "XDG_STATE_HOME"):
        patch.delenv(variable, raising=False)


def pytest_configure(config):
    """Collection and session fixtures get a home folder too. Caches last for the whole run."""
    folder, patch = tempfile.mkdtemp(prefix="earmark-"), pytest.MonkeyPatch()
    _move_home(patch, folder)
    patch.setenv("XDG_CACHE_HOME", folder)
    config.add_cleanup(lambda: shutil.rmtree(folder))
    config.add_cleanup(patch.undo)


@pytest.fixture(autouse=True)
def home():
    """An empty home folder, with a path short enough for a Unix socket."""
    with (
        tempfile.TemporaryDirectory(prefix="earmark-", ignore_cleanup_errors=True) as folder,
        pytest.MonkeyPatch.context() as patch,
    ):
        _move_home(patch, folder)
        yield Path(folder)


@pytest.fixture(scope="session")
def shared():
    """The folder of recordings and awkward files that lies beside the checkout."""
    if not (SHARED / "files").is_dir():
        pytest.skip("../shared is not beside the checkout")
    return SHARED


def _fail_skips_in_ci(report):
    if os.environ.get("CI") == "true" and report.skipped and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"In CI a skip is a failure. {report.longrepr[-1]}"
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return _fail_skips_in_ci((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return _fail_skips_in_ci((yield))
