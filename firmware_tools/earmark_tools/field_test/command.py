"""`earmark-tools field-test`: play music into the room, and score what is recognised."""

import argparse
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TypeVar

from earmark.config.settings import MicrophoneSettings
from earmark.database.reader import Database
from earmark.errors import EarmarkError
from earmark.events import utc_now
from earmark.inputs.microphone import Recording
from earmark.search.calibration import SENSITIVITIES, Sensitivity
from earmark.text import clock_time, printable
from earmark_tools.brokers import add_login_arguments, broker_from
from earmark_tools.field_test import excerpts, report, trials
from earmark_tools.field_test.device_rig import DeviceRig, MqttLink, SocketLink
from earmark_tools.field_test.local_rig import LocalRig, RealPath, SimulatedPath
from earmark_tools.field_test.loudspeaker import Loudspeaker
from earmark_tools.field_test.results import Results
from earmark_tools.field_test.trials import AFTER_S, BEFORE_S, Rig
from earmark_tools.field_test.verdict import advise, verdict

_Number = TypeVar("_Number", int, float)


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument
    add("--db", type=Path, required=True, help="the database folder")
    add("--music", type=Path, required=True, metavar="FOLDER", help="the music it was made from")
    add("-o", "--output", type=Path, required=True, metavar="FOLDER", help="for the report")

    add = parser.add_argument_group("what is played").add_argument
    add("--speaker", metavar="NAME", help="the output, or part of its name")
    add(
        "--volumes",
        type=_between(float, -60, 0),
        nargs="+",
        default=[0.0, -8.0, -16.0, -24.0],
        metavar="DB",
        help="from -60 to 0 (default: 0 -8 -16 -24)",
    )
    count_help = "library excerpts at each volume (default: 4)"
    add("--excerpts", type=_between(int, 1, 1000), default=4, metavar="COUNT", help=count_help)
    add("--seconds", type=_between(float, 3, 120), default=15.0, help="of each (default: 15)")
    unknown_help = "music that is not in the database (default: generated tunes)"
    add("--unknown", type=Path, metavar="FOLDER", help=unknown_help)
    add("--seed", type=_between(int, 0, 2**32), default=0, help="chooses the excerpts (default: 0)")

    group = parser.add_argument_group("who listens (default: this computer's microphone)")
    one = group.add_mutually_exclusive_group().add_argument
    one("--microphone", metavar="NAME", help="an input, as `earmark devices` lists it")
    one("--simulate", action="store_true", help="a synthetic room, with no hardware")
    one("--socket", type=Path, metavar="PATH", help="the daemon at this socket")
    one("--mqtt", metavar="URL", help="a device on this broker")
    group.add_argument("--name", help="which device, if the broker has several")
    group.add_argument("--sensitivity", choices=SENSITIVITIES, help="unless a device listens")
    add_login_arguments(parser)


def _check(arguments: argparse.Namespace) -> None:
    """Refuse a flag that would have no effect."""
    if arguments.name and not arguments.mqtt:
        raise EarmarkError("--name needs --mqtt.")
    if arguments.speaker and arguments.simulate:
        raise EarmarkError("--simulate plays nothing aloud: leave out --speaker.")
    if arguments.sensitivity and (arguments.mqtt or arguments.socket):
        raise EarmarkError("a device has its own sensitivity: leave out --sensitivity.")


def _between(kind: type[_Number], low: int, high: int) -> Callable[[str], _Number]:
    def number(text: str) -> _Number:
        if not low <= (value := kind(text)) <= high:
            raise argparse.ArgumentTypeError(f"must be from {low} to {high}")
        return value

    return number


def run(arguments: argparse.Namespace) -> int:
    _check(arguments)
    with ExitStack() as stack:
        database = stack.enter_context(Database(arguments.db))
        known = excerpts.find_sources(list(database.tracks()), arguments.music)
        unknown = excerpts.sources_in(arguments.unknown) if arguments.unknown else []
        rig = _open_rig(arguments, database, stack)
        report.prepare(arguments.output)
        schedule = excerpts.schedule(arguments.volumes, arguments.excerpts)
        music = excerpts.select(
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
            _announce(results)
            results.room = rig.measure_room(max(arguments.volumes))
            for trial in trials.perform(rig, music):
                results.trials.append(trial)
                report.write_json(results, arguments.output)  # in case PortAudio takes us down
                _show_latest(results)
        except BaseException as error:
            results.stopped = str(error) or "interrupted."
            raise
        finally:
            with _uninterrupted():
                stack.close()  # silence first
                report.write_json(results, arguments.output)
                _conclude(results, report.write_page(results, arguments.output))
    return 0


def _open_rig(arguments: argparse.Namespace, database: Database, stack: ExitStack) -> Rig:
    sensitivity: Sensitivity = arguments.sensitivity or "normal"
    if arguments.simulate:
        return LocalRig(SimulatedPath(arguments.seed), database, sensitivity)
    loudspeaker = stack.enter_context(closing(Loudspeaker(arguments.speaker)))
    if arguments.socket:
        return DeviceRig(loudspeaker, stack.enter_context(closing(SocketLink(arguments.socket))))
    if arguments.mqtt:
        link = MqttLink(broker_from(arguments), arguments.name)
        return DeviceRig(loudspeaker, stack.enter_context(closing(link)))
    microphone = stack.enter_context(Recording(MicrophoneSettings(device=arguments.microphone)))
    return LocalRig(RealPath(loudspeaker, microphone), database, sensitivity)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """An impatient second Ctrl-C must not cost the report."""
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _announce(results: Results) -> None:
    line = f"{results.planned} trials with {results.listener}"
    if not results.simulated:
        trial_s = BEFORE_S + results.excerpt_seconds + AFTER_S + 1
        line += f", in about {clock_time(results.planned * trial_s)}"
    print(printable(f"{line}. Ctrl-C stops, and keeps the results so far."), file=sys.stderr)


def _show_latest(results: Results) -> None:
    trial = results.trials[-1]
    outcome = trial.outcome if trial.seconds is None else f"{trial.outcome} in {trial.seconds} s"
    place = f"{len(results.trials):3}/{results.planned} {trial.volume_db:4g} dB"
    print(printable(f"{place}  {outcome:21} {trial.label}"), file=sys.stderr)


def _conclude(results: Results, page: Path) -> None:
    print(verdict(results))
    for advice in advise(results):
        print(f"- {advice.heading}. {advice.text}")
    print(printable(f"The report is {page}"), flush=True)
