import re
from html.parser import HTMLParser

import pytest

from earmark_tools.field_test.excerpts import Excerpt
from earmark_tools.field_test.page import page
from earmark_tools.field_test.results import Band, Levels, Results, Room, Trial
from earmark_tools.field_test.trials import Take, judge
from earmark_tools.field_test.verdict import advise, grade, verdict
from tests.support.outputs import track

AMBER, BIRCH, COBALT = map(track, ("Amber", "Birch", "Cobalt"))


def trial(outcome="recognised", *, volume_db=0, music_db=-25, snr_db=25, clipping=False):
    levels = Levels(music_db, music_db - snr_db, snr_db, clipping)
    seconds = 2.0 if outcome == "recognised" else None
    return Trial("Amber", AMBER, 10, volume_db, outcome, seconds, [], levels)


def results(*trials, listener="a test", device_database=None, room=None):
    when = "2026-01-31T20:15:02Z"
    return Results(when, listener, False, "abc", device_database, 0, 15, 9, None, room, [*trials])


@pytest.mark.parametrize(
    ("played", "announced", "outcome", "seconds"),
    [
        (AMBER, [(5.0, AMBER), (9.0, AMBER)], "recognised", 2.5),
        (AMBER, [], "missed", None),
        (AMBER, [(5.0, AMBER), (9.0, BIRCH)], "wrong", None),
        (AMBER, [(1.0, COBALT), (5.0, AMBER)], "recognised", 2.5),  # a late answer is forgiven
        (AMBER, [(8.0, COBALT)], "wrong", None),
        (None, [], "ignored", None),
        (None, [(5.0, AMBER)], "wrong", None),
    ],
)
def test_announcements_are_judged(played, announced, outcome, seconds):
    judged = judge(Excerpt("", played, 0, None), 0, Take(announced, []), 15, previous=COBALT)
    assert (judged.outcome, judged.seconds) == (outcome, seconds)


def test_quiet_misses_are_forgiven_and_a_wrong_answer_never_is():
    assert grade(results(trial(), trial("missed", volume_db=-24))) == "good"
    assert grade(results(trial(), trial("missed"))) == "fair"
    assert verdict(results(*[trial()] * 20, trial("wrong", volume_db=-24))) == (
        "Earmark is not reliable here: it recognised 20 of 21 excerpts, typically in 2.0 s, "
        "and named a wrong track in 1 trial."
    )


@pytest.mark.parametrize(
    ("found", "codes"),
    [
        (results(trial()), ["none"]),
        (results(trial(clipping=True)), ["clipping"]),
        (results(trial(music_db=-60)), ["low-gain"]),
        (results(trial("missed", music_db=-120, snr_db=-10)), ["no-input"]),
        (results(trial("missed", snr_db=-10)), ["inaudible"]),
        (results(trial(snr_db=4)), ["too-far"]),
        (results(trial("missed")), ["clear-misses"]),
        (results(trial("wrong")), ["wrong"]),
        (results(trial(), trial("missed", volume_db=-24, snr_db=-2)), ["quiet-limit"]),
        (results(trial(), device_database="other"), ["other-database"]),
        (
            results(trial(), room=Room(-60, [Band(3150, -70, -25), Band(4000, -70, -30)])),
            ["narrow"],
        ),
    ],
)
def test_advice_follows_from_the_measurements(found, codes):
    assert [advice.code for advice in advise(found)] == codes


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.handle_starttag = lambda tag, _: self.tags.append(tag)
        self.handle_data = self.texts.append
        self.feed(html)


def test_titles_stay_text_and_the_page_needs_nothing_else():
    title = "</td><script>alert(1)</script><img src=x> $\\frac$ &amp;"
    wrong = Trial(title, AMBER, 0, 0, "wrong", None, [track(title, artist=None)], None)
    html = page(results(trial(), wrong, listener=title))
    parsed = Parsed(html)
    assert sum(title in text for text in parsed.texts) == 3
    assert not {"script", "img", "link"} & set(parsed.tags)
    assert not re.search(r'(href="|url\()[^#]', html)
    assert parsed.tags.count("svg") == 2
    assert "Volume (dB)" in parsed.texts  # one trial has no measured level


def test_a_test_that_was_stopped_at_once_still_has_a_page():
    assert "stopped before the first excerpt" in page(results())
