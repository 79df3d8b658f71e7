import getpass
from pathlib import Path

import pytest

from earmark import paths


@pytest.fixture(autouse=True)
def system(tmp_path, monkeypatch):
    """The service's folders, moved below a root where no service is installed yet."""
    monkeypatch.setattr(getpass, "getuser", lambda: "pi")
    for name in ("SERVICE_CONFIG", "SERVICE_STATE_FOLDER", "SERVICE_DATABASE", "SERVICE_SOCKET"):
        monkeypatch.setattr(paths, name, tmp_path / getattr(paths, name).relative_to("/"))


def create(*files):
    for file in files:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.touch()


def defaults():
    return paths.default_database(), paths.default_config(), paths.default_socket()


def services():
    return paths.SERVICE_DATABASE, paths.SERVICE_CONFIG, paths.SERVICE_SOCKET


def test_a_person_gets_xdg_folders(home, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(home / "settings"))
    monkeypatch.setenv("XDG_DATA_HOME", "relative, and so ignored")
    assert paths.default_config() == home / "settings/earmark/earmark.toml"
    assert paths.default_database() == home / ".local/share/earmark/db"
    assert paths.default_state_folder() == home / ".local/state/earmark"
    assert paths.default_socket() == home / "earmark/earmark.sock"


def test_the_service_gets_system_folders(monkeypatch):
    monkeypatch.setattr(getpass, "getuser", lambda: "earmark")
    assert defaults() == services()
    assert paths.own_socket() == paths.SERVICE_SOCKET
    assert paths.default_state_folder() == paths.SERVICE_STATE_FOLDER


def test_a_person_finds_the_service_unless_they_have_their_own():
    own = defaults()
    create(*services())
    assert defaults() == services()
    assert paths.own_socket() == own[-1]
    create(*own)
    assert defaults() == own


def test_each_database_has_one_catalogue_outside_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    catalogue = paths.default_catalogue(Path("a/db"))
    assert catalogue == paths.default_catalogue(tmp_path / "a/db")
    assert catalogue != paths.default_catalogue(tmp_path / "b/db")
    assert not catalogue.is_relative_to(tmp_path)
