"""Puts the daemon together, and runs its listening loop."""

import contextlib
import logging
import time
from collections.abc import Callable
from datetime import datetime
from functools import partial

from earmark.config.settings import Settings
from earmark.daemon import process
from earmark.daemon.learning import Learning
from earmark.daemon.loop import ListeningLoop
from earmark.daemon.pause import PauseSwitch
from earmark.daemon.process import Notifier, Signals
from earmark.daemon.reloader import Reloader
from earmark.daemon.status import Status
from earmark.daemon.tasks import TaskQueue
from earmark.daemon.wiring import start_journal, start_outputs
from earmark.errors import EarmarkError
from earmark.inputs.input import Input
from earmark.outputs.output import Daemon, Output

_TURN_S = 0.2  # the longest that the loop waits for audio before it sees to everything else
_REPORT_EVERY_S = 0.5

log = logging.getLogger(__name__)


def serve(
    settings: Settings,
    source: Input,
    printer: Output,
    signals: Signals,
    *,
    start: datetime | None = None,
) -> None:
    """Listen until the audio ends or a signal says to stop. `start` dates the first sample."""
    with contextlib.ExitStack() as stack:
        # A second daemon must be refused before it can take the first one's place at the broker.
        if settings.socket:
            from earmark.control.server import claim_socket

            bound_socket = stack.enter_context(claim_socket(settings.socket))
        tasks = TaskQueue()
        reloader = stack.enter_context(contextlib.closing(Reloader(settings)))
        loop = ListeningLoop(source, reloader.databases(), settings, start)
        is_microphone = source.health().kind == "microphone"
        switch = PauseSwitch(loop, tasks, settings.state_folder if is_microphone else None)
        status = Status(settings, loop, reloader, switch)
        daemon = Daemon(
            settings, lambda: loop.databases, status.brief, status.level, switch.set_soon
        )
        outputs = start_outputs(daemon, stack)
        is_live = source.health().kind != "file"
        loop.journal = start_journal(settings, outputs, stack, start=start, live=is_live)
        if loop.journal:
            loop.journal.remind(loop.listener)
            outputs["history" if settings.history else "checkpoint"] = loop.journal
        if settings.socket and settings.state_folder:
            reload = partial(reloader.reload, changed_only=True)
            loop.learning = outputs["learning"] = Learning(daemon, settings.state_folder, reload)
            stack.callback(loop.learning.close)
        loop.outputs = outputs | {"stdout": printer}  # last, since it alone may raise
        if settings.socket:
            from earmark.control.server import Server
            from earmark.daemon.commands import Commands

            commands = Commands(settings, loop, status, switch, reloader)
            server = stack.enter_context(contextlib.closing(Server(bound_socket, commands)))
            loop.outputs = {"socket": server} | loop.outputs
        notifier, logged = Notifier(), set[str]()

        def report() -> None:
            for problem in sorted({*loop.databases.damage, *status.unsearchable()} - logged):
                logged.add(problem)
                log.warning("%s", problem)
            notifier.show(status.summary())
            brief = status.brief()
            for output in loop.outputs.values():
                output.report(brief)

        if is_microphone:
            log.info("listening for %d tracks as %s", len(loop.databases), settings.name)
        reloader.start(lambda databases: tasks.call(lambda: loop.swap(databases)))
        process.trim_heap()
        notifier.ready()
        try:
            _run(loop, tasks, reloader, signals, notifier, report)
        finally:
            notifier.stopping()
            tasks.close()
            loop.end_play()
            report()
        if source.health().kind == "file" and loop.databases.damage:  # nobody will ask its status
            raise EarmarkError("the database is damaged, so plays may have been missed.")


def _run(
    loop: ListeningLoop,
    tasks: TaskQueue,
    reloader: Reloader,
    signals: Signals,
    notifier: Notifier,
    report: Callable[[], None],
) -> None:
    next_report = 0.0
    while not signals.stop and loop.step(_TURN_S):
        notifier.feed_watchdog()  # from here alone, so that a stuck loop gets the daemon restarted
        if signals.reload:
            signals.reload = False
            reloader.reload_in_background()
        if tasks.run_waiting() or time.monotonic() >= next_report:
            next_report = time.monotonic() + _REPORT_EVERY_S
            report()
