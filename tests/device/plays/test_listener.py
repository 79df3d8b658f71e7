from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from earmark.plays.buffer import FingerprintBuffer
from earmark.plays.listener import Listener
from earmark.search.matcher import Matcher
from earmark.units import RATE_HZ
from earmark_export.distortions.shaping import change_speed, rms
from tests.support.recognition import (
    background,
    cut,
    library_of,
    music,
    silence,
    spy_on_neighbours,
    three_tunes,
    through_room,
)


def listen(*parts, library=None):
    listener = Listener(library or three_tunes(), now=lambda: "noon")
    return [event for part in parts for event in listener.push(part)] + listener.finish()


def listen_in_room(*parts, library=None):
    return listen(through_room(np.concatenate(parts)), library=library)


def story(events):
    return [f"{event.type} {event.track.id}" for event in events]


def plays(*names):
    return [f"{kind} {name}" for name in names for kind in ("started", "ended")]


def test_a_play_is_announced_soon_and_ended_within_twelve_seconds():
    started, ended = listen_in_room(silence(5), music(1, 10, 30), silence(20))
    assert story([started, ended]) == plays("one")
    assert started.play == ended.play
    assert 5 < started.stream_time < 9
    assert started.offset == pytest.approx(started.stream_time + 5, abs=0.15)
    assert started.began == pytest.approx(5, abs=1)
    assert ended.played == pytest.approx(20, abs=1.5)
    assert 25 + 8 < ended.stream_time <= 25 + 12


def test_a_song_is_announced_without_waiting_out_the_models_delay(monkeypatch):
    def started():
        songs = (listen_in_room(silence(5), music(seed, 10, 16)) for seed in (1, 2, 3))
        return np.array([(first.stream_time, first.offset, first.began) for first, _ in songs]).T

    times_s, offsets_s, began_s = started()
    monkeypatch.setattr(FingerprintBuffer, "finished", lambda buffer: buffer)
    waited_s, _, _ = started()
    assert (times_s <= waited_s).all() and (waited_s - times_s).mean() > 0.2
    assert offsets_s == pytest.approx(times_s + 5, abs=0.15)
    assert began_s == pytest.approx(5, abs=1)


def test_unknown_music_and_talk_announce_nothing():
    assert listen_in_room(music(4, 0, 20), silence(5), music(5, 0, 10)) == []


@pytest.mark.parametrize("from_s", [5, 12])
def test_a_bar_that_unknown_music_shares_with_a_track_is_no_play(from_s):
    bar = music(1, from_s, from_s + 2.2)
    assert story(listen_in_room(silence(20), bar, silence(6))) == plays("one")
    # The second time round is no more of a play for the first.
    assert listen_in_room(music(4, 0, 20), bar, music(4, 20, 30), bar, music(4, 30)) == []


@pytest.mark.parametrize(
    "after",
    [
        lambda: [music(1, 12, 14.2)],
        lambda: [music(1, 12, 14.2), music(2, 8, 10.2), music(4, 24, 28)],
        lambda: [change_speed(music(2, 8, 10.2), 1.008), music(4, 24, 28)],
    ],
    ids=["at the very end", "beside another track's", "off speed"],
)
def test_a_shared_bar_is_no_play_however_it_is_found(after, monkeypatch):
    assert listen_in_room(music(4, 0, 22), *after()) == []
    monkeypatch.setattr("earmark.plays.detector._LUCK_S", 0)
    assert listen_in_room(music(4, 0, 22), *after())


@pytest.mark.parametrize("length_s", [4, 10])
def test_a_jingle_or_a_song_that_cuts_into_unknown_music_is_announced_soon(length_s):
    started, _ = listen_in_room(music(4, 0, 20), music(1, 12, 12 + length_s), music(4, 20, 26))
    assert started.stream_time < 24 and started.began == pytest.approx(20, abs=1)


def test_a_play_interrupted_by_talk_is_announced_once():
    talked_over = music(1, 10, 25) + 100 * rms(music(1)) * background("talker", 15)
    assert story(listen_in_room(music(1, 0, 10), talked_over, music(1, 25))) == plays("one")


