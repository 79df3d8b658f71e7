import re
import tomllib
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from earmark import paths
from earmark.config.document import locate
from earmark.config.loading import TEMPLATE, load_settings
from earmark.config.schema import SCHEMA, check
from earmark.config.settings import LastFmSettings, ListenBrainzSettings, MqttSettings, Settings
from earmark.errors import EarmarkError
from earmark.outputs.mqtt.connection import Broker

SAMPLE = 'name = "Café"\nsensitivity = "low"\n\n[mqtt]\nurl = "mqtt://127.0.0.1"\n'
LOGIN = '[mqtt]\nurl = "mqtt://127.0.0.1"\nusername = "me"\n'


@pytest.fixture
def write(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "earmark.toml").write_bytes(text.encode(encoding))
        return tmp_path / "earmark.toml"

    return write


def uncomment(text):
    return re.sub(r"^#(?=\w)", "", text, flags=re.MULTILINE)


def test_the_shipped_file_changes_no_default():
    assert load_settings(TEMPLATE) == Settings()


def test_the_values_that_the_shipped_file_shows_are_the_defaults(write):
    paragraphs = TEMPLATE.read_text().split("\n\n")
    shown = "\n".join(p if "For example" in p else uncomment(p) for p in paragraphs)
    flags = {"mqtt.url": "mqtt://127.0.0.1", "listenbrainz.token": "t", "lastfm.key": "a:b:c"}
    expected = replace(
        Settings(),
        mqtt=MqttSettings(url="mqtt://127.0.0.1"),
        listenbrainz=ListenBrainzSettings(token="t"),
        lastfm=LastFmSettings(key="a:b:c"),
    )
    assert load_settings(write(shown), flags) == expected


def test_the_shipped_file_and_the_manual_name_every_key():
    check(tomllib.loads(uncomment(TEMPLATE.read_text()).replace("version = 1", "")), folder=Path())
    manual = (Path(__file__).parents[3] / "docs" / "configuration.md").read_text()
    for name, kind in SCHEMA.items():
        for key in kind if isinstance(kind, dict) else [name]:
            assert re.search(f"#{key} = |`{key}`", TEMPLATE.read_text()), key
            assert f"`{key}`" in manual, key


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_file_saved_on_windows_loads(write, encoding, newline):
    clean = load_settings(write(SAMPLE))
    assert clean.name == "Café"
    assert load_settings(write(SAMPLE.replace("\n", newline), encoding)) == clean


def test_a_code_page_is_harmless_in_a_comment_and_refused_in_a_value(write):
    assert load_settings(write('# Café\nname = "bar"', "cp1252")).name == "bar"
    with pytest.raises(EarmarkError, match=r"name has letters .* Save the file as UTF-8"):
        load_settings(write(SAMPLE, "cp1252"))


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('sensitivty = "low"', "sensitivty is not a setting. Did you mean sensitivity?"),
        ('sensitivity = "hihg"', 'did you mean "high"?'),
        ("[mqqt]", "Did you mean [mqtt]?"),
        ('[mqtt]\nuser = "me"', "mqtt.user is not a setting. Did you mean username?"),
        ('[history]\nname = "bar"', "name, which belongs above the first [section]"),
        ('device = "USB"', "device, which belongs under [microphone]"),
        ('[microphone]\nname = "USB"', "Did you mean device?"),
        ('[mqtt]\nhost = "pi"', "Did you mean url?"),
        (LOGIN + "backlog = 0", "earmark.toml: mqtt.backlog must be from 1"),
        ("[history]\nzzz = 1", "Here you can set keep_days, enabled."),
        ('mqtt = "mqtt://127.0.0.1"', "mqtt is a section: write [mqtt], then url"),
        ('[history]\nkeep_days = "7"', "history.keep_days must be a whole number"),
        ("[history]\nkeep_days = true", "history.keep_days must be a whole number"),
        ("[history]\nkeep_days = -1", "keep_days cannot be negative"),
        ("[microphone]\nrate = 0", "in [microphone], a sample rate of 0 Hz"),
        ('database = ""', "database must be a path"),
        ('name = "a/b"', "cannot be part of an MQTT topic"),
        ("name = bar", "Text needs quotes"),
        ("name = \u201cbar\u201d", "straight quotes"),
        ("unrecognised = True", "true or false, in lower case"),
        ('database = "C:\\Music"', "'single quotes'"),
        ("version = 2\nnovelty = 1", "Update Earmark"),
        ("#" * 300_000, "over the limit"),
        ("a = " + "[" * 5000, "nested too deeply"),
    ],
    ids=lambda value: value[:24],
)
def test_a_mistake_is_named(write, text, complaint):
    with pytest.raises(EarmarkError, match=re.escape(complaint)):
        load_settings(write(text))


