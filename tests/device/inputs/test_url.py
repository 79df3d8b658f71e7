"""Files, playlists, HLS and live streams over HTTP, from a server that misbehaves on request."""

import base64
import contextlib
import itertools
import ssl
import subprocess
import threading
import time
from pathlib import Path

import av
import numpy as np
import pytest
import soxr
from hypothesis import given
from hypothesis import strategies as st

from earmark.cli.main import main
from earmark.errors import EarmarkError
from earmark.inputs import download, playlists, url
from earmark.inputs.url import UrlInput
from earmark.units import RATE_HZ
from earmark_tools.tunes import tune
from tests.support import need, wait_until
from tests.support.daemon import Daemon, summarise
from tests.support.encoding import encode, likeness, save
from tests.support.history import Run
from tests.support.stations import Site

MUSIC, OTHER = tune(1, seconds=6), tune(2, seconds=6)
MP3 = encode(MUSIC, "mp3", rate_hz=44_100, id3v2_version="0", write_xing="0")
SHOUTCAST = b"ICY 200 OK\r\nicy-name: Test\r\ncontent-type: audio/mpeg\r\n\r\n"


@pytest.fixture
def site():
    with Site() as site:
        yield site


def hear(address, *, until=lambda source, heard_s: False):
    """The samples, and the time that was missed, up to the end or until the condition holds."""
    chunks, deadline = [], time.monotonic() + 60
    with contextlib.closing(UrlInput(address)) as source:
        while chunk := source.read(0.02):
            chunks.append(chunk)
            if until(source, sum(len(each.samples) for each in chunks) / RATE_HZ):
                break
            assert time.monotonic() < deadline, source.health()
    return np.concatenate([each.samples for each in chunks]), sum(each.missed_s for each in chunks)


def assert_is(heard, music):
    assert len(heard) == pytest.approx(len(music), abs=0.3 * RATE_HZ)
    assert likeness(heard, music, most_lag=1500) > 0.9


def raw(response):
    return lambda request: request.wfile.write(response)


def redirect(place):
    return raw(f"HTTP/1.0 302 Found\r\nLocation: {place}\r\n\r\n".encode())


def in_turn(*pages):
    """One for each request, and then the last for ever."""
    turns = itertools.chain(pages, itertools.repeat(pages[-1]))
    return lambda request: (
        page(request) if callable(page := next(turns)) else request.send_file(page)
    )


@pytest.mark.parametrize("has_ranges", [False, True])
@pytest.mark.parametrize("kind", ["mp3", "aac", "vorbis", "flac-16", "wav-16"])
def test_a_file_is_heard_once_and_ends(site, kind, has_ranges):
    site.has_ranges, site.pages["/a%20b%C3%A9"] = has_ranges, encode(MUSIC, kind, rate_hz=44_100)
    heard, missed_s = hear(f"{site.url}/a bé")
    assert_is(heard, MUSIC)
    assert not missed_s


def test_a_file_in_chunks_ends(site):
    head = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"
    site.pages["/"] = raw(head + b"%x\r\n%s\r\n0\r\n\r\n" % (len(MP3), MP3))
    assert_is(hear(site.url)[0], MUSIC)


def in_chunks_that_break_off(data):
    head = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"
    return raw(head + b"%x\r\n%s\r\n" % (len(data), data))


def test_a_station_in_chunks_that_does_not_name_itself_is_opened_again(site):
    later = in_chunks_that_break_off(encode(OTHER, "mp3", rate_hz=44_100))
    gone = raw(b"HTTP/1.0 404 Not Found\r\n\r\n")
    site.pages["/"] = in_turn(in_chunks_that_break_off(MP3), gone, later)
    heard, missed_s = hear(site.url, until=lambda source, _: source.health().reopened == 2)
    assert len(heard) > 10 * RATE_HZ
    assert missed_s


def test_a_file_in_chunks_that_breaks_off_is_not_heard_twice(site):
    site.pages["/"] = in_chunks_that_break_off(MP3)
    with pytest.raises(EarmarkError, match="the file broke off"):
        hear(site.url, until=lambda _, heard_s: heard_s > 7)


def test_a_file_misses_nothing_before_it_begins(site, library, tmp_path):
    with Run(tmp_path) as long_ago:
        long_ago.wait(1)
    (lock := tmp_path / "checkpoint.lock").unlink()

    def once_the_journal_has_started(request):
        wait_until(lock.exists)
        request.send_file(encode(library.tunes[0].clip(0, 6)))

    site.pages["/"] = once_the_journal_has_started
    flags = ["--db", str(library.db), "--history", "--state-folder", str(tmp_path)]
    assert main(["listen", "--input", site.url, *flags]) == 0
    with Run(tmp_path, live=False) as run:
        assert [what for _, what, _ in run.story()] == ["Amber"]


