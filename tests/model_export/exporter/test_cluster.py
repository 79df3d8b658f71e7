import os
import signal
import socket
import sys

import pytest

from earmark_export import intake
from earmark_export.workers import cluster
from tests.support.databases import snapshot


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path_factory.mktemp("dask")),
    ) as running:
        yield running


def test_a_cluster_gives_the_same_bytes_though_a_worker_is_killed(export, dask, monkeypatch):
    export.add(*range(10))
    (export.music / "empty.mp3").touch()
    export(export.music)
    local, record = snapshot(export.db), intake.record_examined
    victims = [dask.workers[0].pid]

    def kill_and_record(*arguments):
        if victims:
            os.kill(victims.pop(), signal.SIGKILL)
        return record(*arguments)

    def nothing_here(files, *_, **__):
        assert not files
        return iter([])

    monkeypatch.setattr(intake, "record_examined", kill_and_record)
    monkeypatch.setattr(cluster, "examine_here", nothing_here)
    export.db, export.catalogue = export.root / "db2", export.root / "catalogue2"
    export(export.music, "--scheduler", dask.scheduler_address)
    assert snapshot(export.db) == local and not victims
    assert "empty.mp3: empty" in export.out


def test_what_the_cluster_cannot_do_is_done_here(export, dask, monkeypatch, caplog):
    export.add(1, 2)
    monkeypatch.setattr(cluster, "__version__", "0.0.0")
    assert len(export(export.music, "--scheduler", dask.scheduler_address)) == 2
    assert "left 2 files to this machine" in caplog.text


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
    assert "earmark[cluster]" in export.err