VALUES = st.booleans() | st.integers() | st.text("a~/\0 é", max_size=3) | st.just([]) | st.just({})


@given(VALUES | st.dictionaries(st.sampled_from([*SCHEMA["mqtt"], "x"]), VALUES, max_size=2))
def test_any_document_is_accepted_or_refused_in_words(value):
    for key in SCHEMA:
        try:
            assert set(check({key: value}, folder=Path())) == {key}
        except EarmarkError as error:
            assert key in str(error)


def test_flags_override_the_file_and_paths_start_from_it(write, tmp_path, home):
    path = write('database = "db"\nsocket = "~/s"\n' + SAMPLE + 'username = "me"\npassword = "x"')
    settings = load_settings(path, {"name": "bar", "sensitivity": None})
    assert (settings.name, settings.sensitivity) == ("bar", "low")
    assert (settings.database, settings.socket) == (tmp_path / "db", home / "s")
    assert locate(path).socket == home / "s"


@pytest.mark.parametrize("line", ["", 'password = "x"', 'password_file = "mqtt-password"'])
@pytest.mark.parametrize(
    ("login", "used"), [("", ("me", "x")), ("you@", ("you", "x")), ("you:y%40@", ("you", "y@"))]
)
def test_as_much_of_a_login_as_a_flag_has_is_used(write, tmp_path, line, login, used):
    (tmp_path / "mqtt-password").write_text("x")
    flags = {"mqtt.url": f"mqtt://{login}127.0.0.1"}
    broker = Broker(load_settings(write(LOGIN + line), flags, credentials=tmp_path).mqtt)
    assert (broker.username, broker.password) == used


def test_a_run_over_a_file_has_only_what_it_asks_for(write):
    paths.default_config().parent.mkdir(parents=True)
    paths.default_config().write_text(SAMPLE)
    assert load_settings(None).mqtt
    plain = load_settings(None, appliance=False)
    assert [plain.socket, plain.mqtt, plain.history, plain.listenbrainz] == [None] * 4
    asked = load_settings(write(SAMPLE), {"history.enabled": True}, appliance=False)
    assert asked.mqtt and asked.history and not asked.socket


def test_secrets_come_from_a_file_or_from_systemd(write, tmp_path, monkeypatch):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    (tmp_path / "mqtt-password").write_text("from systemd\n")
    (tmp_path / "listenbrainz-token").write_text("\n")  # the unit's default
    (tmp_path / "mine").write_text("from a file\r\n", encoding="utf-16")
    settings = load_settings(write(LOGIN))
    assert (settings.mqtt.password, settings.listenbrainz) == ("from systemd", None)
    assert load_settings(write(LOGIN + 'password_file = "mine"')).mqtt.password == "from a file"
    (tmp_path / "listenbrainz-token").write_text("t0ken\n")
    settings = load_settings(write(LOGIN))
    assert settings.listenbrainz.token == "t0ken"
    assert "t0ken" not in repr(settings) and "from systemd" not in repr(settings)


@pytest.mark.parametrize(
    "line",
    [
        "password = 31337",
        "password = a31337",
        'password = "31337',
        'pasword = "31337"',
        'password = "31337"\npassword_file = "x"',
        '[listenbrainz]\ntoken = "31337 "',
        '[listenbrainz]\ntoken = "t"\nurl = "ftp://me:31337@127.0.0.1"',
    ],
)
def test_no_error_quotes_a_secret(write, line):
    path = write(LOGIN + line)
    with pytest.raises(EarmarkError) as raised:
        load_settings(path)
    assert "31337" not in str(raised.value).replace(str(path), "")


def test_a_dated_recording_that_scrobbles_has_a_history_unless_told_otherwise(tmp_path):
    (config := tmp_path / "scrobbling.toml").write_text('[listenbrainz]\ntoken = "secret"\n')
    assert load_settings(config, appliance=False, dated=True).history
    assert not load_settings(config, appliance=False).history
    assert not load_settings(None, appliance=False, dated=True).history
    refused = {"history.enabled": False}
    assert not load_settings(config, refused, appliance=False, dated=True).history
