"""Finds the encoding of text that does not state it, or states it wrongly.

chardet ranks the code pages. On a few words it cannot tell the Latin ones apart, so text that
looks Western stays Western unless the evidence against that is strong.
"""

import codecs
import operator
import re
from collections.abc import Sequence
from typing import NamedTuple

from earmark.errors import EarmarkError

WESTERN = "cp1252"  # Latin-1, with the quotes and dashes that Windows added
_LATIN_PAGES = (WESTERN, "cp1250", "cp1254", "cp1257")
_OTHER_PAGES = (
    *("cp1251", "koi8-r", "cp866", "cp1253", "cp1255", "cp1256", "cp874"),
    *("gb18030", "big5hkscs", "cp932", "euc_jis_2004", "cp949"),
)
_SUPERSETS = {"big5": "big5hkscs", "euc_jp": "euc_jis_2004", "euc_kr": "cp949"}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

# A guess is sure if chardet scores it this high, and this many times the next reading.
_SURE_SCORE = 0.06
_SURE_LEAD = 1.8
_DOUBTFUL_LEAD = 1.25  # over the Western reading, which then stays but is not sure
_HOPELESS_SCORE = 0.01
_FEWEST_CHANGES = 3  # of letters, for which the Western reading is given up
_FEWEST_BYTES = 12  # with which one sample can outweigh the rest
_ID3V1_FIELD_BYTES = 30

_ACCENTED = "À-ÖØ-öø-ÿŒœŸŠšŽž"
_WORD = re.compile(f"[A-Za-z{_ACCENTED}]+")
_BARE_WESTERN_WORD = re.compile("[þÞçÇöÖ]?.")  # as à, þú, çà and öö
_ALIEN = re.compile(
    f"[{_ACCENTED}]{{4}}|[a-z][À-ÖØ-Þ][a-z]|[^\\x00-\\x7f{_ACCENTED}\xa0]{{3}}"
    # A sign within a word, other than an apostrophe or a dash:
    f"|[A-Za-z{_ACCENTED}][^\\x00-\\x7f{_ACCENTED}\xa0\u2018\u2019\xb4\u2013\u2014\u2026\xb7]"
    f"[A-Za-z{_ACCENTED}]|[\ufffd\u0192\u02c6\u02dc\u2020\u2021\u2030\xa4\xa6\xa8\xac\xaf\xb8]"
)
_MIXED = re.compile("[A-Za-z][\u0370-\u1dff\u2500-\uffff]|[\u0370-\u1dff\u2500-\uffff][a-z]")
_DOUBLE_BYTES = re.compile(rb"(?:[\x81-\xfe].|[^\x81-\xfe])*", re.DOTALL)


class Guess(NamedTuple):
    encoding: str
    is_sure: bool = True


class Decoded(NamedTuple):
    text: str
    encoding: str
    is_sure: bool


def decode_text(data: bytes, encoding: str | None = None) -> Decoded:
    """A text file as any editor may have saved it. `encoding` is for text that is not Unicode."""
    guess = _wide_encoding(data) or guess_encodings([data], chosen=encoding)[0]
    text = data.decode(guess.encoding, "replace").replace("\ufeff", "")
    return Decoded(re.sub("\r{1,2}\n|\r", "\n", text), *guess)


def check_encoding(name: str) -> str:
    """Python's own name for a code page, which must leave ASCII as it is."""
    try:
        if b"\\u0041+A- az".decode(name) == "\\u0041+A- az" and b"\xe9".decode(name, "replace"):
            return codecs.lookup(name).name
    except (LookupError, ValueError):
        pass
    raise EarmarkError(f"{name!r} is not a code page. Try cp1251, cp1250, gbk, big5 or shift_jis.")


def guess_encodings(samples: Sequence[bytes], *, chosen: str | None = None) -> list[Guess]:
    """One for each sample, such as the tags of each file of a folder, with a line for each tag.

    They are judged together, though one that is plainly unlike the rest goes its own way.
    `chosen` settles all but UTF-8, and Western words that it would turn into another script.
    """
    legacy = [sample for sample in dict.fromkeys(samples) if not _is_utf8(sample)]
    if chosen:
        guesses = {one: Guess(WESTERN if _spoils(chosen, one) else chosen) for one in legacy}
    else:
        guesses = _guess_together(legacy)
    return [guesses.get(sample, Guess("utf-8")) for sample in samples]


