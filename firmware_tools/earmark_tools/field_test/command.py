"""`earmark-tools field-test`: play music into the room, and score what is recognised."""

import argparse
import signal
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from earmark.config.settings import MicrophoneSettings
from earmark.database.reader import Database
from earmark.events import utc_now
from earmark.inputs.microphone import Recording
from earmark.search.calibration import Sensitivity
from earmark_tools.brokers import broker_from
from earmark_tools.field_test import programme, trials
from earmark_tools.field_test.arguments import add_arguments, check
from earmark_tools.field_test.report import console, files
from earmark_tools.field_test.results import Results
from earmark_tools.field_test.rigs.installed import InstalledRig
from earmark_tools.field_test.rigs.links import MqttLink, SocketLink
from earmark_tools.field_test.rigs.local import LocalRig
from earmark_tools.field_test.rigs.loudspeaker import Loudspeaker
from earmark_tools.field_test.rigs.microphone import RealAir
from earmark_tools.field_test.rigs.rig import Rig
from earmark_tools.field_test.rigs.simulated import SimulatedAir
from earmark_tools.field_test.sources import find_sources, sources_in

__all__ = ["add_arguments", "run"]


def run(arguments: argparse.Namespace) -> int:
    check(arguments)
    with ExitStack() as stack:
        database = stack.enter_context(Database(arguments.db))
        tracks = [database.track(index) for index in range(len(database))]
        known = find_sources(tracks, arguments.music)
        unknown = sources_in(arguments.unknown) if arguments.unknown else []
        rig = _open_rig(arguments, database, stack)
        files.prepare(arguments.output)
        schedule = programme.schedule(arguments.volumes, arguments.excerpts)
        music = programme.select(
            schedule, known, unknown, arguments.seed, seconds=arguments.seconds, rate_hz=rig.rate_hz
        )
        results = Results(
            time=utc_now(),
            listener=rig.description,
            simulated=arguments.simulate,
            database=database.id,
            device_database=rig.device_database,
            seed=arguments.seed,
            excerpt_seconds=arguments.seconds,
            planned=len(schedule),
        )
        try:
            console.announce(results)
            results.room = rig.measure_room(max(arguments.volumes))
            for trial in trials.perform(rig, music):
                results.trials.append(trial)
                files.write_json(results, arguments.output)  # in case PortAudio takes us down
                console.show_latest(results)
        except BaseException as error:
            results.stopped = str(error) or "interrupted."
            raise
        finally:
            with _uninterrupted():
                stack.close()  # silence first
                files.write_json(results, arguments.output)
                console.conclude(results, files.write_page(results, arguments.output))
    return 0


def _open_rig(arguments: argparse.Namespace, database: Database, stack: ExitStack) -> Rig:
    sensitivity: Sensitivity = arguments.sensitivity or "normal"
    if arguments.simulate:
        return LocalRig(SimulatedAir(arguments.seed), database, sensitivity)
    loudspeaker = stack.enter_context(closing(Loudspeaker(arguments.speaker)))
    if arguments.socket:
        return InstalledRig(loudspeaker, stack.enter_context(closing(SocketLink(arguments.socket))))
    if arguments.mqtt:
        link = MqttLink(broker_from(arguments), arguments.name)
        return InstalledRig(loudspeaker, stack.enter_context(closing(link)))
    microphone = stack.enter_context(Recording(MicrophoneSettings(device=arguments.microphone)))
    return LocalRig(RealAir(loudspeaker, microphone), database, sensitivity)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """An impatient second Ctrl-C must not cost the report."""
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
