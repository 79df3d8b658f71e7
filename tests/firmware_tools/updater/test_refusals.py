"""Each of these bundles must be refused, with its cause, before anything changes."""

import subprocess
import sys
import tarfile

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from earmark_tools.bundle.wheels import build_wheel
from tests.support.device import small_contents, write_bundle


@pytest.fixture
def refusal(device, capsys):
    def refuse(path):
        before = device.snapshot(), device.daemon()
        assert device.update("install", path) == 2
        assert (device.snapshot(), device.daemon()) == before
        message = capsys.readouterr().err
        assert "Staging" not in message
        return message

    return refuse


@pytest.mark.parametrize(
    ("release", "advice"),
    [
        ({"arch": "riscv64"}, "Make one with `--arch"),
        ({"python": "3.99"}, "Make one with `--arch"),
        ({"glibc": "2.100"}, "needs glibc 2.100"),
        ({"debian": {"python3-x": "no_such", "python3": "os"}}, "`sudo apt install python3-x`"),
    ],
)
def test_a_bundle_for_another_machine(refusal, bundle, release, advice):
    assert advice in refusal(bundle("2", "blue", **release))


def test_a_32_bit_system_on_a_64_bit_kernel(refusal, bundle, monkeypatch):
    path = bundle("2", "blue")
    monkeypatch.setattr(sys, "maxsize", 2**31 - 1)
    assert "32-bit" in refusal(path)


def test_one_flipped_bit_in_any_file(refusal, bundle):
    path = bundle("2", "blue")
    sound = path.read_bytes()
    with tarfile.open(path) as archive:
        places = [member.offset_data + member.size // 2 for member in archive]
    for place in places:
        path.write_bytes(sound[:place] + bytes([sound[place] ^ 1]) + sound[place + 1 :])
        assert "is damaged" in refusal(path)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(share=st.floats(0, 1))
def test_a_copy_that_was_cut_short(refusal, bundle, share):
    path = bundle("2", "blue")
    whole = path.read_bytes().rstrip(b"\0")
    path.write_bytes(whole[: int(share * (len(whole) - 1))])
    assert "is damaged" in refusal(path)


def test_files_that_are_no_bundle(refusal, tmp_path):
    (tmp_path / "notes.txt").write_text("hello")
    assert "no Earmark bundle" in refusal(tmp_path / "notes.txt")
    assert "bundle.json is missing" in refusal(tmp_path)
    assert "there is no bundle" in refusal(tmp_path / "absent.tar")


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("earmark-bundle/../outside", tarfile.REGTYPE),
        ("{scratch}/outside", tarfile.REGTYPE),
        ("outside", tarfile.REGTYPE),
        ("earmark-bundle/db/outside", tarfile.SYMTYPE),
        ("earmark-bundle/db/outside", tarfile.LNKTYPE),
        ("earmark-bundle/db/outside", tarfile.FIFOTYPE),
    ],
)
def test_a_tar_member_that_leaves_the_folder(refusal, bundle, tmp_path, name, kind):
    path = bundle("2", "blue")
    member = tarfile.TarInfo(name.format(scratch=tmp_path))
    member.type, member.linkname = kind, str(tmp_path)
    with tarfile.open(path, "a") as archive:
        archive.addfile(member)
    assert repr(member.name[:80]) in refusal(path)


def test_a_path_in_a_wheel_that_leaves_the_folder(refusal, tmp_path):
    contents = small_contents("2", "blue")
    name, wheel = build_wheel("stray", "1", {"../../outside.py": b""})
    contents.files[f"release/wheels/{name}"] = wheel
    assert "leaves its folder" in refusal(write_bundle(contents, tmp_path / "bundle.tar"))


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("SHA256SUMS", "db/id", "db/../../id", "leaves its folder"),
        ("SHA256SUMS", "db/id", "db/shards/common.msgpack", "incomplete"),
        ("bundle.json", '"blue"', '"../blue"', "makes no sense"),
        ("bundle.json", '"format": 1', '"format": 3', "has format 3"),
    ],
)
def test_a_listing_that_was_altered(refusal, bundle, tmp_path, name, old, new, cause):
    subprocess.run(["tar", "-xf", bundle("2", "blue")], cwd=tmp_path, check=True)
    path = tmp_path / "earmark-bundle" / name
    path.write_text(path.read_text().replace(old, new))
    assert cause in refusal(path.parent)


def test_a_folder_with_a_link_or_without_a_file(refusal, bundle, tmp_path):
    subprocess.run(["tar", "-xf", bundle("2", "blue")], cwd=tmp_path, check=True)
    folder = tmp_path / "earmark-bundle"
    (folder / "db").rename(tmp_path / "db")
    assert "db/id is missing" in refusal(folder)  # the device has a db/id, but another one
    (folder / "db").symlink_to(tmp_path / "db")
    assert "through a link" in refusal(folder)


def test_a_database_alone_on_a_bare_device(bare_device, bundle, capsys):
    assert bare_device.update("install", bundle(None, "red")) == 2
    assert "whole bundle first" in capsys.readouterr().err
    assert not bare_device.home.exists()
