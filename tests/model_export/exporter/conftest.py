import sys

import pytest

import earmark.audio.ffmpeg
import earmark.audio.sndfile  # noqa: F401 (imported once here, and not in each forked worker)
from earmark_export.catalogue import files
from tests.support.databases import tiny_model
from tests.support.exporting import Exporter


@pytest.fixture
def export(tmp_path, capsys, monkeypatch):
    """An exporter whose default model is a tiny one, and whose workers see this test's patches."""
    exporter = Exporter(tmp_path, capsys)
    exporter.music.mkdir()
    exporter.model.write_bytes(tiny_model())
    for module in ("earmark.fingerprint.model", "earmark_export.catalogue.settings"):
        monkeypatch.setattr(f"{module}.DEFAULT_MODEL", exporter.model)
    if sys.platform == "linux":
        monkeypatch.setattr("earmark_export.workers.pool.start_method", lambda: "fork")
    store = files.store_recording

    def note_and_store(catalogue, digest, *rest):
        exporter.decoded.append(digest)
        store(catalogue, digest, *rest)

    monkeypatch.setattr(files, "store_recording", note_and_store)
    return exporter
