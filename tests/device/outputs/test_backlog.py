import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from earmark.outputs.backlog import Backlog
from tests.support import wait_until

FIXTURES = Path(__file__).parent / "fixtures"


def drain(backlog):
    payloads = []
    while batch := backlog.oldest(2):
        payloads += [message.payload for message in batch]
        backlog.remove(batch)
    return payloads


@given(st.lists(st.sampled_from(["put", "put", "save", "deliver", "restart"]), max_size=20))
def test_messages_leave_once_and_in_order_whatever_happens_between(steps):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "backlog")
        backlog, put, delivered = Backlog(path, limit=100), [], []
        for step in steps:
            if step == "put":
                put.append(str(len(put)))
                backlog.put(put[-1])
            elif step == "deliver" and (batch := backlog.oldest(2)):
                backlog.save()  # as the timer may, while the batch is on its way
                delivered += [message.payload for message in batch]
                backlog.remove(batch)
            else:
                backlog.save()
            if step == "restart":
                backlog = Backlog(path, limit=100)
            assert len(backlog) == len(put) - len(delivered)
        assert delivered + drain(backlog) == put


def test_a_message_that_waits_reaches_the_disk_by_itself(tmp_path):
    backlog = Backlog(tmp_path / "backlog", limit=10)
    backlog.put("late")
    wait_until(lambda: not backlog.unsaved)
    assert drain(Backlog(tmp_path / "backlog", limit=10)) == ["late"]


def test_prompt_delivery_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("earmark.outputs.backlog._SAVE_AFTER_S", 600)
    backlog = Backlog(tmp_path / "backlog", limit=10)
    backlog.put("prompt")
    assert drain(backlog) == ["prompt"]
    backlog.save()
    assert not list(tmp_path.iterdir())


def test_past_its_limit_the_oldest_are_dropped_and_counted(tmp_path):
    for path in (tmp_path / "backlog", None):
        backlog = Backlog(path, limit=3)
        for payload in "abcde":
            backlog.put(payload)
            backlog.save()
        assert (backlog.dropped, drain(backlog)) == (2, ["c", "d", "e"])


def test_messages_wait_in_memory_until_the_disk_works(tmp_path):
    backlog = Backlog(tmp_path / "state" / "backlog", limit=10)
    (tmp_path / "state").touch()
    backlog.put("kept")
    backlog.save()
    assert "Cannot write" in backlog.fault.problem
    (tmp_path / "state").unlink()
    backlog.save()
    assert backlog.fault.problem is None
    assert drain(Backlog(tmp_path / "state" / "backlog", limit=10)) == ["kept"]


def test_a_damaged_file_is_kept_and_replaced(tmp_path):
    (tmp_path / "backlog").write_bytes(b"scribble" * 100)
    backlog = Backlog(tmp_path / "backlog", limit=10)
    backlog.put("new")
    backlog.save()
    assert drain(Backlog(tmp_path / "backlog", limit=10)) == ["new"]
    assert (tmp_path / "backlog.damaged-1").read_bytes() == b"scribble" * 100


def test_version_1_opens(tmp_path):
    path = Path(shutil.copy(FIXTURES / "backlog-v1.sqlite", tmp_path))
    assert drain(Backlog(path, limit=10)) == ['{"first": "\u00e9"}', '{"second": 2}']


def test_a_future_format_is_named_and_left_alone(tmp_path):
    path = Path(shutil.copy(FIXTURES / "backlog-v1.sqlite", tmp_path))
    with closing(sqlite3.connect(path)) as disk:
        disk.execute("PRAGMA user_version = 2")
    before = path.read_bytes()
    backlog = Backlog(path, limit=10)
    backlog.put("new")
    backlog.save()
    assert "Update Earmark" in backlog.fault.problem
    assert drain(backlog) == ["new"]
    assert path.read_bytes() == before


def test_a_problem_goes_with_its_cause_though_nothing_more_is_sent(tmp_path, monkeypatch):
    monkeypatch.setattr("earmark.outputs.backlog._RETRY_S", 0.01)
    backlog = Backlog(tmp_path / "state" / "backlog", limit=10)
    (tmp_path / "state").touch()
    backlog.put("sent from memory")
    backlog.save()
    assert drain(backlog) == ["sent from memory"]
    assert backlog.fault.problem
    (tmp_path / "state").unlink()
    wait_until(lambda: not backlog.fault.problem)


def test_a_file_that_could_not_be_read_at_first_is_taken_up_later(tmp_path, monkeypatch):
    monkeypatch.setattr("earmark.outputs.backlog._RETRY_S", 0.01)
    earlier = Backlog(tmp_path / "earlier", limit=10)
    for payload in "abc":
        earlier.put(payload)
    earlier.save()
    (tmp_path / "backlog").mkdir()
    backlog = Backlog(tmp_path / "backlog", limit=10)
    backlog.put("d")
    assert drain(backlog) == ["d"]
    backlog.put("e")
    assert "Cannot read" in backlog.fault.problem
    with backlog._disk:
        (tmp_path / "backlog").rmdir()
        (tmp_path / "earlier").rename(tmp_path / "backlog")
    wait_until(lambda: not backlog.fault.problem)
    assert drain(backlog) == ["a", "b", "c", "e"]
