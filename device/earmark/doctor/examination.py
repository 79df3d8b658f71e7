"""Runs every check in turn. One that fails never stops the rest."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path

from earmark import paths
from earmark.config.document import Table, locate
from earmark.config.loading import find_config, load_settings
from earmark.config.settings import MicrophoneSettings, Settings
from earmark.control import client
from earmark.control.protocol import Message
from earmark.doctor import checks
from earmark.doctor.checks import Finding
from earmark.errors import EarmarkError, explain


class Examination:
    """What a flag names is tried afresh. Of the rest, a running daemon's own view is taken."""

    def __init__(self, config: Path | None, flags: Table, *, seconds: float) -> None:
        self._config = config or find_config()
        self._flags = flags
        self._seconds = seconds
        self._settings: Settings | None = None
        self._socket = flags["socket"] or paths.default_socket()
        self._status: Message | None = None

    def __iter__(self) -> Iterator[tuple[str, Finding]]:
        steps: dict[str, Callable[[], Finding]] = {
            "configuration": self._configuration,
            "daemon": self._daemon,
            "microphone": self._microphone,
            "runtime": checks.check_runtime,
            "database": lambda: checks.check_databases(self._databases()),
            "broker": self._broker,
            "clock": checks.check_clock,
            "headroom": lambda: checks.check_headroom(self._databases()),
        }
        for name, check in steps.items():
            try:
                finding = check()
            except (EarmarkError, OSError) as error:
                finding = Finding("failed", explain(error))
            yield name, finding

    def _configuration(self) -> Finding:
        path = self._config
        if path == paths.SERVICE_CONFIG and not os.access(path, os.R_OK):
            return Finding("warning", f"This user may not read {path}. Run this with sudo.")
        # systemd takes the service's credentials from beside its configuration.
        credentials = path.parent if path and path == paths.SERVICE_CONFIG else None
        self._settings = load_settings(path, self._flags, credentials=credentials)
        if self._settings.socket != paths.own_socket():
            self._socket = self._settings.socket
        return Finding("ok", f"{path} is valid." if path else "There is no file: defaults apply.")

    def _daemon(self) -> Finding:
        try:
            status = self._status = client.request(self._socket, {"command": "status"})
        except client.NoDaemonError as error:
            return Finding("skipped", str(error))
        running = f"Version {status['version']} is running."
        if status["paused"]:
            return Finding("warning", f"{running} It is paused: run `earmark resume`.")
        return Finding(
            "ok" if status["ok"] else "warning", " ".join([running, *status["problems"]])
        )

    def _microphone(self) -> Finding:
        if self._status and not self._status["paused"] and not self._flags["microphone.device"]:
            readings = checks.poll_daemon(self._socket, self._seconds)
        elif self._status and not self._flags["microphone.device"]:
            return Finding("skipped", "Listening is paused. To try it anyway, give --device.")
        elif self._settings and self._settings.input and not self._flags["microphone.device"]:
            return Finding("skipped", "The input is a stream, which only a running daemon opens.")
        else:
            chosen = MicrophoneSettings(device=self._flags["microphone.device"])
            settings = self._settings.microphone if self._settings else chosen
            readings = checks.record(settings, self._seconds)
        return checks.check_microphone(readings)

    def _databases(self) -> list[Path]:
        if self._flags["database"]:
            return [self._flags["database"], *self._flags["other_databases"]]
        if status := self._status:
            return [
                Path(each["folder"]) for each in status.get("databases") or [status["database"]]
            ]
        return locate(self._config).databases() if self._settings else [paths.default_database()]

    def _broker(self) -> Finding:
        if self._status and "mqtt" in self._status["outputs"] and not self._flags["mqtt.url"]:
            return checks.judge_broker(self._status["outputs"]["mqtt"])
        if not self._settings:
            return Finding("skipped", "This needs the configuration.")
        return checks.check_broker(self._settings.mqtt)
