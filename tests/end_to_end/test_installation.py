"""The quick check of the wheel. `make test-install` does it in full, in new environments."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

CHECKOUT = Path(__file__).resolve().parents[2]
SOURCE_ROOTS = ("device", "model_export", "firmware_tools")
RUN_ENTRY_POINT = """
import sys, importlib.metadata, earmark
assert earmark.__file__.startswith(sys.argv[1]), earmark.__file__
points = importlib.metadata.distribution("earmark").entry_points
sys.exit(points["earmark"].load()(sys.argv[2:]))
"""


def test_the_wheel_is_whole_and_works_away_from_the_checkout(library, tmp_path):
    [wheel] = WheelBuilder(str(CHECKOUT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        packed = set(archive.namelist())
        archive.extractall(site := tmp_path / "site")

    sources = {
        path.relative_to(CHECKOUT / root).as_posix()
        for root in SOURCE_ROOTS
        for path in (CHECKOUT / root).glob("earmark*/**/[!.]*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    assert {"earmark/models/default.tflite"} <= sources <= packed
    assert any(name.endswith("LICENSE") for name in packed)

    arguments = ["identify", "--db", library.db, library.tunes[0].path]
    output = subprocess.check_output(
        [sys.executable, "-c", RUN_ENTRY_POINT, site, *arguments],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(site)},
        text=True,
    )
    assert library.tunes[0].title in output
