"""A loudspeaker and a microphone without hardware: a private PulseAudio behind ALSA."""

import os
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.support import need
from tests.support.server import Server

_SINK = "module-null-sink sink_name=room rate=48000 channels=2 format=s16le norewinds=1"
_ALSA_CONFIG = 'pcm.default { type pulse device "room.monitor" }\nctl.default { type pulse }\n'


class VirtualRoom(Server):
    """In a process that has `env`, the default microphone hears whatever `play` plays."""

    def __init__(self, folder):
        super().__init__(folder)
        self._socket = folder / "native"
        self._players = []
        (folder / "asound.conf").write_text(_ALSA_CONFIG)
        (folder / "client.conf").write_text("autospawn = no\n")
        self.env = os.environ | {
            "ALSA_CONFIG_PATH": str(folder / "asound.conf"),
            "PULSE_CLIENTCONFIG": str(folder / "client.conf"),
            "PULSE_SERVER": f"unix:{self._socket}",
            "PULSE_RUNTIME_PATH": str(folder),
            "PULSE_STATE_PATH": str(folder),
        }

    def start(self):
        """Plug the microphone in."""
        command = [
            *(need("pulseaudio"), "-n", "--daemonize=no", "--exit-idle-time=-1"),
            *("--use-pid-file=no", "--disable-shm=yes", "--realtime=no", "--high-priority=no"),
            f"--load={_SINK}",
            f"--load=module-native-protocol-unix auth-anonymous=1 socket={self._socket}",
        ]
        self._launch(command, family=socket.AF_UNIX, address=str(self._socket), env=self.env)

    def play(self, path):
        """Begin to play a WAV or FLAC file in real time, and return the player's process."""
        player = subprocess.Popen([need("paplay"), "--device=room", path], env=self.env)
        self._players.append(player)
        return player

    def stop(self):
        """Unplug the microphone."""
        while self._players:
            player = self._players.pop()
            player.kill()
            player.wait()
        super().stop()


@pytest.fixture
def virtual_room():
    pytest.importorskip("pyaudio", reason="PyAudio is not installed (it needs portaudio19-dev)")
    if not any(Path("/usr/lib").glob("*/alsa-lib/libasound_module_pcm_pulse.so")):
        pytest.skip("libasound2-plugins is not installed")
    with tempfile.TemporaryDirectory(prefix="room-") as folder:  # short enough for a socket
        room = VirtualRoom(Path(folder))
        try:
            room.start()
            yield room
        finally:
            room.stop()
