"""A deprecation that Earmark's code causes fails the test, in its process or in any child."""

import os
import warnings
from pathlib import Path

import pytest

STARTUP = Path(__file__).with_name("startup")


@pytest.fixture(scope="session", autouse=True)
def deprecation_log(tmp_path_factory):
    log = tmp_path_factory.mktemp("deprecations") / "log"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("EARMARK_DEPRECATIONS", str(log))
        patch.setenv("PYTHONPATH", str(STARTUP), prepend=os.pathsep)
        yield log


@pytest.fixture(autouse=True)
def _fail_on_deprecations(deprecation_log):
    for category in (DeprecationWarning, PendingDeprecationWarning, FutureWarning):
        warnings.filterwarnings("error", category=category, module="earmark")
    yield
    if deprecation_log.exists():
        found = deprecation_log.read_text(encoding="utf-8")
        deprecation_log.unlink()
        pytest.fail(f"a child process used something deprecated:\n{found}", pytrace=False)
