"""Which code may know of which, and what the listening process pays for."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.outputs import TOKEN, ListenBrainz

CHECKOUT = Path(__file__).parents[2]
STAGES = ("audio", "fingerprint", "database", "search", "plays", "describe", "similar")
EDGES = ("cli", "config", "control", "daemon", "doctor", "inputs", "outputs", "web")
FORBIDDEN = {
    "device/earmark": ["earmark_export", "earmark_tools"],
    "model_export/earmark_export": ["earmark_tools"],
    **{f"device/earmark/{stage}": [f"earmark.{edge}" for edge in EDGES] for stage in STAGES},
}
HEAVY = {
    *("scipy", "sklearn", "torch", "numba"),
    *("tinytag", "mutagen", "chardet"),
    *("PIL", "matplotlib"),
    *("starlette", "uvicorn"),
    *("earmark_export", "earmark_tools"),
}
LIST_MODULES = """
import sys
from earmark.cli.main import main
status = main(sys.argv[1:])
print("modules:", *sys.modules)
sys.exit(status)
"""


def imports(path):
    """Those inside functions too."""
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", FORBIDDEN)
def test_no_import_points_back(folder):
    paths = list((CHECKOUT / folder).rglob("*.py"))
    assert paths
    forbidden = tuple(f"{name}." for name in FORBIDDEN[folder])
    assert not [(p, name) for p in paths for name in imports(p) if f"{name}.".startswith(forbidden)]


def test_the_listening_process_loads_no_heavy_library(library, broker, home):
    """With every output on, and through a whole play."""
    with ListenBrainz() as scrobbles:
        (home / "earmark.toml").write_text(
            f'database = "{library.db}"\nsocket = "socket"\nstate_folder = "state"\n'
            f'unrecognised = true\nhistory.enabled = true\nmqtt.url = "{broker.url}"\n'
            f'listenbrainz = {{url = "{scrobbles.url}", token = "{TOKEN}"}}\n'
        )
        words = ("listen", "--config", home / "earmark.toml", "--input", library.tunes[0].path)
        output = subprocess.check_output([sys.executable, "-c", LIST_MODULES, *words], text=True)
        scrobbles.shutdown()
    loaded = {name.partition(".")[0] for name in output.partition("modules:")[2].split()}
    assert scrobbles.titles() == [library.tunes[0].title]
    assert {"numpy", "paho", "sqlite3"} <= loaded
    assert not loaded & HEAVY
