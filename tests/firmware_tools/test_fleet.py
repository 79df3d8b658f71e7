import json
from contextlib import closing

from earmark import __version__
from earmark.config.settings import MqttSettings
from earmark.events import DeviceStatus
from earmark.outputs.mqtt.home_assistant import discovery_topic
from earmark.outputs.mqtt.publisher import MqttPublisher
from earmark_tools.cli import main
from tests.support import wait_until
from tests.support.outputs import Subscriber, play


def device(broker, name, **status):
    status = DeviceStatus(database="abc", tracks=4, **status)
    settings = MqttSettings(url=broker.url)
    return closing(
        MqttPublisher(settings, name=name, state_folder=None, status=status, set_paused=print)
    )


def test_it_lists_each_device_with_its_health_and_track(broker, capsys):
    with (
        Subscriber(broker) as heard,
        device(broker, "bar") as bar,
        device(broker, "den", problems=("No microphone.",)),
    ):
        started = play("Amber\x1b[2J")[0]
        bar.handle(started)
        for topic, payload in {
            "earmark/dead/availability": "offline",
            "earmark/dead/now": json.dumps(started.to_json()),
            "earmark/odd/availability": "online",
            "earmark/odd/status": '{"version": [], "problems": 3}',
            "earmark/odd/now": b"\xff",
        }.items():
            heard.client.publish(topic, payload, qos=1, retain=True).wait_for_publish()
        heard.wait("earmark/den/availability")
        wait_until(lambda: "Amber" in "".join(heard.texts("earmark/bar/now")))
        assert main(["fleet", "--mqtt", broker.url]) == 0
        table = capsys.readouterr().out
        assert main(["fleet", "--mqtt", broker.url, "--json"]) == 0
    assert [" ".join(line.split()) for line in table.splitlines()[1:]] == [
        f"bar {__version__} abc 4 ok The Larks - Amber [2J",
        "dead ? ? ? offline",
        f"den {__version__} abc 4 problem",
        "odd ? ? ? ?",
        "den: No microphone.",
    ]
    first = json.loads(capsys.readouterr().out.splitlines()[0])
    assert (first["name"], first["online"], first["track"]["title"]) == (
        "bar",
        True,
        "Amber\x1b[2J",
    )


def test_an_empty_broker_is_not_an_error_but_an_absent_one_is(broker, capsys):
    assert main(["fleet", "--mqtt", broker.url]) == 0
    assert "No Earmark device" in capsys.readouterr().err
    broker.stop()
    assert main(["fleet", "--mqtt", broker.url]) == 2
    assert "connection refused" in capsys.readouterr().err


def test_a_refused_subscription_is_not_taken_for_an_empty_broker(broker, capsys):
    broker.refuse_subscriptions_to("earmark/+/status")
    assert main(["fleet", "--mqtt", broker.url]) == 2
    assert "refuses a subscription to earmark/+/status" in capsys.readouterr().err


def test_a_retired_device_is_forgotten_and_no_other(broker, capsys):
    forget = ["fleet", "--mqtt", broker.url, "--forget"]
    with Subscriber(broker) as heard, device(broker, "café 2"):
        with device(broker, "café"):
            heard.wait("earmark/café/availability")
            assert main([*forget, "café"]) == 2
            assert "Stop it first" in capsys.readouterr().err
        assert main([*forget, "café"]) == 0
        cleared = [message.topic for message in heard.messages if not message.payload]
        assert cleared[0] == discovery_topic("homeassistant", "café")
        assert sorted(cleared) == capsys.readouterr().out.split()[4:]
    for name, complaint in [("café", "no device called"), ("+", "cannot be part"), ("", "cannot")]:
        assert main([*forget, name]) == 2
        assert complaint in capsys.readouterr().err
    assert main(["fleet", "--mqtt", broker.url, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["name"] == "café 2"


def test_a_broker_that_silently_keeps_the_topics_is_found_out(broker, tmp_path, capsys):
    (access := tmp_path / "access").write_text("topic readwrite #\n")
    broker.start(f"acl_file {access}\npersistence true\npersistence_location {tmp_path}/")
    device(broker, "den").thing.close()
    access.write_text("topic read #\n")
    broker._process.terminate()
    broker._process.wait()
    broker.start()
    assert main(["fleet", "--mqtt", broker.url, "--forget", "den"]) == 2
    assert "still retains" in capsys.readouterr().err
