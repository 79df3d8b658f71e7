"""Through the virtual loudspeaker, PortAudio and PyAudio."""

import json
import os
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from earmark.cli.main import main
from earmark.config.settings import MicrophoneSettings
from earmark.errors import EarmarkError
from earmark.inputs import capture
from earmark.inputs.capture import Device, choose, split_name
from earmark.inputs.microphone import MicrophoneInput, list_inputs
from tests.support import wait_until
from tests.support.daemon import Daemon, summarise
from tests.support.outputs import Subscriber

INPUTS = [
    Device("USB Audio: -", "hw:1,0", 1, 48_000, False),
    Device("USB Audio: -", "hw:2,0", 1, 48_000, False),
    Device("USB Phono: -", "hw:3,0", 2, 44_100, False),
    Device("sysdefault", "", 2, 48_000, False),
    Device("default", "", 2, 48_000, True),
]


@pytest.fixture
def room(virtual_room, monkeypatch):
    for name, value in virtual_room.env.items() - os.environ.items():
        monkeypatch.setenv(name, value)
    return virtual_room


@pytest.fixture
def microphone(room):
    microphone = MicrophoneInput(MicrophoneSettings())
    yield microphone
    microphone.close()


def captures(parent):
    """The ids of the capture processes that `parent` has started."""
    children = Path(f"/proc/{parent}/task/{parent}/children").read_text().split()
    return [int(id) for id in children if b"capture" in Path(f"/proc/{id}/cmdline").read_bytes()]


def read_until(microphone, condition):
    """The time that went unheard before the microphone's health met the condition."""
    missed = []
    wait_until(
        lambda: missed.append(microphone.read(0.1).missed_s) or condition(microphone.health())
    )
    return sum(missed)


def is_open(health):
    return health.state in ("ok", "silent")


def test_a_loudspeaker_reaches_the_broker_and_home_assistant_can_pause_it(
    library, virtual_room, broker, home
):
    flags = ["--db", library.db, "--mqtt", broker.url, "--name", "bar"]
    with Subscriber(broker) as subscriber, Daemon(home, *flags, env=virtual_room.env) as daemon:
        daemon.status_when(lambda status: status["input"]["state"] != "opening")
        virtual_room.play(library.tunes[2].path)
        subscriber.wait("earmark/bar/events")
        assert json.loads(subscriber.texts("earmark/bar/now")[-1])["track"]["title"] == "Cobalt"
        assert captures(daemon.process.pid)
        subscriber.client.publish("earmark/bar/listening/set", "OFF")
        events = list(map(json.loads, subscriber.wait("earmark/bar/events", 2)))
        assert not captures(daemon.process.pid)
        assert daemon.stop(signal.SIGTERM) == 0
        wait_until(lambda: subscriber.texts("earmark/bar/availability")[-1] == "offline")
    assert summarise(events) == [("started", "Cobalt"), ("ended", "Cobalt")]
    assert events == daemon.events and "ALSA" not in daemon.log

    with Daemon(home, "--db", library.db, env=virtual_room.env) as daemon:
        assert daemon.ask("status")["input"]["state"] == "paused"
        assert [play["track"]["title"] for play in daemon.ask("history")["plays"]] == ["Cobalt"]
        daemon.ask("resume")
        (orphan,) = wait_until(lambda: captures(daemon.process.pid))
    wait_until(lambda: not Path(f"/proc/{orphan}/exe").exists(), "the child of a killed daemon")


def test_a_microphone_that_is_absent_and_then_unplugged_is_reopened(room, microphone):
    room.stop()
    read_until(microphone, lambda health: health.state == "absent")
    assert "no audio input" in microphone.health().problem
    room.start()
    assert read_until(microphone, is_open) > 0.4
    room.stop()
    read_until(microphone, lambda health: health.state in ("absent", "stalled"))
    assert microphone.health().level is None
    room.start()
    read_until(microphone, is_open)
    assert microphone.health().reopened == 2


def test_a_stalled_microphone_is_reopened(microphone):
    read_until(microphone, is_open)
    os.kill(microphone._recording._child._process.pid, signal.SIGSTOP)
    read_until(microphone, lambda health: health.state == "stalled")
    read_until(microphone, is_open)
    assert microphone.health().reopened == 1


def test_audio_that_is_not_read_in_time_is_dropped_and_counted(microphone):
    read_until(microphone, is_open)
    time.sleep(capture.BACKLOG_S + 2.5)  # not a wait for something: this is the falling behind
    missed_s = read_until(microphone, lambda health: health.dropped_s)
    assert missed_s == pytest.approx(microphone.health().dropped_s) and missed_s > 0
    assert "cannot keep up" in microphone.health().problem


def test_it_is_the_oldest_audio_that_is_dropped():
    backlog, kept = capture.PacketQueue(), capture.BACKLOG_S * capture.PACKETS_PER_S
    for number in range(kept + 7):
        backlog.put(np.float32([number] * 3).tobytes(), 3)
    assert backlog.take() == capture.PACKET.pack(21, 12) + np.float32([7] * 3).tobytes()


def test_devices_lists_the_input(room, capsys):
    assert main(["devices", "--json"]) == 0
    listed = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert [each["name"] for each in listed if each["default"]] == ["default"]
    assert main(["devices"]) == 0
    assert "\ndefault " in capsys.readouterr().out


def test_a_missing_pyaudio_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyaudio", None)
    with pytest.raises(EarmarkError, match=r"pip install .\.\[microphone\]"):
        list_inputs()


@pytest.mark.parametrize(
    ("wanted", "index"),
    [
        (None, 4),
        ("default", 4),
        ("phono", 2),
        ("USB Phono: - (hw:0,0)", 2),
        ("USB Audio", 0),
        ("USB Audio: - (hw:2,0)", 1),
        ("hw:3,0", 2),
    ],
)
def test_an_input_is_chosen_by_name_whatever_its_card_number(wanted, index):
    assert choose(INPUTS, wanted) == INPUTS[index]


def test_a_name_that_fits_no_input_or_several_is_refused():
    assert split_name("USB Audio: - (hw:1,0)") == INPUTS[0][:2]
    with pytest.raises(EarmarkError, match=r'no input is named "Yeti".*USB Phono'):
        choose(INPUTS, "Yeti")
    with pytest.raises(EarmarkError, match="Give more of the name"):
        choose(INPUTS, "USB")
