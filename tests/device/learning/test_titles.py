import pytest
from hypothesis import given
from hypothesis import strategies as st

from earmark.charsets import decode_text
from earmark.errors import EarmarkError
from earmark.learning.titles import Title, parse_titles

NAMES = ["1999", "7 Seconds", "A Day, Again"]


@pytest.mark.parametrize(
    "line",
    [
        "{name}",
        "A{n} {name}",
        "A{n}\t{name}",
        "a{n}. {name}",
        "{n}. {name}",
        "{n}.{name}",
        "{n}) {name}",
        "{n}- {name}",
        "{n}-{name}",
        "A{n}-{name}",
        "A{n} \u2013{name}",
        "A{n}a {name}",
        "A1.{n} {name}",
        "A{n}\t{name}\nWritten-By \u2013 Mason",
        "A{n}\n{name}\nBass \u2013 Ana\nProducer Bo",
        '{n}.\t"{name}"\tWriter {n}',
        "{n}\tThe Larks\t{name}",
        "A{n}\tBand {n}\u2013\t{name}",
        "{n} {name}",
        "0{n} - {name}",
        "1-0{n} {name}",
        "{n}\n{name}",
        "\nB{n}\t\n{name}",
        '{n}.\t"{name}"',
        "\u00a0{n}.\u00a0{name} ",
    ],
)
@pytest.mark.parametrize("length", ["", " 3:05", "\t03:05", " (3:05)", " \u2013 3'05\"", "\n3:05"])
def test_positions_and_lengths_are_told_from_titles(line, length):
    lines = [line.format(n=n, name=name) + length for n, name in enumerate(NAMES, 1)]
    titles = parse_titles("\n".join(["Side A", *lines, ""]))
    assert titles == [Title(name, 185 if length else None) for name in NAMES]


@pytest.mark.parametrize(
    "names",
    [
        ["1999"],
        ["99 Luftballons"],
        ["7-Eleven"],
        ["E17 - Stay", "Wren - Amber", "Blinded by the Light"],
        ["2-4-6-8 Motorway", "B-Movie"],
        ["19", "Amber"],
        ["7 Seconds", "50 Ways"],
        ["5:15", "Birch", "1.5 Degrees"],
        ["A Day", "B Movie", "Side by Side"],
        ["E.T.", "A.M.", "D.C."],
    ],
)
def test_a_title_that_looks_like_a_position_survives(names):
    assert [title.name for title in parse_titles("\n".join(names))] == names


def test_headings_credits_and_further_columns_are_no_titles():
    text = 'Low Tide (LP)\n"A1"\t"Amber"\t"3:05"\t$0.99\nWritten-By Ana\nA2\tBirch\nProducer Bo\n'
    assert parse_titles(text) == [("Amber", 185), ("Birch", None)]


@pytest.mark.parametrize(
    ("text", "titles"),
    [
        ("A1 Speak\nA2 Breathe\nHidden Track", ["Speak", "Breathe", "Hidden Track"]),
        ("A1 Speak\nA2 Breathe\nProduced by Bo\n\u2117 1973", ["Speak", "Breathe"]),
        ("A1 One\nA2 Two\nA3a Three\nA3b Four", ["One", "Two", "Three", "Four"]),
        ("A\tEchoes\nWritten-By \u2013 Mason\n23:31", [("Echoes", 1411)]),
        ("1. One\nTwo\n3. Three", ["One", "Two", "Three"]),
        ('No.,Title,Writer,Length\n1,"Oh, Amber",Ana,0:20', [("Oh, Amber", 20)]),
        ("Artist;Title\nWren;Amber\nLark;Birch", ["Amber", "Birch"]),
        ("Title\t3:05\nAmber", [("Title", 185), "Amber"]),
        ("\x1b[32mA1 Amber\x1b[0m\nA2 Birch", ["Amber", "Birch"]),
        ("A1 5:15", ["5:15"]),
        ("A1 5:15\nA2 Drowned", ["5:15", "Drowned"]),
        ("A1\t5:15\t4:48\nA2 5:15 (0:20)", [("5:15", 288), ("5:15", 20)]),
        ("A1\n5:15\n4:48\nA2\nDrowned", [("5:15", 288), "Drowned"]),
        ("A1 3:05\nA2 0:20", [("A1", 185), ("A2", 20)]),
        ("SIDE 1 (18:22)\nAmber\nSide B: 9:10\n1999", ["Amber", "1999"]),
        ("1. Amber 3:05\n2. Birch 0:20\nTotal length:\n3:25", [("Amber", 185), ("Birch", 20)]),
        ('No.\tTitle\tWriter(s)\tLength\n1.\t"Something"\tHarrison\t0:20', [("Something", 20)]),
        ("#\tArtist\tTitle\n1\tWren\tAmber\n2\tLark\tBirch", ["Amber", "Birch"]),
    ],
)
def test_a_pasted_list_gives_its_tracks_and_nothing_else(text, titles):
    assert parse_titles(text) == [
        (each, None) if isinstance(each, str) else each for each in titles
    ]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_any_usual_encoding_gives_the_same_titles(encoding, newline):
    text = newline.join(["A1 Café déjà vu 3:05", "", "A2 Über den Wolken"])
    assert parse_titles(decode_text(text.encode(encoding)).text) == [
        ("Café déjà vu", 185),
        ("Über den Wolken", None),
    ]


@pytest.mark.parametrize(("text", "cause"), [("x\n" * 100, "limit is 99"), ("x" * 70_000, "64 kB")])
def test_a_list_past_the_limits_is_refused(text, cause):
    with pytest.raises(EarmarkError, match=cause):
        parse_titles(text)


@given(st.text('A1 .:3\t\n"(-)x\x1b', max_size=60))
def test_any_text_gives_printable_titles(text):
    assert all(title.name and title.name.isprintable() for title in parse_titles(text))