@pytest.mark.parametrize("hear", [listen, listen_in_room])
@pytest.mark.parametrize("resumed_s", [10, 18])
def test_a_gap_of_eight_seconds_is_still_one_play(hear, resumed_s):
    events = hear(music(1, 0, 10), silence(8), music(1, resumed_s, 30))
    assert story(events) == plays("one")


def test_a_long_gap_makes_two_plays():
    assert story(listen(music(1, 0, 8), silence(15), music(1, 8, 16))) == plays("one", "one")


@pytest.mark.parametrize(("left_s", "resumed_s"), [(8, 22), (35, 15), (12, 0)])
def test_a_seek_is_still_one_play(left_s, resumed_s):
    events = listen_in_room(music(1, 0, left_s), music(1, resumed_s, resumed_s + 15))
    assert story(events) == plays("one")
    assert events[1].played == pytest.approx(left_s + 15, abs=1.5)


@pytest.mark.parametrize("heard_s", [30, 40])
def test_going_back_to_the_start_after_most_of_a_track_is_a_new_play(heard_s):
    events = listen_in_room(music(1, 0, heard_s), music(1, 0, 10))
    assert story(events) == plays("one", "one")
    assert events[0].play != events[2].play


def test_an_opening_heard_over_and_over_is_not_most_of_a_track():
    assert story(listen_in_room(*[music(1, 0, 12)] * 4)) == plays("one")


@pytest.mark.parametrize(("resumed_s", "count"), [(20, 1), (30, 2)])
def test_after_the_end_only_what_sounds_like_the_opening_is_a_new_play(resumed_s, count):
    # The opening comes back at 30 s, under a little noise, so that the two can be told apart.
    reprise = music(1, 0, 10) + 20 * rms(music(1)) * background("noise", 10)
    song = np.concatenate([music(1, 0, 12), music(2, 0, 18), reprise, music(3, 0, 10)])
    again = song[resumed_s * RATE_HZ :][: 8 * RATE_HZ]
    events = listen(song, silence(4), again, library=library_of(song=song))
    assert story(events) == plays(*["song"] * count)


def test_a_jingle_played_twice_is_two_plays():
    jingle = music(1, 4, 7)
    events = listen(jingle, silence(4), jingle, silence(2), library=library_of(jingle=jingle))
    assert story(events) == plays("jingle", "jingle")


def test_a_gapless_album_hands_over_within_five_seconds():
    events = listen_in_room(music(1, 25), music(2, 0, 10))
    assert story(events) == plays("one", "two")
    assert events[2].stream_time <= 15 + 5


def test_a_crossfade_hands_over_once_within_five_seconds_of_its_middle():
    fade = np.linspace(0, 1, 6 * RATE_HZ, dtype=np.float32)
    blend = music(1, 10, 16) * (1 - fade) + music(2, 0, 6) * fade
    events = listen_in_room(music(1, 0, 10), blend, music(2, 6, 16))
    assert story(events) == plays("one", "two")
    assert events[2].stream_time <= 13 + 5


def test_a_remix_does_not_flap_with_its_original():
    remix = np.concatenate([music(4, 0, 6), music(1, 0, 12), music(4, 6, 12), music(1, 20, 34)])
    library = library_of(original=music(1), remix=remix)
    assert story(listen_in_room(remix, library=library)) == plays("remix")


def test_a_radio_edit_that_is_not_in_the_library_is_one_play_of_the_original():
    assert story(listen_in_room(music(1, 0, 9), music(1, 16, 24), music(1, 32))) == plays("one")


@pytest.mark.parametrize("speed", [0.965, 0.992, 1.02])
def test_a_turntable_is_followed_and_the_next_record_found_at_once(speed):
    events = listen_in_room(change_speed(np.concatenate([music(1), music(2, 0, 8)]), speed))
    assert story(events) == plays("one", "two")
    assert events[0].speed == pytest.approx(speed, abs=0.005)
    assert events[1].played == pytest.approx(40 / speed, abs=2)
    assert events[2].stream_time < 40 / speed + 5


