"""The parser of cue sheets, and the other accounts of a file's tracks."""

from contextlib import suppress
from itertools import accumulate

import pytest
from hypothesis import given
from hypothesis import strategies as st

from earmark.errors import EarmarkError
from earmark_export.collection.cue import chapters_to_parts, parse_sheet

TITLES = st.text(st.characters(categories=["L", "N", "P", "S"]) | st.just(" "), max_size=20)
TRACKS = st.lists(st.tuples(TITLES, st.integers(0, 300), st.integers(1, 500_000)), min_size=2)
SOUND = 'FILE "a.wav" WAVE\nTRACK 01 AUDIO\nINDEX 01 00:00:00\nTRACK 02 AUDIO\nINDEX 01 00:05:00\n'


def time(frames):
    return f"{frames // 4500:02}:{frames // 75 % 60:02}:{frames % 75:02}"


def spans(text):
    return {file.name: [part[:2] for part in file.parts] for file in parse_sheet(text)}


@given(
    TRACKS,
    st.sampled_from(["\n", "\r\n", "\r", " \n\n"]),
    st.sampled_from([str.upper, str.lower, str.title]),
    st.sampled_from([" ", "\t", "   "]),
)
def test_a_sheet_gives_back_the_tracks_that_it_was_written_from(tracks, ending, case, space):
    marks = list(accumulate(frames for _, *lengths in tracks for frames in lengths))
    lines = [(case("file"), '"a b.wav"', case("wave"))]
    for number, (title, _, _) in enumerate(tracks):
        lines += [(case("track"), f"{number + 1:02}", case("audio")), (case("title"), f'"{title}"')]
        lines += [(case("index"), "00", time(marks[2 * number - 1] if number else 0))]
        lines += [(case("index"), "01", time(marks[2 * number]))]
    (file,) = parse_sheet(ending.join(space + space.join(line) for line in lines))
    assert file.name == "a b.wav"
    assert [part.tags.get("title", "") for part in file.parts] == [t.strip() for t, _, _ in tracks]
    found = [round(75 * one) for part in file.parts for one in part[:2] if one is not None]
    assert found == marks[:-1]


@given(
    st.lists(
        st.sampled_from(
            [*SOUND.splitlines(), "INDEX 00 00:04:00", "REM END 00:04:50", "TRACK 3 MODE1"]
        )
        | st.tuples(st.sampled_from(["INDEX ", "TRACK ", "FILE ", "REM ", ""]), st.text()).map(
            "".join
        ),
        max_size=12,
    )
)
def test_any_text_is_refused_or_gives_tracks_that_do_not_overlap(lines):
    for text in ("\n".join(lines), SOUND + "\n".join(lines)):
        with suppress(EarmarkError):
            for parts in spans(text).values():
                marks = [mark for part in parts for mark in part if mark is not None]
                assert marks == sorted(marks) and all(start != stop for start, stop in parts)
                assert None not in [stop for _, stop in parts[:-1]]


def test_a_track_has_the_albums_tags_unless_it_has_its_own():
    head = 'REM DATE 1977-05\nREM DISCNUMBER 2\nPERFORMER The Larks\nTITLE "Dusk"\n'
    own = 'TITLE "The "Old" Mill"\nPERFORMER "Ana"\nSONGWRITER "Rowan"\nISRC ZZA017700002\n'
    first, second = (part.tags for part in parse_sheet(head + SOUND + own)[0].parts)
    album = {"album": "Dusk", "album_artist": "The Larks", "year": 1977, "disc_number": 2}
    assert first == album | {"artist": "The Larks", "track_number": 1}
    assert second == album | {"artist": "Ana", "track_number": 2, "title": 'The "Old" Mill'} | {
        "composer": "Rowan",
        "isrc": "ZZA017700002",
    }


def test_a_data_track_is_no_track_and_ends_the_one_before():
    assert spans(SOUND + "TRACK 03 MODE2/2352\nINDEX 01 00:09:00") == {"a.wav": [(0, 5), (5, 9)]}
    assert list(spans("FILE d.bin BINARY\nTRACK 01 MODE1/2048\nINDEX 01 0:0:0\n" + SOUND)) == [
        "a.wav"
    ]


def test_padding_and_an_end_of_file_mark_change_nothing():
    assert spans(SOUND.replace("\n", "\0\n") + "\x1a") == spans(SOUND)


def test_a_run_out_ends_the_last_track():
    assert spans(SOUND + "REM END 00:08:15") == {"a.wav": [(0, 5), (5, 8.2)]}


def test_a_file_of_one_track_stays_whole_though_it_holds_the_next_ones_pregap():
    text = "FILE 1.wav WAVE\nTRACK 1 AUDIO\nINDEX 1 0:0:0\nTRACK 2 AUDIO\nINDEX 0 3:0:0\n"
    assert spans(text + "FILE 2.wav WAVE\nINDEX 1 0:0:0") == {f"{n}.wav": [(0, None)] for n in "12"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SOUND.replace("00:05:00", "00:05:75"), "line 5: '00:05:75' is not minutes"),
        (SOUND.replace("00:00:00", "00:06:00"), "line 5: 00:05:00 is earlier"),
        (SOUND.replace("00:05:00", "00:00:00"), "line 3: track 1 has no length"),
        (SOUND.replace("TRACK 02", "TRAKC 02"), "line 5: track 1 has an INDEX 01 already"),
        (SOUND.replace("INDEX 01 00:05:00", ""), "line 4: track 2 has no INDEX 01"),
        (SOUND.replace("TRACK 01", "TRACK"), "line 2: TRACK has no number"),
        (SOUND + "REM END 00:04:00", "line 6: 00:04:00 is earlier"),
        ("INDEX 01 00:00:00", "line 1: INDEX needs"),
        ("", "line 1: it ends with no TRACK"),
        ("TRACK 01 AUDIO\n" * 1001, "line 1001: it has more tracks than the limit of 1,000"),
        (" " * 1_000_001, "the limit of 1 MB"),
    ],
    ids=lambda value: value[:30],
)
def test_a_broken_sheet_is_refused_with_its_line(text, message):
    with pytest.raises(EarmarkError, match=message):
        parse_sheet(text)


def test_chapters_in_any_order_divide_a_file_and_a_lone_one_does_not():
    parts = chapters_to_parts([(5, {"title": "b"}), (0, {}), (0, {"title": "a"})])
    assert [(*part[:2], part.tags["title"]) for part in parts] == [(0, 5, "a"), (5, None, "b")]
    assert chapters_to_parts([(3, {})]) == []
    with pytest.raises(EarmarkError, match="limit"):
        chapters_to_parts([(start, {}) for start in range(1001)])
