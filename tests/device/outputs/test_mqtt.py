import base64
import json
import signal
import ssl
import subprocess
import sys
from contextlib import ExitStack, closing
from dataclasses import replace

import pytest

from earmark import __version__
from earmark.config.settings import MqttSettings
from earmark.errors import EarmarkError
from earmark.events import DeviceStatus, InputLevel, Unrecognised
from earmark.outputs.mqtt import retained
from earmark.outputs.mqtt.connection import Broker, Connection
from earmark.outputs.mqtt.publisher import MqttPublisher
from tests.support import need, wait_until
from tests.support.outputs import Subscriber, feed, play
from tests.support.page import listening

STATUS = DeviceStatus(database="abc", tracks=4)
EVENTS, NOW, AVAILABILITY = (f"earmark/den/{leaf}" for leaf in ("events", "now", "availability"))
COVER = "earmark/den/cover"
DISCOVERY = "homeassistant/device/earmark_den/config"


@pytest.fixture
def publish(broker, tmp_path):
    def start(settings=None, **options):
        defaults = {"state_folder": tmp_path, "status": STATUS, "set_paused": print}
        settings = settings or MqttSettings(url=broker.url)
        publisher = MqttPublisher(settings, name="den", **defaults | options)
        return stack.enter_context(closing(publisher))

    with ExitStack() as stack:
        yield start


@pytest.fixture
def heard(broker):
    with Subscriber(broker) as subscriber:
        yield subscriber


def test_events_pass_at_qos_1_and_only_state_is_retained(broker, publish, heard):
    started, _ = play()
    publish().handle(started)
    assert [json.loads(text) for text in heard.wait(EVENTS)] == [started.to_json()]
    wait_until(lambda: heard.texts(NOW)[-1] != "null")
    assert {message.qos for message in heard.messages} == {1}
    with Subscriber(broker) as late:
        assert json.loads(late.wait(NOW)[0]) == started.to_json()
        assert late.wait(AVAILABILITY) == ["online"]
        status = json.loads(late.wait("earmark/den/status")[0])
        assert (status["version"], status["database"], status["ok"]) == (__version__, "abc", True)
        assert late.wait(DISCOVERY)
        assert not late.texts(EVENTS)


