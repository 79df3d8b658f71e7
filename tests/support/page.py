"""A real `earmark web`, a database with covers for it, and Chromium to look at it."""

import http.client
import io
import json
import subprocess
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest

from earmark.database.covers import cover_id
from earmark.database.reader import Database
from earmark_export.database.writer import Entry, write_database
from earmark_tools.demo_covers import draw_cover
from tests.support import databases, need
from tests.support.daemon import RAW, Daemon

PASSWORD = "côrrect horse"
MARKUP = '<img src=x onerror="document.title=1">&amp;</script><b>'


def jpeg(seed, title=""):
    draw_cover(seed, title).save(picture := io.BytesIO(), "JPEG")
    return picture.getvalue()


def retag(source, folder, changes, covers):
    """A copy of a database, with the fields in `changes` for each title."""
    with Database(source) as database:
        entries = []
        for index, track in enumerate(database.tracks()):
            count = int(database.starts[index + 1] - database.starts[index])
            changed = replace(track, **changes.get(track.title, {}))
            entries.append(Entry(changed, count, partial(database.rows, index, 0, count)))
        (model,) = databases.paths(source, "model")
        pictures = {cover_id(each): each for each in covers}
        write_database(folder, model=model.read_bytes(), tracks=entries, covers=pictures)
    return folder


@pytest.fixture(scope="session")
def covered(library, tmp_path_factory):
    """The library, with Amber on a red album, Birch in markup, and Cobalt on a blue one."""
    red, blue = jpeg(0), jpeg(3)
    changes = {
        "Amber": {"album": "Première", "cover": cover_id(red), "year": 1971},
        "Birch": {"title": MARKUP, "artist": f"={MARKUP}", "album": MARKUP},
        "Cobalt": {"album": "Crossings", "cover": cover_id(blue)},
    }
    db = retag(library.db, tmp_path_factory.mktemp("covered") / "db", changes, [red, blue])
    return SimpleNamespace(db=db, red=red, blue=blue)


def listening(folder, db, *flags):
    """A daemon with a history, which hears what it is fed."""
    words = ("--db", db, "--input", "-", *RAW, "--history", "--state-folder", folder, *flags)
    return Daemon(folder, *words)


class Web:
    """Beside a daemon whose folder is the same."""

    def __init__(self, folder, *flags, password=None, port=0, env=None):
        self._log = folder / "web.log"
        self._words = ["--socket", folder / "earmark.sock", "--port", str(port), *flags]
        self._env = env
        if password:
            (folder / "password").write_text(f"{password}\n")
            self._words += ["--password-file", folder / "password"]

    def __enter__(self):
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                ["earmark", "web", *self._words], stdout=subprocess.PIPE, stderr=log, env=self._env
            )
        line = self.process.stdout.readline().decode()
        assert line, self._log.read_text()
        self.url = line.split()[-1].rstrip("/")
        self.port = urlsplit(self.url).port
        return self

    def __exit__(self, *_):
        self.process.terminate()
        self.process.communicate(timeout=60)
        assert self._log.read_text() == ""

    @contextmanager
    def open(self, path, method="GET", body=None, **headers):
        """The response, unread. It comes from the page's own origin, unless `origin` is given."""
        headers = {
            name.replace("_", "-"): v for name, v in ({"origin": self.url} | headers).items()
        }
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)) as connection:
            connection.request(method, path, body, {k: v for k, v in headers.items() if v})
            with connection.getresponse() as response:
                yield response

    def ask(self, *arguments, **headers):
        with self.open(*arguments, **headers) as response:
            response.body = response.read()
        return response

    def json(self, *arguments, **headers):
        response = self.ask(*arguments, **headers)
        assert response.status == 200, response.body
        return json.loads(response.body)

    def sign_in(self, password=PASSWORD):
        return self.ask("/api/session", "POST", json.dumps({"password": password}))


def messages(stream):
    """The JSON of each server-sent event."""
    return (json.loads(line[5:]) for line in stream if line.startswith(b"data:"))


@contextmanager
def chromium():
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=need("chromium"))
        yield launched
        launched.close()


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def tab(browser):
    """The test fails if a script throws, or if the page breaks its own security policy."""
    faults, size = [], {"width": 800, "height": 500}  # with no GPU, each frame is dear
    with browser.new_context(locale="en-GB", reduced_motion="reduce", viewport=size) as context:
        context.set_default_timeout(60_000)
        page = context.new_page()
        page.on("pageerror", faults.append)
        page.on("console", lambda said: "Security Policy" in said.text and faults.append(said.text))
        yield page
    assert not faults