def broken_off(share):
    return lambda request: request.send_file(MP3, most=round(share * len(MP3)))


@pytest.mark.parametrize("has_ranges", [False, True])
def test_a_file_that_breaks_off_goes_on_from_there(site, has_ranges, monkeypatch):
    monkeypatch.setattr(download, "_RESUME_WAITS_S", (0, 0.01))
    site.has_ranges = has_ranges
    site.pages["/"] = broken_off(0.3) if has_ranges else in_turn(broken_off(0.5), MP3)
    assert_is(hear(site.url)[0], MUSIC)


def test_a_file_that_cannot_be_finished_is_an_error_and_is_not_begun_again(site, monkeypatch):
    monkeypatch.setattr(download, "_RESUME_WAITS_S", (0, 0.01))
    site.pages["/"] = broken_off(0.8)
    with pytest.raises(EarmarkError, match="closed the connection before the end"):
        hear(site.url)


@pytest.mark.parametrize(
    "text",
    [
        "{0}/a\n{0}/b",
        "#EXTM3U\r\n#EXTINF:-1,Café\r\n  a \r\n\r\n/b\r\n",
        "[Playlist]\nFile2={0}/b\nTitle1=x\nfile1 = {0}/a\nNumberOfEntries=2\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_playlists_entries_are_heard_in_turn(site, text, encoding):
    site.pages = {"/a": encode(MUSIC), "/b": encode(OTHER), "/list": redirect("/tune-in")}
    site.pages["/tune-in"] = text.format(site.url).encode(encoding)
    assert_is(hear(f"{site.url}/list")[0], np.concatenate([MUSIC, OTHER]))


def test_a_saved_playlist_leads_to_the_mirror_that_works(site, tmp_path):
    site.pages["/live"] = raw(SHOUTCAST + MP3)
    (path := tmp_path / "listen.m3u").write_text(f"{site.url}/gone\n{site.url}/live\n")
    heard, _ = hear(path, until=lambda _, heard_s: heard_s > 10)
    assert likeness(heard[: 5 * RATE_HZ], MUSIC[: 5 * RATE_HZ], most_lag=1500) > 0.9


def test_a_stream_that_drops_refuses_and_stalls_is_opened_again(site, monkeypatch):
    monkeypatch.setattr(download, "TIMEOUT_S", 1)
    monkeypatch.setattr(url, "_FIRST_RETRY_S", 0.1)
    seen, times, done = [], [], threading.Event()
    pages = in_turn(
        raw(SHOUTCAST + MP3[333:]),
        *[raw(b"HTTP/1.0 404 Not Found\r\n\r\n")] * 2,
        lambda request: (request.wfile.write(SHOUTCAST), done.wait(60)),
        lambda request: (request.wfile.write(SHOUTCAST + MP3), done.wait(60)),
    )
    site.pages["/"] = lambda request: (times.append(time.monotonic()), pages(request))

    def is_back(source, heard_s):
        seen.append(source.health())
        return heard_s > 10

    _, missed_s = hear(site.url, until=is_back)
    done.set()
    problems = " ".join({each.problem or "" for each in seen})
    assert all(cause in problems for cause in ("closed the connection", "404", "nothing came"))
    assert {"absent", "stalled"} <= {each.state for each in seen}
    assert (seen[-1].kind, seen[-1].problem, seen[-1].reopened) == ("stream", None, 1)
    assert all(np.diff(times)[:4] >= [0.1, 0.2, 0.4, 1.8]) and missed_s > 2


def test_a_server_that_is_down_at_the_start_is_waited_for(site):
    site.pages["/"] = in_turn(raw(b""), raw(b"HTTP/1.0 503 Busy\r\n\r\n"), MP3)
    heard, missed_s = hear(site.url)
    assert_is(heard, MUSIC)
    assert not missed_s  # or --start would not be the time of the first sample


def segmented(folder, music, **options):
    """The files of an HLS stream, as FFmpeg cuts it."""
    options = {"hls_time": "1", "hls_list_size": "0", **options}
    with av.open(str(folder / "media.m3u8"), "w", format="hls", options=options) as output:
        stream = output.add_stream("aac", 44_100, layout="mono")
        samples = soxr.resample(music, RATE_HZ, 44_100)[None]
        frame = av.AudioFrame.from_ndarray(samples, format="flt", layout="mono")
        frame.sample_rate, frame.pts = 44_100, 0
        output.mux([*stream.encode(frame), *stream.encode(None)])
    return {f"/audio/{path.name}": path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    "options", [{}, {"hls_segment_type": "fmp4"}, {"hls_flags": "single_file"}], ids=str
)
def test_hls_is_heard_without_its_video(site, tmp_path, options):
    site.pages = segmented(tmp_path, MUSIC, **options)
    site.pages["/master"] = (
        b'#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=9,CODECS="avc1.4d,mp4a.40.2"\nfilm.m3u8\n'
        b'#EXT-X-STREAM-INF:BANDWIDTH=99,CODECS="mp4a.40.2"\naudio/media.m3u8\n'
    )
    assert_is(hear(f"{site.url}/master")[0], MUSIC)


def test_hls_may_change_its_format_at_a_discontinuity(site):
    site.pages = {"/a": encode(MUSIC, "adts", rate_hz=48_000, write_id3v2="1"), "/b": MP3}
    site.pages["/"] = b"#EXTM3U\n#EXTINF:6,\na\n#EXT-X-DISCONTINUITY\n#EXTINF:6,\nb\n#EXT-X-ENDLIST"
    heard, _ = hear(site.url)
    assert_is(heard[: len(MUSIC)], MUSIC)
    assert_is(heard[-len(MUSIC) :], MUSIC)


def test_live_hls_is_followed_through_an_outage_with_no_segment_twice(site, tmp_path):
    def window(first, last, end=""):
        head = f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXT-X-MEDIA-SEQUENCE:{first}\n"
        lines = (f"#EXTINF:1,\naudio/media{number}.ts\n" for number in range(first, last + 1))
        return (head + "".join(lines) + end).encode()

    site.pages = segmented(tmp_path, MUSIC)
    ended = window(2, 5, "#EXT-X-ENDLIST")
    site.pages["/"] = in_turn(window(0, 3), raw(b""), window(1, 4), raw(b""), ended)
    heard, _ = hear(site.url)
    fetched = [path for path, _ in site.requests if path.endswith(".ts")]
    assert fetched == [f"/audio/media{number}.ts" for number in range(1, 6)]
    assert len(heard) == pytest.approx(5 * RATE_HZ, abs=RATE_HZ / 2)


@pytest.mark.parametrize(
    "page",
    [
        "Location: {uri}",
        "#EXTM3U\n{uri}\n",
        "#EXTM3U\n{path}\n",
        "[playlist]\nFile1={uri}\n",
        "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\n{uri}\n",
        "#EXTM3U\n#EXTINF:6,\n{uri}\n#EXT-X-ENDLIST",
        "#EXTM3U\n#EXTINF:6,\nconcat:{path}\n#EXT-X-ENDLIST",
        '#EXTM3U\n#EXT-X-MAP:URI="{uri}"\n#EXTINF:6,\nx\n#EXT-X-ENDLIST',
        "ffconcat version 1.0\nfile {path}\n",
    ],
)
def test_nothing_that_a_server_sends_opens_a_local_file(site, tmp_path, page):
    path = save(tmp_path / "private.wav", MUSIC)
    text = page.format(path=path, uri=path.as_uri())
    site.pages["/"] = redirect(path.as_uri()) if page.startswith("Location") else text.encode()
    with pytest.raises(EarmarkError, match=r"only http|404|not an audio file"):
        hear(site.url, until=lambda _, heard_s: heard_s)


@pytest.mark.parametrize(
    ("page", "cause"),
    [
        (None, "404 Not Found"),
        (raw(b"HTTP/1.0 401 No\r\n\r\n"), "Give its login"),
        (raw(b"HTTP/1.0 200 OK\r\n\r\n<html>Listen live!</html>"), "not an audio file"),
        (redirect("/"), "redirects more than"),
        (b"#EXTM3U\n/\n/\n", "more than 16 playlists"),
        (b"#EXTM3U\n", "names no stream"),
        (b"#EXTM3U\n" + b"#" * (3 << 20), "over 2 MiB"),
        (b"#EXTM3U\n#EXT-X-TARGETDURATION:soon", "malformed"),
        (b'#EXTM3U\n#EXT-X-KEY:METHOD=AES-128,URI="k"\nx\n#EXT-X-ENDLIST', "encrypted"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_no_wait_would_mend_is_an_error(site, page, cause):
    site.pages["/"] = page
    with pytest.raises(EarmarkError, match=cause):
        hear(site.url)


@given(st.lists(st.sampled_from([*"#:=@,\n\"-1a[/", "#EXT-X-", "STREAM-INF", "MAP", "BYTERANGE",
    "TARGETDURATION", "MEDIA-SEQUENCE", "URI", "File", "nan", "//"]), max_size=30))  # fmt: skip
def test_any_text_is_a_playlist_or_has_a_cause(words):
    for opening in ("", "#EXT-X-ENDLIST\n#EXT-X-"):
        with contextlib.suppress(EarmarkError):
            assert playlists.parse(opening + "".join(words), url="http://127.0.0.1/")


def test_a_login_goes_to_its_own_server_alone(site):
    with Site() as other:
        site.pages = {"/": redirect("/list"), "/list": f"{other.url}/a".encode()}
        other.pages["/a"] = MP3
        assert_is(hear(site.url.replace("//", "//me:p%40ss@"))[0], MUSIC)
    login = "Basic " + base64.b64encode(b"me:p@ss").decode()
    assert [headers["Authorization"] for _, headers in site.requests] == [login, login]
    assert [headers["Authorization"] for _, headers in other.requests] == [None]


@pytest.mark.parametrize(
    "address",
    [
        "http://me:hunter2@{}/absent?token=hunter2",
        "http://{}/absent?user=me@example.org&password=hunter2",
        "http://me:hunter2/x@{}/",
        "http://me:[hunter2@{}/",
        "http://me:hunter2@{} x/",
        "rtsp://me:hunter2@{}/",
    ],
)
def test_no_error_shows_a_password(site, library, address, capsys):
    address = address.format(site.url.removeprefix("http://"))
    assert main(["listen", "--db", str(library.db), "--input", address]) == 2
    err = capsys.readouterr().err
    assert err and "hunter2" not in err


@pytest.mark.parametrize(
    ("address", "shown"),
    [
        ("http://me:hunter2@host:81/a.mp3?token=hunter2", "http://host:81/a.mp3"),
        ("http://me:hun@ter2@host/a.mp3", "http://host/a.mp3"),
        ("http://host/a@2x.mp3", "http://host/a@2x.mp3"),
        ("http://hunter2@host/a@2x.mp3", "http://host/a@2x.mp3"),
        ("http://host/a?user=me@example.org", "http://host/a"),
        ("http://me:hunter2@host:81/a@2x.mp3", "http://...2x.mp3"),
        ("http://me:hun@ter/2@host/a.mp3", "http://...host/a.mp3"),
        ("http://me:12/34@host/a.mp3", "http://...host/a.mp3"),
        ("http://host:81/a?token=hun@ter2", "http://..."),
        ("me:hunter2@host/a?from=http://b", "host/a"),
    ],
)
def test_an_address_is_shown_with_no_secret_and_no_wrong_host(address, shown):
    assert download.redacted(address) == shown


@pytest.mark.parametrize(
    ("page", "role"),
    [("#EXTM3U\n/a\n{}\n", "entry"), ("#EXTM3U\n/a\n{}\n#EXT-X-ENDLIST", "segment")],
)
def test_what_a_playlist_lacks_is_named(site, page, role):
    missing = site.url.replace("//", "//me:hunter2@") + "/gone.mp3?token=hunter2"
    site.pages = {"/list": page.format(missing).encode(), "/a": MP3}
    with pytest.raises(EarmarkError) as raised:
        hear(f"{site.url}/list")
    assert str(raised.value) == (
        f"{site.url}/list: its {role} {site.url}/gone.mp3: the server answers 404 Not Found."
    )


def test_https_needs_a_certificate_that_is_trusted(tmp_path, monkeypatch):
    key, certificate = tmp_path / "key", tmp_path / "certificate"
    words = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext"
    names = ["subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([need("openssl"), *words.split(), *names], check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    with Site(tls) as site:
        site.pages["/"] = MP3
        with pytest.raises(EarmarkError, match="certificate is not trusted"):
            hear(site.url)
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        assert_is(hear(site.url)[0], MUSIC)


def test_a_configured_station_may_change_its_rate_between_songs(icecast, library, home):
    amber, birch = (each.clip(0, 20) for each in library.tunes[:2])
    address = icecast.url.replace("//", "//me:hunter2@")
    (home / "earmark.toml").write_text(f'input = "{address}.m3u"')
    with icecast.broadcasting("application/ogg") as studio:
        studio.sendall(encode(np.outer(amber, [1, 1]), "vorbis", rate_hz=44_100))
        with Daemon(home, "--db", library.db, "--config", home / "earmark.toml") as daemon:
            wait_until(lambda: daemon.events, "the first play")
            studio.sendall(encode(birch, "vorbis", rate_hz=22_050))
            wait_until(lambda: len(daemon.events) > 2, "the second play")
            status = daemon.ask("status")
            maps = Path(f"/proc/{daemon.process.pid}/maps").read_bytes()
    assert summarise(daemon.events)[::2] == [("started", "Amber"), ("started", "Birch")]
    assert (status["input"]["kind"], status["input"]["reopened"]) == ("stream", 0)
    assert b"libavcodec" not in maps
    stored = b"".join(path.read_bytes() for path in home.glob(".local/**/*") if path.is_file())
    assert stored and "hunter2" not in f"{status}{daemon.log}{stored}"
