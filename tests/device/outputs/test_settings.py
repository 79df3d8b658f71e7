from pathlib import Path

import pytest

from earmark.config.settings import ListenBrainzSettings, MqttSettings, check_name
from earmark.errors import EarmarkError
from earmark.outputs.mqtt.connection import Broker


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"url": "ann:hunter2@localhost"}, "must begin with mqtt://"),
        ({"url": "mqtt://ann:hunter2@localhost:99999"}, "bad host or port"),
        ({"url": "mqtt://ann:hunter2/x@localhost"}, "percent-encode"),
        ({"url": "mqtt://"}, "bad host or port"),
        ({"url": "mqtt://a..b"}, "bad host or port"),
        ({"url": "mqtt://localhost/earmark"}, "no path"),
        ({"url": "mqtt://localhost", "password": "hunter2"}, "needs a username"),
        ({"url": "mqtt://localhost", "ca_file": Path("ca.pem")}, "mqtts://"),
        ({"url": "mqtt://localhost", "discovery_prefix": "ha/#"}, "not a topic"),
        ({"url": "mqtt://localhost", "backlog": 0}, "backlog"),
    ],
)
def test_a_bad_setting_is_explained_without_the_password(settings, cause):
    with pytest.raises(EarmarkError, match=cause) as error:
        MqttSettings(**settings)
    assert "hunter2" not in str(error.value)


def test_credentials_come_from_the_url_and_are_never_shown():
    settings = MqttSettings(url="mqtt://ann:hunter2%2F@[::1]")
    broker = Broker(settings)
    assert (broker.username, broker.password) == ("ann", "hunter2/")
    assert str(broker) == "mqtt://[::1]:1883"
    assert "hunter2" not in repr([settings, ListenBrainzSettings(token="hunter2")])


def test_a_token_cannot_add_a_header():
    with pytest.raises(EarmarkError, match="one word"):
        ListenBrainzSettings(token="abc\r\nHost: x")


@pytest.mark.parametrize("name", ["", " ", "a/b", "#", "a+", "a\0", "\udcff", "x" * 65])
def test_a_name_is_one_level_of_a_topic(name):
    with pytest.raises(EarmarkError, match="topic"):
        check_name(name)
