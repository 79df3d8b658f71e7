"""`earmark web`: serve the page."""

import argparse
import socket
from pathlib import Path

from earmark.config.document import locate
from earmark.config.loading import load_web_settings
from earmark.config.settings import WebSettings
from earmark.daemon.process import keep_heap_small, trim_heap
from earmark.web.access import Access
from earmark.web.albums import Albums
from earmark.web.daemon import Daemon
from earmark.web.routes import Site
from earmark.web.server import claim_port, serve


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument
    add("--socket", type=Path, metavar="PATH", help="the daemon's control socket")
    add("--config", type=Path, metavar="FILE", help="the configuration; flags override it")
    add("--host", help=f"the address to listen on (default: {WebSettings.host}, this machine only)")
    add("--port", type=int, help=f"default: {WebSettings.port}; 0 takes any free one")
    add("--password-file", type=Path, metavar="FILE", help="needed on any other address")
    add("--guests", action=argparse.BooleanOptionalAction, help="show Now playing to anyone")


def run(arguments: argparse.Namespace) -> int:
    keep_heap_small()
    trim_heap()  # of what importing has left
    flags = {key: getattr(arguments, key) for key in ("host", "port", "password_file", "guests")}
    settings = load_web_settings(arguments.config, flags)
    access = Access(settings)
    daemon = Daemon(arguments.socket or locate(arguments.config).socket)
    with claim_port(settings) as listener:
        print(f"The page is at {_url(settings.host, listener.getsockname()[1])}", flush=True)
        serve(Site(daemon, Albums(daemon), access), listener)
    return 0


def _url(host: str, port: int) -> str:
    if host in ("0.0.0.0", "::"):
        host = f"{socket.gethostname().partition('.')[0]}.local"
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
