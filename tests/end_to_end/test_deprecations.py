"""The check that every other test is under."""

import subprocess
import sys

import pytest

LIBRARY = "import warnings\ndef old(): warnings.warn('gone soon', DeprecationWarning, stacklevel=2)"


@pytest.mark.parametrize(("package", "is_noted"), [("earmark_tools", True), ("other", False)])
def test_a_child_notes_only_what_earmark_causes(deprecation_log, tmp_path, package, is_noted):
    (tmp_path / package).mkdir()
    (tmp_path / "library.py").write_text(LIBRARY)
    (tmp_path / package / "__init__.py").write_text("import library; library.old()")
    subprocess.run([sys.executable, "-c", f"import {package}"], cwd=tmp_path, check=True)
    assert (deprecation_log.exists() and "gone soon" in deprecation_log.read_text()) == is_noted
    deprecation_log.unlink(missing_ok=True)


def test_in_this_process_it_is_an_error():
    library = {}
    exec(LIBRARY, library)
    with pytest.raises(DeprecationWarning):
        exec("old()", {"__name__": "earmark.audio", "old": library["old"]})