@pytest.mark.parametrize(("seed", "from_s", "speed"), [(3, 4, 1.008), (1, 28, 0.985)])
def test_an_early_answer_has_the_pitch_of_a_record_that_is_a_little_off(seed, from_s, speed):
    record = change_speed(music(seed, from_s, from_s + 4), speed)
    started, _ = listen(through_room(np.append(silence(2.9), record), seed=1))
    assert started.pitch == pytest.approx(12 * np.log2(speed), abs=0.05)


def test_a_claim_is_not_lost_to_the_doubt_on_a_better_pitch():
    # It is sure only once its own first seconds have been heard as music.
    started, _ = listen_in_room(silence(2.8), change_speed(music(3, 4, 10), 1.008))
    assert started.stream_time < 7 and started.pitch == pytest.approx(0.14, abs=0.05)


def test_two_decks_at_different_pitches_are_logged_once_each_through_a_long_crossfade():
    first, second = change_speed(music(1), 1.07), change_speed(music(2), 0.93)
    fade = np.sqrt(np.linspace(0, 1, 16 * RATE_HZ, dtype=np.float32))
    blend = first[-len(fade) :] * fade[::-1] + second[: len(fade)] * fade
    events = listen(first[: -len(fade)], blend, second[len(fade) :])
    assert story(events) == plays("one", "two")
    assert [event.speed for event in events[::2]] == pytest.approx([1.07, 0.93], abs=0.015)
    assert [event.pitch for event in events[::2]] == pytest.approx([1.17, -1.26], abs=0.15)


def test_a_fader_that_moves_during_a_play_is_followed():
    speeds = np.interp(np.arange(36 * RATE_HZ) / RATE_HZ, [8, 24], [1, 1.08])
    places, fine = np.cumsum(speeds), change_speed(music(1), 0.25)
    listener = Listener(three_tunes())
    events = listener.push(np.interp(4 * places, np.arange(len(fine)), fine))
    assert listener.position == pytest.approx(places[-1] / RATE_HZ, abs=0.3)
    events += listener.finish()
    assert story(events) == plays("one")
    assert events[1].played == pytest.approx(36, abs=1.5)


def test_stereo_integers_at_another_rate_are_heard():
    stereo = (change_speed(music(1, 0, 6), 0.25)[:, None] * [20_000, 20_000]).astype(np.int16)
    listener = Listener(three_tunes())
    assert story(listener.push(stereo, rate_hz=4 * RATE_HZ) + listener.finish()) == plays("one")
    assert listener.stream_time == pytest.approx(6, abs=0.01)


@settings(max_examples=5)
@given(st.lists(st.floats(0, 1), max_size=20))
def test_any_chunking_gives_the_same_events(places):
    stream = np.concatenate([music(1, 0, 5), silence(3), music(2, 0, 5)])
    whole, chunked = (
        [replace(event, play="") for event in listen(*parts)]
        for parts in ([stream], cut(stream, places))
    )
    assert chunked == whole
    assert story(whole) == plays("one", "two")


def test_the_model_rests_in_silence():
    listener = Listener(three_tunes())
    listener.push(music(1, 0, 2))
    assert not listener.resting
    listener.push(silence(3))
    assert listener.resting


def test_a_large_library_is_skimmed_for_less_work_and_the_same_verdict(monkeypatch):
    def hear():
        library = library_of(one=music(1), two=music(2))
        asked = spy_on_neighbours(library, monkeypatch)
        events = listen_in_room(music(4), music(5), music(1, 0, 10), library=library)
        return events, sum(vectors * reach for (_, reach), vectors in asked.items())

    full, full_work = hear()
    monkeypatch.setattr("earmark.search.matcher._LARGE_ROWS", 0)
    skimmed, skimmed_work = hear()
    assert story(skimmed) == story(full) == plays("one")
    assert 0 <= skimmed[0].stream_time - full[0].stream_time < 1
    assert skimmed[0].offset == pytest.approx(skimmed[0].stream_time - 80, abs=0.15)
    assert skimmed_work < 0.4 * full_work


