"""Servers of audio on loopback: a real Icecast, and a web server that answers as a test says."""

import base64
import contextlib
import http.server
import os
import re
import socket
import threading

import pytest

from tests.support import need
from tests.support.broker import HOST, free_port
from tests.support.server import Server


class Icecast(Server):
    def __init__(self, folder):
        super().__init__(folder)
        self.port = free_port()
        self.url = f"http://{HOST}:{self.port}/live"

    def start(self):
        # It refuses to run as root. Its queue is long, since a test sends faster than real time.
        owner = "<changeowner><user>nobody</user><group>nogroup</group></changeowner>"
        (config := self.folder / "icecast.xml").write_text(f"""<icecast>
            <limits><queue-size>9000000</queue-size><burst-size>4000000</burst-size>
                <source-timeout>600</source-timeout></limits>
            <authentication><source-password>source</source-password></authentication>
            <listen-socket><port>{self.port}</port><bind-address>{HOST}</bind-address>
            </listen-socket>
            <paths><logdir>/dev</logdir><webroot>/usr/share/icecast2/web</webroot>
                <adminroot>/usr/share/icecast2/admin</adminroot></paths>
            <logging><accesslog>-</accesslog><errorlog>-</errorlog></logging>
            <security>{owner if os.geteuid() == 0 else ""}</security>
        </icecast>""")
        command = [need("icecast2"), "-c", config]
        self._launch(command, family=socket.AF_INET, address=(HOST, self.port))

    @contextlib.contextmanager
    def broadcasting(self, media_type):
        """The studio's connection, for as long as the mount is on the air."""
        login = base64.b64encode(b"source:source").decode()
        request = f"PUT /live HTTP/1.1\r\nAuthorization: Basic {login}\r\nIce-Name: Test\r\n"
        with socket.create_connection((HOST, self.port), timeout=60) as studio:
            studio.sendall(f"{request}Content-Type: {media_type}\r\n\r\n".encode())
            assert b"200" in studio.recv(999)
            yield studio


@pytest.fixture
def icecast(tmp_path_factory):
    icecast = Icecast(tmp_path_factory.mktemp("icecast"))
    try:
        icecast.start()
        yield icecast
    finally:
        icecast.stop()


class Site(http.server.ThreadingHTTPServer):
    """`pages` maps a path to a file's bytes, or to a function that writes the whole response."""

    def __init__(self, tls=None):
        super().__init__((HOST, 0), _Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://{HOST}:{self.server_port}"
        self.pages, self.requests, self.has_ranges = {}, [], False

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append((self.path, self.headers))
        page = self.server.pages.get(self.path.partition("?")[0])
        with contextlib.suppress(ConnectionError):
            if page is None:
                self.send_error(404)
            elif callable(page):
                page(self)
            else:
                self.send_file(page)

    def send_file(self, data, *, most=None):
        wanted = self.server.has_ranges and re.match(r"bytes=(\d+)-", self.headers["Range"] or "")
        data = data[int(wanted[1]) :] if wanted else data
        self.send_response(206 if wanted else 200)
        self.send_header("Content-Length", len(data))
        if self.server.has_ranges:
            self.send_header("Accept-Ranges", "bytes")
        self.end_headers()
        self.wfile.write(data[:most])

    def log_message(self, *_):
        pass