def test_closing_delivers_everything_and_says_offline(publish, heard):
    publisher = publish(state_folder=None)
    feed(publisher, *(play(str(number)) for number in range(60)))
    publisher.close()
    assert heard.wait(AVAILABILITY, 2) == ["online", "offline"]
    titles = [json.loads(text)["track"]["title"] for text in heard.texts(EVENTS)]
    assert titles == [str(number // 2) for number in range(120)]
    assert heard.texts(NOW)[-1] == "null"


def test_a_backlog_survives_a_restart_and_never_becomes_the_state(broker, publish):
    broker.stop()
    first = publish()
    feed(first, play("Amber"), play("Birch")[:1])
    assert "connection refused" in wait_until(lambda: first.health()["problem"])
    first.close()
    broker.start()
    with Subscriber(broker) as heard:
        second = publish()
        titles = [json.loads(text)["track"]["title"] for text in heard.wait(EVENTS, 3)]
        assert titles == ["Amber", "Amber", "Birch"]
        wait_until(lambda: second.health()["backlog"] == 0)
        assert heard.texts(NOW) == ["null"]


def test_events_sent_to_a_dying_broker_are_sent_again_after_the_present_state(broker, publish):
    publisher = publish()
    wait_until(lambda: publisher.health()["connected"])
    broker._process.send_signal(signal.SIGSTOP)
    feed(publisher, play("Amber"), play("Birch")[:1])
    broker.stop()
    wait_until(lambda: not publisher.health()["connected"])
    # Our subscriber must be there first, so until then the publisher is locked out.
    broker.start("clientid_prefixes auto-")
    with Subscriber(broker, "auto-test") as heard:
        config = broker.folder / "mosquitto.conf"
        config.write_text(config.read_text().replace("clientid_prefixes auto-", ""))
        broker._process.send_signal(signal.SIGHUP)
        events = [json.loads(text) for text in heard.wait(EVENTS, 3)]
        assert [event["type"] for event in events] == ["started", "ended", "started"]
        assert [json.loads(text)["track"]["title"] for text in heard.texts(NOW)] == ["Birch"]
        assert heard.texts(DISCOVERY)
    assert publisher.health()["ok"]


def test_a_killed_daemon_leaves_its_will(broker, heard):
    script = f"""
from earmark.outputs.mqtt.publisher import *
MqttPublisher(MqttSettings(url="{broker.url}"), name="den", state_folder=None,
    status=DeviceStatus(database="", tracks=0), set_paused=print)
input()
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as daemon:
        heard.wait(AVAILABILITY)
        daemon.kill()
    assert heard.wait(AVAILABILITY, 2) == ["online", "offline"]


def test_the_switch_obeys_only_fresh_commands(publish, heard):
    heard.client.publish("earmark/den/listening/set", "OFF", 1, retain=True).wait_for_publish()
    asked = []
    publish(set_paused=asked.append)
    heard.wait(AVAILABILITY)
    for word in (b"\xff maybe", "ON", "off\n"):
        heard.client.publish("earmark/den/listening/set", word, 1)
    wait_until(lambda: len(asked) >= 2)
    assert asked == [False, True]


def test_status_is_published_when_it_changes_and_the_level_when_asked(publish, heard):
    publisher = publish(level=lambda: InputLevel(-31.5, False))
    heard.wait(AVAILABILITY)
    publisher.report(STATUS)
    heard.client.publish("earmark/den/level/get")
    assert json.loads(heard.wait("earmark/den/level")[0]) == {"level_db": -31.5, "clipping": False}
    publisher.report(DeviceStatus(database="abc", tracks=4, problems=("No microphone.",)))
    assert [json.loads(text)["ok"] for text in heard.wait("earmark/den/status", 2)] == [True, False]


def test_discovery_is_repeated_when_home_assistant_restarts(publish, heard):
    publish()
    heard.wait(AVAILABILITY)
    heard.client.publish("homeassistant/status", "online")
    first, again = heard.wait(DISCOVERY, 2)
    assert first == again


def test_home_assistants_birth_topic_can_be_set(broker, publish, heard):
    publish(MqttSettings(url=broker.url, birth_topic="hass/status"))
    heard.wait(AVAILABILITY)
    heard.client.publish("hass/status", "online")
    assert heard.wait(DISCOVERY, 2)
    with pytest.raises(EarmarkError, match="birth_topic 'hass/#' is not a topic"):
        MqttSettings(url=broker.url, birth_topic="hass/#")


def test_now_is_never_null_between_gapless_tracks(publish, heard, monkeypatch):
    monkeypatch.setattr(retained, "_LINGER_S", 600)  # however busy the machine is
    publisher = publish()
    heard.wait(AVAILABILITY)
    events = [*play("Amber"), play("Birch")[0]]
    for count, event in enumerate(events, 1):  # its thread has every chance to come between them
        publisher.handle(event)
        heard.wait(EVENTS, count)
    wait_until(lambda: "Birch" in heard.texts(NOW)[-1])
    assert [json.loads(text) for text in heard.texts(NOW)[1:]] == [e.to_json() for e in events[::2]]


def test_a_cover_comes_before_its_title_and_goes_with_its_play(publish, heard):
    started, ended = play()
    publisher = publish(cover={"c0ffee": b"\xff\xd8 a picture"}.get)
    heard.wait(AVAILABILITY)
    publisher.handle(replace(started, track=replace(started.track, cover="c0ffee")))
    heard.wait(NOW, 2)
    publisher.handle(ended)
    assert heard.wait(NOW, 3)[2] == "null"
    stand_in = retained.STAND_IN.read_bytes()
    covers = [base64.b64decode(text) for text in heard.texts(COVER)]
    assert covers == [stand_in, b"\xff\xd8 a picture", stand_in]
    assert [m.topic for m in heard.messages if m.topic in (COVER, NOW)] == [COVER, NOW] * 3


def test_the_daemon_publishes_a_cover_from_its_database(broker, heard, home, covered, library):
    with listening(home, covered.db, "--mqtt", broker.url, "--name", "den") as daemon:
        daemon.feed(library.tunes[0].clip(0, 10))
        wait_until(lambda: "Amber" in "".join(heard.texts(NOW)))
        assert base64.b64decode(heard.texts(COVER)[-1]) == covered.red


def test_what_other_settings_left_on_the_broker_is_cleared(broker, publish, heard):
    publish(unrecognised=True).close()
    publisher = publish(MqttSettings(url=broker.url, discovery=False))
    assert heard.wait(DISCOVERY, 2)[1] == heard.wait("earmark/den/unrecognised", 2)[1] == ""
    publisher.close()
    heard.client.publish(DISCOVERY, '{"origin": {"name": "Ann"}}', 1, True).wait_for_publish()
    publish(MqttSettings(url=broker.url, discovery=False))
    heard.wait(AVAILABILITY, 5)
    heard.client.publish("earmark/den/level/get")
    heard.wait("earmark/den/level")
    assert "Ann" in heard.texts(DISCOVERY)[-1]


def test_a_refused_subscription_is_a_problem_and_publishing_goes_on(broker, publish):
    broker.refuse_subscriptions_to("earmark/den/listening/set")
    with Subscriber(broker) as heard:
        publisher = publish()
        feed(publisher, play())
        heard.wait(EVENTS, 2)
    health = publisher.health()
    assert health["connected"] and not health["ok"]
    assert "refuses a subscription to earmark/den/listening/set. Allow" in health["problem"]


def test_discovery_can_be_turned_off(broker, publish, heard):
    publish(MqttSettings(url=broker.url, discovery=False))
    heard.wait(AVAILABILITY)
    assert not heard.texts(DISCOVERY)


def test_unrecognised_music_is_shown_until_a_play_starts(publish, heard):
    publisher = publish(unrecognised=True)
    heard.wait(AVAILABILITY)
    publisher.handle(Unrecognised("2026-01-31T20:15:02Z", 30.0, 120.0, "A minor", None, ()))
    assert json.loads(heard.wait("earmark/den/unrecognised", 2)[1])["key"] == "A minor"
    publisher.handle(play()[0])
    assert heard.wait("earmark/den/unrecognised", 3)[2] == "null"


def test_a_password_is_used_and_a_wrong_one_is_explained(broker, publish, tmp_path, caplog):
    passwords = tmp_path / "passwords"
    subprocess.run([need("mosquitto_passwd"), "-c", "-b", passwords, "ann", "right"], check=True)
    broker.start(f"allow_anonymous false\npassword_file {passwords}")
    refused = publish(MqttSettings(url=broker.url, username="ann", password="hunter2"))
    assert "username and password" in wait_until(lambda: refused.health()["problem"])
    assert "hunter2" not in caplog.text + str(refused.health())
    admitted = publish(MqttSettings(url=broker.url, username="ann", password="right"))
    wait_until(lambda: admitted.health()["connected"])


def test_tls_checks_both_ends(broker, publish, tmp_path):
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", cert]
    subprocess.run([need("openssl"), *request.split(), *names], check=True, capture_output=True)
    broker.start(f"cafile {cert}\ncertfile {cert}\nkeyfile {key}\nrequire_certificate true")
    url = f"mqtts://127.0.0.1:{broker.port}"
    good = {"url": url, "ca_file": cert, "cert_file": cert, "key_file": key}
    for change, cause in [
        ({"ca_file": None}, "not trusted"),
        ({"url": f"mqtts://localhost:{broker.port}"}, "not trusted"),
        ({"cert_file": None, "key_file": None}, "client certificate"),
        ({"ca_file": tmp_path / "absent"}, "Cannot use the ca_file"),
        ({"key_file": None}, "Cannot use the cert_file"),
        (dict.fromkeys(good) | {"url": broker.url}, "needs mqtts://"),
    ]:
        with pytest.raises(EarmarkError, match=cause):
            Connection(Broker(MqttSettings(**good | change)))
    publisher = publish(MqttSettings(**good))
    feed(publisher, play())
    wait_until(lambda: publisher.health()["backlog"] == 0)


def test_an_authority_made_by_mosquittos_recipe_is_accepted(broker, tmp_path, monkeypatch):
    def as_from_python_3_13(create=ssl.create_default_context, **options):
        context = create(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_from_python_3_13)
    for step in (  # mosquitto-tls(7), with its questions answered
        "req -new -x509 -nodes -extensions v3_ca -keyout ca.key -out ca.crt -subj /CN=Authority",
        "req -new -nodes -keyout server.key -out server.csr -subj /CN=localhost",
        "x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt",
    ):
        command = [need("openssl"), *step.split()]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    broker.start(f"certfile {tmp_path}/server.crt\nkeyfile {tmp_path}/server.key")

    def connect(host):
        settings = MqttSettings(url=f"mqtts://{host}:{broker.port}", ca_file=tmp_path / "ca.crt")
        Connection(Broker(settings)).close()

    connect("localhost")
    with pytest.raises(EarmarkError, match=r"not trusted .*mismatch"):
        connect("127.0.0.1")


def test_a_fault_on_its_own_thread_shows_in_its_health(publish, heard):
    publisher = publish(set_paused=lambda _: 1 / 0)
    heard.wait(AVAILABILITY)
    heard.client.publish("earmark/den/listening/set", "OFF")
    assert "restart" in wait_until(lambda: publisher.health()["problem"])
    assert heard.wait(AVAILABILITY, 2) == ["online", "offline"]
