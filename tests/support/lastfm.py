"""Stands in for Last.fm, with the checks and the answers that its API documentation states."""

import hashlib
import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl

API_KEY, SECRET, SESSION = "a" * 32, "5ec7e7" * 5, "Sess-ion_Key"
KEY = f"{API_KEY}:{SECRET}:{SESSION}"
_TOKEN = "t0ken"


def failure(code, message, status=403):
    return status, {"error": code, "message": message}


class LastFm(HTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/2.0/"
        self.scrobbles, self.playing_now, self.methods, self.batches = [], [], [], []
        self.script = []  # (status, body) to answer with, before it behaves again
        self.daily_limit = 2800
        self.polls_before_consent = 2
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def titles(self):
        return [scrobble["track"] for scrobble in self.scrobbles]

    def answer(self, form):
        self.methods.append(form["method"])
        if self.script:
            return self.script.pop(0)
        # Names are in ASCII order, so artist[10] comes before artist[1].
        names = sorted(form.keys() - {"format", "callback", "api_sig"}, key=str.encode)
        signed = "".join(f"{name}{form[name]}" for name in names) + SECRET
        if form["api_key"] != API_KEY:
            return failure(10, "Invalid API key - You must be granted a valid key by last.fm")
        if form["api_sig"] != hashlib.md5(signed.encode()).hexdigest():
            return failure(13, "Invalid method signature supplied")
        if form["method"].startswith("auth."):
            return self._authorise(form)
        if form.get("sk") != SESSION:
            return failure(9, "Invalid session key - Please re-authenticate")
        if form["method"] == "track.scrobble":
            return self._scrobble(form)
        if form["method"] == "track.updateNowPlaying":
            self.playing_now.append(form["track"])
            return 200, {"nowplaying": {"ignoredMessage": {"code": "0", "#text": ""}}}
        if form["method"] == "user.getInfo":
            return 200, {"user": {"name": "lark"}}
        return failure(3, "Invalid Method - No method with that name in this package", 400)

    def _authorise(self, form):
        if form["method"] == "auth.getToken":
            return 200, {"token": _TOKEN}
        if form["token"] != _TOKEN:
            return failure(4, "Invalid authentication token supplied")
        if self.methods.count("auth.getSession") <= self.polls_before_consent:
            return failure(14, "This token has not been authorized")
        return 200, {"session": {"name": "lark", "key": SESSION, "subscriber": 0}}

    def _scrobble(self, form):
        batch = {}
        for name, value in form.items():
            if name.endswith("]"):
                field, _, at = name[:-1].partition("[")
                batch.setdefault(int(at), {})[field] = value
        complete = all({"artist", "track", "timestamp"} <= each.keys() for each in batch.values())
        if not (complete and 1 <= len(batch) <= 50):
            return failure(6, "Invalid parameters", 400)
        self.batches.append(len(batch))
        codes = [self._take(batch[at]) for at in range(len(batch))]
        answers = [{"ignoredMessage": {"code": str(code), "#text": ""}} for code in codes]
        counts = {"accepted": codes.count(0), "ignored": len(codes) - codes.count(0)}
        scrobble = answers if len(answers) > 1 else answers[0]
        return 200, {"scrobbles": {"scrobble": scrobble, "@attr": counts}}

    def _take(self, scrobble):
        if scrobble["artist"] == "Unknown Artist":
            return 1
        if int(scrobble["timestamp"]) < 1_000_000_000:
            return 3
        if len(self.scrobbles) >= self.daily_limit:
            return 5
        self.scrobbles.append(scrobble)
        return 0


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        is_form = self.headers["Content-Type"] == "application/x-www-form-urlencoded"
        is_call = self.path == "/2.0/" and is_form and form.get("format") == "json"
        status, reply = self.server.answer(form) if is_call else (404, "")
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(reply).encode())

    def log_message(self, *_):
        pass