def test_dropped_audio_moves_the_clock_and_keeps_the_play():
    listener = Listener(three_tunes())
    events = listener.push(music(1, 0, 6)) + listener.skip(3) + listener.push(music(1, 9, 24))
    assert story(events) == ["started one"]
    assert listener.stream_time == pytest.approx(24)
    assert story(listener.skip(60)) == ["ended one"]


@pytest.mark.parametrize(("seed", "expected"), [(1, []), (4, ["ended one"])])
def test_a_new_library_keeps_the_play_only_if_it_has_the_track(seed, expected):
    listener = Listener(three_tunes())
    assert story(listener.push(music(1, 0, 6))) == ["started one"]
    listener.swap(library_of(two=music(2), **{"one" if seed == 1 else "four": music(seed)}))
    assert story(listener.push(music(1, 6, 22))) == expected


def test_a_play_that_goes_on_after_a_pause_resumes_the_first():
    first, _, second, _ = listen_in_room(music(1, 0, 15), silence(40), music(1, 15, 30))
    assert (first.resumes, second.resumes) == (None, first.play)


@pytest.mark.parametrize(
    "between",
    [
        lambda: [music(2, 0, 20)],
        lambda: [silence(12), music(4), music(5)],
        lambda: [silence(610)],
    ],
    ids=["a known song", "an unknown song", "ten minutes"],
)
def test_nothing_resumes_across(between):
    events = listen(music(1, 0, 15), *between(), music(1, 15, 30))
    assert story(events)[-2:] == plays("one") and events[-2].resumes is None


@pytest.mark.parametrize("heard_s", [15, 40])
def test_a_song_begun_again_after_a_pause_resumes_nothing(heard_s):
    events = listen(music(1, 0, heard_s), silence(20), music(1, 0, 10))
    assert story(events) == plays("one", "one") and events[2].resumes is None


@pytest.mark.parametrize(("ago_s", "resumes"), [(30, True), (700, False)])
def test_a_play_is_resumed_across_a_restart(ago_s, resumes):
    before, after = Listener(three_tunes()), Listener(three_tunes())
    (first,) = before.push(music(1, 0, 15))
    assert before.in_progress.played == pytest.approx(15, abs=2)
    after.recall(before.in_progress, ago_s=ago_s)
    (second,) = after.push(music(1, 15, 25))
    assert second.resumes == (first.play if resumes else None)


def sung(song, from_s):
    voice = background("talker", len(song) / RATE_HZ - from_s, seed=3)
    return song + np.append(silence(from_s), voice * (0.7 * rms(song) / rms(voice)))


def kept(events):
    """The plays that were not mistakes. Each mistake must name the play that replaces it."""
    for ended, started in zip(events[1::2], [*events[2::2], None], strict=True):
        assert ended.replaced_by == (started.play if started and started.replaces else None)
        assert not (started and started.replaces) or started.replaces == ended.play
    return [event for event in events[1::2] if not event.replaced_by]


@pytest.mark.parametrize("hear", [listen, listen_in_room])
@pytest.mark.parametrize("played", ["instrumental", "song"])
@pytest.mark.parametrize("order", [1, -1])
def test_a_song_is_told_from_its_instrumental(hear, played, order):
    versions = {"instrumental": music(1), "song": sung(music(1), 10)}
    events = hear(versions[played], library=library_of(**dict(list(versions.items())[::order])))
    (ended,) = kept(events)
    assert ended.track.id == played and ended.began < 1 and ended.played > 38
    assert len(events) <= 4


@pytest.mark.parametrize("played", ["first", "second"])
def test_two_tracks_with_one_opening_are_told_apart_where_they_part(played):
    versions = {"first": music(1), "second": np.append(music(1, 0, 15), music(2, 0, 25))}
    (ended,) = kept(listen_in_room(versions[played], library=library_of(**versions)))
    assert ended.track.id == played and ended.began < 1


