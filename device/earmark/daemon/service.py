"""Puts the daemon together, and runs its listening loop."""

import contextlib
import logging
import time
from collections.abc import Callable

from earmark.daemon import heap
from earmark.daemon.config.settings import Settings
from earmark.daemon.feed import Feed
from earmark.daemon.hearing import Hearing
from earmark.daemon.inbox import Inbox
from earmark.daemon.notifier import Notifier
from earmark.daemon.pause import PauseSwitch
from earmark.daemon.reloader import Reloader, resolved
from earmark.daemon.signals import Signals
from earmark.daemon.status import Status
from earmark.daemon.wiring import start_outputs
from earmark.database.reader import Database
from earmark.outputs.output import Output

_TURN_S = 0.2  # the longest that the loop waits for audio before it sees to everything else
_REPORT_EVERY_S = 0.5

log = logging.getLogger(__name__)


def serve(settings: Settings, feed: Feed, printer: Output, signals: Signals) -> None:
    """Listen until the audio ends or a signal says to stop."""
    with contextlib.ExitStack() as stack:
        # A second daemon must be refused before it can take the first one's place at the broker.
        if settings.socket:
            from earmark.daemon.control.socket_file import claim_socket

            door = stack.enter_context(claim_socket(settings.socket))
        inbox = Inbox()
        hearing = Hearing(feed, Database(resolved(settings.database)), settings)
        stack.callback(lambda: hearing.database.close())
        reloader = Reloader(settings.database, hearing, inbox)
        stack.callback(reloader.close)
        status = Status(settings, hearing, reloader)
        is_microphone = feed.health().kind == "microphone"
        switch = PauseSwitch(hearing, inbox, settings.state_folder if is_microphone else None)
        wiring = start_outputs(settings, status, switch, stack)
        hearing.outputs = wiring.outputs | {"stdout": printer}  # last, since it alone may raise
        if settings.socket:
            from earmark.daemon.control.commands import Commands
            from earmark.daemon.control.server import Server

            commands = Commands(settings, hearing, status, switch, reloader, wiring.history)
            server = stack.enter_context(contextlib.closing(Server(door, commands)))
            hearing.outputs = {"socket": server} | hearing.outputs
        notifier, logged = Notifier(), set[str]()

        def report() -> None:
            for problem in sorted(set(hearing.database.problems) - logged):
                logged.add(problem)
                log.warning(problem)
            notifier.show(status.summary())
            if wiring.report:
                wiring.report(status.brief())

        if is_microphone:
            log.info("listening for %d tracks as %s", len(hearing.database), settings.name)
        heap.give_back()
        notifier.ready()
        try:
            _loop(hearing, inbox, reloader, signals, notifier, report)
        finally:
            notifier.stopping()
            inbox.close()
            hearing.end_play()
            report()


def _loop(
    hearing: Hearing,
    inbox: Inbox,
    reloader: Reloader,
    signals: Signals,
    notifier: Notifier,
    report: Callable[[], None],
) -> None:
    next_report = 0.0
    while not signals.stop and hearing.step(_TURN_S):
        notifier.feed_watchdog()  # from here alone, so that a stuck loop gets the daemon restarted
        if signals.reload:
            signals.reload = False
            reloader.reload_in_background()
        if inbox.run_waiting() or time.monotonic() >= next_report:
            next_report = time.monotonic() + _REPORT_EVERY_S
            report()
