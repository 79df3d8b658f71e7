"""A real Mosquitto on a loopback port."""

import getpass
import json
import socket
from pathlib import Path

import pytest

from tests.support import need
from tests.support.server import Server

HOST = "127.0.0.1"


def free_port():
    with socket.socket() as holder:
        holder.bind((HOST, 0))
        return holder.getsockname()[1]


class Broker(Server):
    def __init__(self, folder):
        super().__init__(folder)
        self.host, self.port = HOST, free_port()
        self.url = f"mqtt://{HOST}:{self.port}"
        self._config = ""

    def start(self, config=None):
        """Start or restart on the same port. `config` is more of mosquitto.conf, and is kept."""
        self._config = self._config if config is None else config
        lines = [
            f"user {getpass.getuser()}",  # or under root it could not read the test's files
            f"listener {self.port} {HOST}",
            "" if "allow_anonymous" in self._config else "allow_anonymous true",
            self._config,
        ]
        path = self.folder / "mosquitto.conf"
        path.write_text("\n".join(lines) + "\n")
        command = [need("mosquitto"), "-c", path]
        self._launch(command, family=socket.AF_INET, address=(HOST, self.port))

    def refuse_subscriptions_to(self, topic):
        """Restart with the dynamic security plugin: an acl_file grants every subscription."""
        plugin = next(Path("/usr/lib").glob("*/mosquitto_dynamic_security.so"))
        denial = {"acltype": "subscribeLiteral", "topic": topic, "allow": False}
        rules = {
            "defaultACLAccess": dict.fromkeys(
                ["publishClientSend", "publishClientReceive", "subscribe"], True
            ),
            "roles": [{"rolename": "limited", "acls": [denial]}],
            "groups": [{"groupname": "everyone", "roles": [{"rolename": "limited"}]}],
            "anonymousGroup": "everyone",
        }
        path = self.folder / "security.json"
        path.write_text(json.dumps(rules))
        self.start(f"plugin {plugin}\nplugin_opt_config_file {path}")


@pytest.fixture
def broker(tmp_path_factory):
    broker = Broker(tmp_path_factory.mktemp("broker"))
    try:
        broker.start()
        yield broker
    finally:
        broker.stop()
