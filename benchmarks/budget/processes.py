"""The daemon, a broker and a station, and what Linux says of them."""

import contextlib
import io
import os
import re
import shutil
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import soundfile

from earmark.control import client


class Usage(NamedTuple):
    resident_mb: float
    peak_mb: float
    descriptors: int
    threads: int
    cpu_s: float


def usage(pid: int) -> Usage:
    folder = Path(f"/proc/{pid}")
    lines = (folder / "status").read_text().splitlines()
    fields = {line.split(":")[0]: line.split()[1:] for line in lines}
    ticks = (folder / "stat").read_text().rpartition(")")[2].split()[11:13]

    def megabytes(*names: str) -> float:
        return sum(int(fields[name][0]) for name in names) * 1024 / 1e6

    return Usage(
        resident_mb=megabytes("VmRSS"),
        peak_mb=megabytes("VmHWM"),
        descriptors=len(list((folder / "fd").iterdir())),
        threads=int(fields["Threads"][0]),
        cpu_s=sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK"),
    )


def added_mb(child: int, *, parent: int) -> float:
    """A child's resident memory, less the pages of files that its parent maps too."""
    shared = set(re.findall(r" (/.*)", Path(f"/proc/{parent}/maps").read_text()))
    kilobytes, counted = 0, "Rss:"
    for line in Path(f"/proc/{child}/smaps").read_text().splitlines():
        name, value, *rest = line.split(maxsplit=5) if " " in line.strip() else (line, "")
        if not name.endswith(":"):  # a mapping's first line
            counted = "Anonymous:" if rest[-1] in shared else "Rss:"
        elif name == counted:
            kilobytes += int(value)
    return kilobytes * 1024 / 1e6


def wait_until(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + 300
    while not condition():
        if time.monotonic() > deadline:
            raise SystemExit(f"gave up waiting for {what}")
        time.sleep(0.1)


class Broker:
    def __init__(self, folder: Path) -> None:
        with socket.socket() as holder:
            holder.bind(("127.0.0.1", 0))
            port = holder.getsockname()[1]
        self.url = f"mqtt://127.0.0.1:{port}"
        self._config, self._log = folder / "mosquitto.conf", folder / "mosquitto.log"
        self._config.write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\nlog_type all\n")
        self.start()

    def start(self) -> None:
        program = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
        with self._log.open("a") as log:
            self._process = subprocess.Popen([program, "-c", self._config], stderr=log)

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def events_received(self) -> int:
        lines = self._log.read_text().splitlines()
        return sum("Received PUBLISH" in line and "/events'" in line for line in lines)


def start_station(recording: Path) -> str:
    """Serve a minute of the recording as an endless MP3 stream, and return its URL."""
    with soundfile.SoundFile(recording) as file:
        frames = file.read(60 * file.samplerate, dtype="float32")
        soundfile.write(minute := io.BytesIO(), frames, file.samplerate, format="MP3")
    server = socket.create_server(("127.0.0.1", 0))

    def broadcast() -> None:
        with server, server.accept()[0] as listener, contextlib.suppress(ConnectionError):
            listener.sendall(b"ICY 200 OK\r\nicy-name: budget\r\n\r\n")
            while True:
                listener.sendall(minute.getvalue())

    threading.Thread(target=broadcast, daemon=True).start()
    return f"http://127.0.0.1:{server.getsockname()[1]}/"


class Daemon:
    """Returns once the daemon has told its supervisor that it is ready."""

    def __init__(self, folder: Path, *flags: str | Path) -> None:
        self.socket, self._events = folder / "socket", folder / "events"
        (folder / "empty.toml").touch()
        command = [sys.executable, "-m", "earmark", "listen", "--json", "--history", *flags]
        command += ["--socket", self.socket, "--state-folder", folder]
        command += ["--config", folder / "empty.toml"]
        address = folder / "notify"
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notices:
            notices.bind(str(address))
            notices.settimeout(120)
            environment = os.environ | {"NOTIFY_SOCKET": str(address)}
            began = time.perf_counter()
            with self._events.open("w") as events:
                self.process = subprocess.Popen(
                    command, stdin=subprocess.PIPE, stdout=events, env=environment
                )
            while notices.recv(999) != b"READY=1":
                pass
            self.ready_s = time.perf_counter() - began
            self.ready_cpu_s = self.usage().cpu_s
        address.unlink()

    def usage(self) -> Usage:
        return usage(self.process.pid)

    def children(self) -> list[int]:
        tasks = Path(f"/proc/{self.process.pid}/task").glob("*/children")
        return [int(child) for task in tasks for child in task.read_text().split()]

    def usage_at_rest(self) -> Usage:
        """Leaves out what is open only for a moment, such as a client or a write to the history."""
        samples = [time.sleep(0.2) or self.usage() for _ in range(10)]
        return min(samples, key=lambda sample: sample.descriptors)

    def ask(self, command: str) -> dict[str, Any]:
        return client.request(self.socket, {"command": command}, timeout_s=300)

    def has_delivered(self) -> bool:
        mqtt = self.ask("status")["outputs"]["mqtt"]
        return mqtt["connected"] and not mqtt["backlog"]

    def events_printed(self) -> int:
        return len(self._events.read_text().splitlines())

    def stop(self) -> None:
        self.process.terminate()
        self.process.wait()
        self.process.stdin.close()
