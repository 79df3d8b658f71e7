import os
import signal
import socket
import sys

import pytest

from earmark_export import ingest
from earmark_export.workers import cluster
from tests.support.databases import snapshot


@pytest.fixture
def dask(tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        local_directory=str(tmp_path / "dask"),
    ) as running:
        yield running


def after_one_file(patch, action):
    record, actions = ingest.record_extracted, [action]

    def act_and_record(*arguments):
        while actions:
            actions.pop()()
        return record(*arguments)

    patch.setattr(ingest, "record_extracted", act_and_record)


def test_no_failure_of_a_cluster_costs_a_track(export, dask, monkeypatch, caplog):
    """One test, because a cluster is slow to start."""
    export.add(*range(10))
    (export.music / "empty.mp3").touch()
    export(export.music)
    local, on_cluster = snapshot(export.db), ["--scheduler", dask.scheduler_address]
    export.db, export.catalogue = export.root / "db2", export.root / "catalogue2"

    victim = dask.workers[0].pid
    with monkeypatch.context() as patch:
        after_one_file(patch, lambda: os.kill(victim, signal.SIGKILL))
        export(export.music, *on_cluster)
    with pytest.raises(ProcessLookupError):
        os.kill(victim, 0)
    assert "to this machine" not in caplog.text
    assert snapshot(export.db) == local and "empty.mp3: empty" in export.out

    export.add(10, 11)
    with monkeypatch.context() as patch:
        patch.setattr(cluster, "__version__", "0.0.0")
        assert len(export(*on_cluster)) == 12
    assert "left 2 files to this machine" in caplog.text

    export.add(*range(12, 20))
    with monkeypatch.context() as patch:
        patch.setattr(cluster, "CONNECT_S", 5)
        after_one_file(patch, dask.close)
        export(*on_cluster, status=2)
    assert "cannot use the Dask scheduler" in export.err
    assert len(export()) == 20 and len(export.decoded) < 8


def test_a_scheduler_that_does_not_answer_is_named(export, monkeypatch):
    pytest.importorskip("distributed")
    export.add(1)
    monkeypatch.setattr(cluster, "CONNECT_S", 0.2)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unheard.getsockname()[1]}"
        export(export.music, "--scheduler", address, status=2)
    assert f"cannot use the Dask scheduler at {address}" in export.err


def test_a_missing_dask_is_named(export, monkeypatch):
    export.add(1)
    monkeypatch.setitem(sys.modules, "distributed", None)
    export(export.music, "--scheduler", "unused", status=2)
    assert "pip install '.[cluster]'" in export.err
