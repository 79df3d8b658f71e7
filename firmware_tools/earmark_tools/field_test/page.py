"""One HTML page that needs no other file, no network and no script."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib import resources

from earmark import __version__
from earmark.text import clock_time, printable
from earmark_tools.field_test import charts
from earmark_tools.field_test.measure import SILENCE_DB
from earmark_tools.field_test.results import Results, Room, Trial, track_label
from earmark_tools.field_test.verdict import Tally, advise, by_volume, grade, verdict

_NO_VALUE = "\N{EN DASH}"


class Markup(str):
    """Already HTML."""


def element(tag: str, *children: str | None, **attributes: str) -> Markup:
    """Write `class_` for `class`, and `aria_label` for `aria-label`. None is left out."""
    spelled = "".join(
        f' {name.rstrip("_").replace("_", "-")}="{escape(value)}"'
        for name, value in attributes.items()
    )
    inside = "".join(
        child if isinstance(child, Markup) else escape(printable(child))
        for child in children
        if child is not None
    )
    return Markup(f"<{tag}{spelled}>{inside}</{tag}>")


_HEAD = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy"'
    " content=\"default-src 'none'; style-src 'unsafe-inline'\">"
    "<title>Earmark field test</title>"
)


def page(results: Results) -> str:
    style = resources.files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    parts = [_header(results)]
    if results.trials:
        parts += [_tiles(Tally.of(results.trials)), _advice(results), _recognition(results.trials)]
    if results.room:
        parts.append(_room(results.room))
    if results.trials:
        parts += [_volumes(results.trials), _trials(results.trials)]
    about = f"Earmark {__version__} · database {results.database[:12]} · seed {results.seed}"
    head = element("head", _HEAD, element("style", Markup(style)))
    body = element("body", element("main", *parts, element("footer", about)))
    return f"<!doctype html>\n{element('html', head, body, lang='en')}\n"


def _header(results: Results) -> Markup:
    when = f"{results.time[:10]} at {results.time[11:16]} UTC"
    done = f"Stopped after {len(results.trials)} of {results.planned} trials: {results.stopped}"
    return element(
        "header",
        element("p", "Earmark field test", class_="kicker"),
        element("h1", verdict(results)),
        element(
            "p", f"Excerpts of {results.excerpt_seconds:g} s, with {results.listener}. {when}."
        ),
        element("p", done, class_="stopped") if results.stopped else None,
        class_=grade(results),
    )


def _tiles(tally: Tally) -> Markup:
    tiles = (
        ("recognised", str(tally.recognised), f"recognised, of {tally.known}"),
        ("missed" if tally.missed else "", str(tally.missed), "missed"),
        ("wrong" if tally.wrong else "", str(tally.wrong), "wrong"),
        ("", _figure(tally.median_seconds, "s", 1), "median time to recognise"),
    )
    made = (element("p", element("b", n, class_=kind), words) for kind, n, words in tiles)
    return element("div", *made, class_="tiles")


def _advice(results: Results) -> Markup:
    items = (element("li", element("b", a.heading), a.text) for a in advise(results))
    return _section("Advice", element("ul", *items, class_="advice"))


def _recognition(trials: Sequence[Trial]) -> Markup:
    note = "Ignored is the right outcome for music that is not in the database."
    if not charts.all_measured(trials):
        note += " The device did not report its input level, so the volume stands in."
    return _section(
        "Recognition",
        _plot("Outcome of each trial", charts.outcomes(trials), note),
        _plot(
            "Time to recognise", charts.times(trials), "From the first note to the announcement."
        ),
        class_="plots",
    )


def _room(room: Room) -> Markup:
    floor = f"{_figure(room.noise_db, 'dBFS')} in all, from 160 to 4,500 Hz"
    if room.noise_db <= SILENCE_DB:
        floor = "Digital silence"
    path = "Loudspeaker, room and microphone together. A gap is a band lost in the noise."
    return _section(
        "The room",
        _plot("Noise floor", charts.noise_floor(room), f"{floor}. In thirds of an octave."),
        _plot("Frequency response", charts.response(room), path),
        class_="plots",
    )


def _volumes(trials: Sequence[Trial]) -> Markup:
    tallies = {volume_db: Tally.of(some) for volume_db, some in by_volume(trials).items()}
    rows = (
        (
            _figure(volume_db, "dB"),
            _figure(tally.median_snr_db, "dB"),
            f"{tally.recognised} of {tally.known}",
            str(tally.wrong),
            _figure(tally.median_seconds, "s", 1),
        )
        for volume_db, tally in tallies.items()
    )
    return _section("By volume", _table(("Volume", "SNR", "Recognised", "Wrong", "Time"), rows))


def _trials(trials: Sequence[Trial]) -> Markup:
    def row(trial: Trial) -> tuple[str, ...]:
        place = f"from {clock_time(trial.offset)}" if trial.track else "not in the database"
        notes = [f"{place}, at {_figure(trial.volume_db, 'dB')}"]
        notes += [f"taken for {track_label(track)}" for track in trial.mistaken_for]
        delay = element("small", f"in {_figure(trial.seconds, 's', 1)}") if trial.seconds else None
        return (
            element("div", element("bdi", trial.label), *(element("small", n) for n in notes)),
            _figure(trial.levels.snr_db if trial.levels else None, "dB"),
            element("p", element("b", trial.outcome.capitalize(), class_=trial.outcome), delay),
        )

    return _section("Every trial", _table(("Played", "SNR", "Outcome"), map(row, trials)))


def _section(heading: str, *children: str, class_: str = "") -> Markup:
    return element("section", element("h2", heading), element("div", *children, class_=class_))


def _plot(heading: str, svg: str, note: str) -> Markup:
    return element("figure", element("h3", heading), Markup(svg), element("figcaption", note))


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Markup:
    head = element("tr", *(element("th", name, scope="col") for name in header))
    body = (element("tr", *(element("td", cell) for cell in row)) for row in rows)
    return element("table", element("thead", head), element("tbody", *body))


def _figure(value: float | None, unit: str, decimals: int = 0) -> str:
    if value is None:
        return _NO_VALUE
    return f"{value:z.{decimals}f}\N{NO-BREAK SPACE}{unit}".replace("-", "\N{MINUS SIGN}")
