"""Against a real sshd of our own, on loopback, with the real ssh and rsync."""

import io
import json
import os
import shlex
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from earmark_tools.bundle.contents import Contents
from earmark_tools.cli import main
from earmark_tools.deploy import device as remote
from tests.support import need
from tests.support.device import PYTHON, write_program
from tests.support.server import Server

# As the real one behaves without a terminal, for a user whose password is "it's a secret".
SUDO = """#!/bin/sh
[ "$1" = -S ] || { echo "sudo: a password is required" >&2; exit 1; }
IFS= read -r password
[ "$password" = "it's a secret" ] || { echo "sudo: 1 incorrect password attempt" >&2; exit 1; }
shift 3
echo "$*" >> "$HOME/sudo.log"
exec "$@"
"""


class Sshd(Server):
    def start(self):
        folder = self.folder
        for key in ("host", "user"):
            keygen = [need("ssh-keygen"), "-q", "-t", "ed25519", "-N", "", "-f", folder / key]
            subprocess.run(keygen, check=True)
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        (folder / "uploads").mkdir()
        (folder / "known").write_text(f"pi {(folder / 'host.pub').read_text()}")
        (folder / "sshd_config").write_text(
            f"ListenAddress 127.0.0.1:{port}\nHostKey {folder}/host\nPidFile none\n"
            f"AuthorizedKeysFile {folder}/user.pub\nStrictModes no\nPasswordAuthentication no\n"
            f'SetEnv "PATH={folder}/bin:{os.environ["PATH"]}" '
            f"HOME={folder} TMPDIR={folder}/uploads\n"
        )
        (folder / "ssh config").write_text(
            f"Host stranger\nIdentityFile {folder}/host\n"
            f"Host kitchen\nIdentityFile {folder}/user\n"
            f"Host *\nHostName 127.0.0.1\nPort {port}\nHostKeyAlias pi\nBatchMode yes\n"
            f"UserKnownHostsFile {folder}/known\nIdentitiesOnly yes\nIdentityAgent none\n"
            "KexAlgorithms curve25519-sha256\n"
        )
        if os.geteuid() == 0:
            Path("/run/sshd").mkdir(exist_ok=True)  # as root, sshd will not start without it
        command = [need("sshd"), "-D", "-e", "-f", folder / "sshd_config"]
        self._launch(command, family=socket.AF_INET, address=("127.0.0.1", port))


@pytest.fixture
def deploy(home, bare_device, capsys):
    need("rsync")
    sshd = Sshd(home)
    sshd.start()
    ssh = shlex.join(["ssh", "-F", str(home / "ssh config")])

    def run(*words):
        flags = ["--ssh", ssh, "--root", bare_device.root, "--settle", "0", "--json"]
        status = main(["deploy", *map(str, [*words, *flags])])
        assert not any((home / "uploads").iterdir())
        return status, [json.loads(line) for line in capsys.readouterr().out.splitlines()]

    yield run
    sshd.stop()


def test_each_host_is_reported_and_one_that_fails_does_not_stop_the_rest(
    deploy, bare_device, bundle
):
    status, (stranger, kitchen) = deploy("stranger", "kitchen", "--bundle", bundle("1", "red"))
    assert status == 2
    assert (stranger["host"], stranger["ok"], kitchen["ok"]) == ("stranger", False, True)
    assert "Permission denied" in stranger["message"]
    assert bare_device.running() == ("1", "red")

    status, (report,) = deploy("kitchen", "--bundle", bundle("2", "red", fault="stillborn"))
    assert status == 2
    assert report["message"].startswith("rolled back to Earmark 1-")
    assert bare_device.running() == ("1", "red")


def test_only_what_the_device_lacks_is_sent(deploy, device, library):
    bookkeeping = 3  # the installer, the description and the checksums
    contents = Contents(files={})
    contents.add_database(library.db)
    (device.root / "run/systemd/system").rmdir()  # the stand-in daemon cannot read a real database
    status, (first,) = deploy("kitchen", "--db", library.db)
    assert (status, first["sent_files"]) == (0, len(contents.files) + bookkeeping)

    shard = next(device.home.glob("current/db/shards/*"))
    sound = shard.read_bytes()
    shard.write_bytes(sound[::-1])
    status, (second,) = deploy("kitchen", "--db", library.db)
    assert (status, second["sent_files"]) == (0, 1 + bookkeeping)
    assert shard.read_bytes() == sound

    status, (third,) = deploy("kitchen", "--rollback")
    assert (status, third["sent_files"]) == (0, 0)
    assert (device.home / "current/db/id").read_text() == "red\n"


def test_unchanged_shards_and_wheels_stay_off_the_wire(deploy, device, bundle):
    status, (report,) = deploy("kitchen", "--bundle", bundle("1", "blue"))
    assert (status, device.running()) == (0, ("1", "blue"))
    sent = ("install", "bundle.json", "SHA256SUMS", "earmark.toml", "db/id", "db/shards/blue")
    assert report["sent_files"] == len(sent)


def test_software_is_bundled_for_the_python_that_the_device_has(deploy, bare_device, index):
    pytest.importorskip("pyaudio")
    (bare_device.root / "run/systemd/system").rmdir()
    status, (report,) = deploy("kitchen", "--software")
    assert (status, report["message"].endswith("with no database.")) == (0, True), report
    assert (bare_device.home / f"current/release/lib/python{PYTHON}").is_dir()


def test_a_bundle_for_another_python_is_not_even_sent(deploy, bundle):
    status, (report,) = deploy("kitchen", "--bundle", bundle("1", "red", python="3.99"))
    assert (status, report["sent_files"]) == (2, 0)
    assert f"Python {PYTHON}. Use --software" in report["message"]


def test_sudo_is_given_its_password(deploy, bare_device, bundle, home, monkeypatch):
    write_program(home / "bin/sudo", SUDO)
    write_program(home / "bin/id", "#!/bin/sh\necho 1000\n")
    monkeypatch.setattr(remote, "_LIVE_ROOT", str(bare_device.root))
    for typed, cause in [("", "none was given"), ("guess\n", "incorrect password")]:
        monkeypatch.setattr(sys, "stdin", io.StringIO(typed))
        status, (report,) = deploy("kitchen", "--bundle", bundle("1", "red"))
        assert (status, report["sent_files"]) == (2, 0)
        assert cause in report["message"]
    monkeypatch.setattr(sys, "stdin", io.StringIO("it's a secret\r\n"))
    assert deploy("kitchen", "--bundle", bundle("1", "red"))[0] == 0
    assert bare_device.running() == ("1", "red")
    assert "/install install" in (home / "sudo.log").read_text()


def test_a_damaged_bundle_reaches_no_host(deploy, bundle):
    path = bundle("1", "red")
    path.write_bytes(path.read_bytes().replace(b"commoncommon", b"commoncomm0n"))
    assert deploy("kitchen", "--bundle", path) == (2, [])


def test_a_host_cannot_be_an_option_of_ssh(capsys):
    with pytest.raises(SystemExit):
        main(["deploy", "--rollback", "--", "-V"])
    assert "not a host's name" in capsys.readouterr().err
