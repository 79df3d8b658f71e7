"""Events to feed an output, and the peers that receive what it sends."""

import json
import re
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

from paho.mqtt.client import CallbackAPIVersion, Client

from earmark.events import Ended, Started, Track
from tests.support import wait_until

TOKEN = "0123abcd-test-token"


def track(title="Amber", artist="The Larks", album="Dawn", duration=200.0, **tags):
    return Track(f"id-{title}", title, artist, album, duration, f"music/{title}.flac", **tags)


def play(title="Amber", *, played=180.0, ended="2026-01-31T20:18:05Z", **tags):
    """A play's two events. It ends 185 s after it began."""
    name, playing = f"play-{title}", track(title, **tags)
    return (
        Started(name, "2026-01-31T20:15:02Z", 12.0, playing, 2.0, 1.0, 0.99, 10.0),
        Ended(name, ended, 195.0, playing, played, 10.0),
    )


def feed(output, *plays):
    for events in plays:
        for event in events:
            output.handle(event)


class Subscriber:
    """Plain paho, subscribed to everything by the time it is made."""

    def __init__(self, broker, client_id="", *, clean_session=True):
        self.messages = []
        self.client = Client(CallbackAPIVersion.VERSION2, client_id, clean_session)
        subscribed = threading.Event()
        self.client.on_message = lambda _c, _u, message: self.messages.append(message)
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.connect(broker.host, broker.port)
        self.client.subscribe("#", qos=1)
        self.client.loop_start()
        assert subscribed.wait(60)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def texts(self, topic):
        return [message.payload.decode() for message in self.messages if message.topic == topic]

    def wait(self, topic, count=1):
        """The topic's payloads, once there are `count`."""
        wait_until(lambda: len(self.texts(topic)) >= count, topic)
        return self.texts(topic)


class ListenBrainz(HTTPServer):
    """Stands in for the real one, with the checks that its API documentation states."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.listens, self.playing_now, self.request_times = [], [], []
        self.script = []  # (status, body, headers) to answer with, before it behaves again
        self.headers = {}
        self.showing = None  # the title that the user's page has as playing
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def titles(self):
        return [listen["track_metadata"]["track_name"] for listen in self.listens]

    def answer(self, path, authorization, body):
        self.request_times.append(time.monotonic())
        if self.script:
            return self.script.pop(0)
        if path not in ("/1/submit-listens", "/1/playing-now/delete"):
            return 404, {"code": 404, "error": "Not found"}, {}
        if authorization != f"Token {TOKEN}":
            return 401, {"code": 401, "error": "Invalid authorization token."}, {}
        if path == "/1/playing-now/delete":
            sender = self.playing_now and self.playing_now[-1]["track_metadata"]["additional_info"]
            if self.showing and sender["submission_client"] != body["client"]:
                return 404, {"code": 404, "error": "No playing now listen found."}, {}
            self.showing = None
            return 200, {"status": "ok"}, self.headers
        kind, listens = body["listen_type"], body["payload"]
        most = {"single": 1, "playing_now": 1, "import": 1000}.get(kind, 0)
        if not (1 <= len(listens) <= most and all(_is_valid(each, kind) for each in listens)):
            return 400, {"code": 400, "error": "Invalid listen."}, {}
        (self.playing_now if kind == "playing_now" else self.listens).extend(listens)
        if kind == "playing_now":
            self.showing = listens[0]["track_metadata"]["track_name"]
        return 200, {"status": "ok"}, self.headers


def _is_valid(listen, kind):
    names = [listen["track_metadata"].get(key) for key in ("artist_name", "track_name")]
    at, details = listen.get("listened_at"), listen["track_metadata"].get("additional_info", {})
    ids = [details[key] for key in ("recording_mbid", "release_mbid") if key in details]
    return (
        all(isinstance(name, str) and name.strip() and "\0" not in name for name in names)
        and all(re.fullmatch(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", each) for each in ids)
        and len(json.dumps(listen)) <= 10_240
        and (at is None if kind == "playing_now" else type(at) is int and at >= 1_033_430_400)
    )


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status, reply, headers = self.server.answer(self.path, self.headers["Authorization"], body)
        self.send_response(status)
        for header in headers.items():
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(json.dumps(reply).encode())

    def log_message(self, *_):
        pass
