"""What each request does."""

from collections.abc import Iterable

from earmark.config.settings import Settings
from earmark.control import protocol
from earmark.control.clips import Clips
from earmark.control.protocol import Message
from earmark.daemon.loop import ListeningLoop
from earmark.daemon.pause import PauseSwitch
from earmark.daemon.reloader import Reloader
from earmark.daemon.status import Status
from earmark.errors import EarmarkError

_NAMES = "now, status, history, report, watch, pause, resume, reload, learn or identify"


class Commands:
    def __init__(
        self,
        settings: Settings,
        loop: ListeningLoop,
        status: Status,
        switch: PauseSwitch,
        reloader: Reloader,
    ) -> None:
        self._clips = Clips(settings.sensitivity)
        self._loop = loop
        self._status = status
        self._switch = switch
        self._reloader = reloader

    def answer(self, request: Message) -> Message:
        command = request.get("command")
        for output in self._loop.outputs.values():
            if isinstance(command, str) and (answer := output.commands().get(command)):
                return answer(request)
        match command:
            case "now":
                return self._status.now()
            case "status":
                return self._status.full()
            case "history" | "report":
                raise EarmarkError("this daemon keeps no history. Start it with --history.")
            case "learn":
                raise EarmarkError(
                    "this daemon has nowhere to keep records. Give it --state-folder."
                )
            case "pause" | "resume":
                warning = self._switch.set(command == "pause")
                return {"paused": command == "pause", "kept": not warning, "warning": warning}
            case "reload":
                self._reloader.reload(changed_only=request.get("changed_only") is True)
                databases = self._loop.databases
                return {"database": {"id": databases.id or None, "tracks": len(databases)}}
            case "identify":
                return self.identify([protocol.encode(request)])
            case _:
                raise EarmarkError(f'"command" must be {_NAMES}')

    def identify(self, request: Iterable[bytes]) -> Message:
        """Answer a request that is still arriving, and has not been parsed."""
        return self._clips.identify(request, [each.folder for each in self._loop.databases.parts])

    def close(self) -> None:
        self._clips.close()
