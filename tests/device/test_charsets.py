# ruff: noqa: RUF001 (other scripts are the subject here)
import pytest
from hypothesis import given
from hypothesis import strategies as st

from earmark.charsets import check_encoding, decode_text, guess_encodings
from earmark.errors import EarmarkError

LEGACY = [
    ("cp1251", "Белая дорога\nТихие берега"),
    ("koi8-r", "Северный ветер\nПоследний поезд"),
    ("cp866", "Северный ветер\nПоследний поезд"),
    ("cp1253", "Το καλοκαίρι στο νησί\nΟι γλάροι"),
    ("cp1255", "שיר של בוקר\nהדרך אל הים"),
    ("gbk", "我们的时间\n远方的大海"),
    ("big5", "我們的時間\n遠方的大海"),
    ("cp932", "夜の海を歩いて\nかもめの歌"),
    ("cp949", "바다로 가는 길\n우리의 노래"),
    ("cp1250", "Płonące światła\nDźwięki są piękne\nWłóczęga"),
]
WESTERN = [
    *("Ça ira\nÅsa Öberg", "Björk", "Größe", "¿Qué pasó?\nNiño", "Così è\nPerché", "À", "Þú ert"),
    *("Don\u2019t Stop", "Salomonøerne", "Ágætis byrjun\nViðrar vel", "Coração", "½ & ½", "Päivä"),
]


def read(samples, **options):
    guesses = guess_encodings(samples, **options)
    return [one.decode(guess.encoding) for one, guess in zip(samples, guesses, strict=True)]


@pytest.mark.parametrize(("encoding", "text"), LEGACY)
def test_a_code_page_is_detected(encoding, text):
    assert decode_text(text.encode(encoding)).text == text


@pytest.mark.parametrize("text", WESTERN)
def test_true_latin_1_stays_untouched(text):
    assert decode_text(text.encode("cp1252")).text == text


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le"])
def test_unicode_is_read_with_or_without_a_mark(encoding, ending):
    text = "1. Écume\n2. 夜の海\n"
    for mark in ["\ufeff"] if "32" in encoding else ["\ufeff", ""]:
        decoded = decode_text((mark + text.replace("\n", ending)).encode(encoding))
        assert decoded.text == text and decoded.is_sure


def test_a_short_tag_goes_with_its_neighbours_but_a_plainly_different_one_does_not():
    texts = [LEGACY[0], ("cp1251", "Я"), ("cp1251", "Эх"), ("cp1252", "Björk"), LEGACY[7]]
    texts += [("utf-8", "Größe"), ("cp1251", "Северный ветер\nПесня о далёком море")]
    assert read([text.encode(page) for page, text in texts]) == [text for _, text in texts]


def test_a_chosen_code_page_settles_all_but_utf_8_and_western_words():
    samples = ["Эх".encode("koi8-r"), "Björk".encode("latin-1"), "Größe".encode()]
    assert not guess_encodings(samples)[0].is_sure
    assert read(samples, chosen="koi8-r") == ["Эх", "Björk", "Größe"]
    assert read(["Barış".encode("cp1254")], chosen="cp1254") == ["Barış"]


@pytest.mark.parametrize("encoding", ["utf-8", "gb18030"])
def test_a_tag_may_be_cut_within_a_character(encoding):
    cut = ("a" + "我们的时间在远方的大海和天空之间").encode(encoding)[:30]
    assert guess_encodings([cut + b"\n" + "大海".encode(encoding)])[0].encoding == encoding


@pytest.mark.parametrize("name", ["klingon", "utf-16", "hex", "unicode_escape", "utf-7", "", "\0"])
def test_only_a_code_page_can_be_chosen(name):
    assert check_encoding("Windows-1251") == "cp1251"
    with pytest.raises(EarmarkError, match="not a code page"):
        check_encoding(name)


@given(st.binary(max_size=200))
def test_any_bytes_become_text(data):
    assert "\r" not in decode_text(data).text
