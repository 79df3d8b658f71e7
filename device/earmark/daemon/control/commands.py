"""What each request does."""

from collections.abc import Callable, Iterable

from earmark.daemon import protocol
from earmark.daemon.config.settings import Settings
from earmark.daemon.control.clips import Clips
from earmark.daemon.hearing import Hearing
from earmark.daemon.pause import PauseSwitch
from earmark.daemon.protocol import Message
from earmark.daemon.reloader import Reloader
from earmark.daemon.status import Status
from earmark.errors import EarmarkError

_NAMES = "now, status, history, watch, pause, resume, reload or identify"


class Commands:
    def __init__(
        self,
        settings: Settings,
        hearing: Hearing,
        status: Status,
        switch: PauseSwitch,
        reloader: Reloader,
        history: Callable[[Message], Message] | None,
    ) -> None:
        self._clips = Clips(settings.sensitivity)
        self._hearing = hearing
        self._status = status
        self._switch = switch
        self._reloader = reloader
        self._history = history

    def answer(self, request: Message) -> Message:
        match request.get("command"):
            case "now":
                return self._status.now()
            case "status":
                return self._status.full()
            case "history" if self._history:
                return self._history(request)
            case "history":
                raise EarmarkError("this daemon keeps no history. Start it with --history.")
            case "pause" | "resume" as command:
                self._switch.set(command == "pause")
                return {"paused": command == "pause"}
            case "reload":
                database = self._reloader.reload()
                return {"database": {"id": database.id, "tracks": len(database)}}
            case "identify":
                return self.identify([protocol.encode(request)])
            case _:
                raise EarmarkError(f'"command" must be {_NAMES}')

    def identify(self, request: Iterable[bytes]) -> Message:
        """Answer a request that is still arriving, and has not been parsed."""
        return self._clips.identify(request, self._hearing.database.folder)

    def close(self) -> None:
        self._clips.close()