def _guess_together(samples: Sequence[bytes]) -> dict[bytes, Guess]:
    guesses: dict[bytes, Guess] = {}
    if alien := [sample for sample in samples if not _looks_western(sample)]:
        common = _guess(alien)
        guesses = {sample: _own_or(common, sample) for sample in alien}
        if common.is_sure and common.encoding not in _LATIN_PAGES:
            akin = (sample for sample in samples if not _spoils(common.encoding, sample))
            guesses = dict.fromkeys(akin, common) | guesses
    if rest := [sample for sample in samples if sample not in guesses]:
        latin = [sample for sample in guesses if guesses[sample].encoding in _LATIN_PAGES]
        guesses |= dict.fromkeys(rest, _guess(rest + latin, _LATIN_PAGES))
    return guesses


def _wide_encoding(data: bytes) -> Guess | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return Guess(encoding)
    # Without a mark, UTF-16 shows in the zero bytes of its spaces, digits and line ends.
    text = data.rstrip(b"\0")
    even, odd = text[::2].count(0), text[1::2].count(0)
    if abs(even - odd) > len(text) / 20:
        return Guess("utf-16-be" if even > odd else "utf-16-le")
    return None


def _is_utf8(sample: bytes) -> bool:
    """A tag of fixed width may end within a character."""
    try:
        lines = [
            codecs.utf_8_decode(line, "strict", not _is_cut(line)) for line in sample.split(b"\n")
        ]
    except UnicodeDecodeError:
        return False
    return sample.isascii() or not all(text.isascii() for text, _ in lines)


def _is_cut(line: bytes) -> bool:
    return len(line) == _ID3V1_FIELD_BYTES


def _looks_western(sample: bytes) -> bool:
    """Western words have a few accents among plain letters. Other scripts have nothing else."""
    text = sample.decode(WESTERN, "replace")
    bare = [word for word in _WORD.findall(text) if not re.search("[A-Za-z]", word)]
    if re.search("[A-Za-z]", text) is None and len(text.strip()) > 1:
        return False
    return not _ALIEN.search(text) and all(map(_BARE_WESTERN_WORD.fullmatch, bare))


def _spoils(encoding: str, sample: bytes) -> bool:
    """Whether it would put letters of another script within Western words."""
    return _looks_western(sample) and bool(_MIXED.search(sample.decode(encoding, "replace")))


def _own_or(common: Guess, sample: bytes) -> Guess:
    own, evidence = _guess([sample]), _evidence([sample])
    stands_out = own.is_sure and (len(evidence) >= _FEWEST_BYTES or not common.is_sure)
    if "\ufffd" in evidence.decode(common.encoding, "replace"):
        return own
    return own if stands_out and own.encoding != common.encoding else common


def _guess(samples: Sequence[bytes], pages: Sequence[str] = _LATIN_PAGES + _OTHER_PAGES) -> Guess:
    import chardet

    evidence = _evidence(samples)
    readings: dict[str, tuple[float, str]] = {}  # pages that give the same text are one reading
    for found in chardet.detect_all(evidence, ignore_threshold=True, include_encodings=pages):
        if found["encoding"]:
            page = codecs.lookup(found["encoding"]).name
            page = _SUPERSETS.get(page, page)
            readings.setdefault(evidence.decode(page, "replace"), (found["confidence"], page))
    ranked = [*sorted(readings.values(), reverse=True), (0.0, WESTERN), (0.0, WESTERN)]
    (score, page), (next_score, _) = ranked[:2]
    is_sure = score >= max(_SURE_SCORE, _SURE_LEAD * next_score)
    western_score, _ = readings.get(evidence.decode(WESTERN, "replace"), (0.0, WESTERN))
    if score < _HOPELESS_SCORE:
        return Guess(WESTERN, all(map(_looks_western, samples)))
    changes = sum(map(operator.ne, *(evidence.decode(one, "replace") for one in (page, WESTERN))))
    if all(map(_looks_western, samples)) and not (is_sure and changes >= _FEWEST_CHANGES):
        return Guess(WESTERN, score <= _DOUBTFUL_LEAD * western_score or score < _SURE_SCORE / 2)
    return Guess(WESTERN if score == western_score else page, is_sure)


def _evidence(samples: Sequence[bytes]) -> bytes:
    """Each line that is not ASCII, once, and without the half of a character at a cut."""
    lines = dict.fromkeys(line for sample in samples for line in sample.splitlines())
    whole = (
        match[0] if _is_cut(line) and (match := _DOUBLE_BYTES.match(line)) else line
        for line in lines
        if not line.isascii()
    )
    return b"\n".join(whole)