@pytest.mark.parametrize("played", ["first", "second"])
def test_a_play_that_is_corrected_after_a_pause_still_resumes(played):
    # They share 15 to 25 s, so one of them is first taken for the other when it goes on.
    second = np.concatenate([music(2, 0, 15), music(1, 15, 25), music(2, 25)])
    versions = {"first": music(1), "second": second}
    before, after = np.split(versions[played], [16 * RATE_HZ])
    events = listen(before, silence(20), after, library=library_of(**versions))
    assert [ended.track.id for ended in kept(events)] == [played, played]
    assert events[-2].resumes == events[0].play


def test_a_song_that_opens_with_the_end_of_the_last_replaces_nothing():
    library = library_of(first=music(1), second=np.append(music(1, 32), music(2, 0, 20)))
    events = listen(music(1), music(2, 0, 20), library=library)
    assert [ended.track.id for ended in kept(events)] == ["first", "second"]


@pytest.mark.parametrize(("before", "album"), [([], "Hits"), ([music(1, 0, 8)], "Dawn")])
def test_a_recording_is_reported_with_the_album_being_played(before, album):
    library = library_of(one=music(1), two=music(2))
    one, two = library.track(0), library.track(1)
    library.albums = [
        [replace(one, album="Dawn")],
        [replace(two, album="Hits"), replace(two, album="Dawn")],
    ].__getitem__
    assert listen(*before, music(2, 0, 8), library=library)[-1].track.album == album


def hiss_and_hum(seconds):
    times_s = np.arange(round(seconds * RATE_HZ)) / RATE_HZ
    hum = sum(np.sin(2 * np.pi * 50 * partial * times_s) / partial for partial in range(1, 6))
    return (0.003 * (np.random.default_rng(0).standard_normal(len(hum)) + hum)).astype(np.float32)


def test_the_model_rests_in_an_empty_room_and_a_faint_song_is_not_delayed(monkeypatch):
    def hear():
        listener, room = Listener(three_tunes()), hiss_and_hum(45)
        song = music(1, 0, 15) * (0.5 * rms(room) / rms(music(1)))
        listener.push(room[: 30 * RATE_HZ])
        return listener.resting, listener.push(room[30 * RATE_HZ :] + song)[0]

    rested, started = hear()
    monkeypatch.setattr("earmark.plays.gate.NoiseGate.is_steady", lambda *_: False)
    rested_ungated, ungated = hear()
    assert rested and not rested_ungated
    assert started.stream_time <= ungated.stream_time
    assert started.began == pytest.approx(30, abs=1.5)


def test_talk_is_searched_less_and_a_song_beneath_it_is_not_delayed(monkeypatch):
    def hear():
        listener, talk = Listener(three_tunes()), background("talker", 75)
        windows.clear()
        listener.push(talk[: 60 * RATE_HZ])
        song = music(1, 0, 15) * (0.5 * rms(talk) / rms(music(1)))
        return len(windows), listener.push(talk[60 * RATE_HZ :] + song)[0]

    windows, judge = [], Matcher.judge
    monkeypatch.setattr(Matcher, "judge", lambda *a, **k: windows.append(1) or judge(*a, **k))
    searches, started = hear()
    monkeypatch.setattr(Matcher, "is_drowned", lambda *_: False)
    every_search, ungated = hear()
    assert searches < 0.75 * every_search
    assert started.stream_time <= ungated.stream_time


def test_unknown_music_is_heard_as_music_and_talk_is_not():
    listener = Listener(three_tunes())
    listener.push(background("talker", 15))
    assert not listener.hears_music
    listener.push(music(4, 0, 15))
    assert listener.hears_music
    listener.push(silence(3))
    assert not listener.hears_music


def test_a_faint_likeness_does_not_prolong_a_clear_song_that_has_stopped():
    talk = background("crowd", 12)
    likeness = np.concatenate([silence(8), music(1, 28, 30), silence(2)])
    after = rms(music(1)) * (talk / rms(talk)) + 0.3 * likeness
    _, ended = listen(music(1, 0, 20), after, silence(15))
    assert ended.played == pytest.approx(20, abs=1.5)
