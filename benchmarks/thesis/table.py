"""The results, as a Markdown table."""

from collections.abc import Sequence

from benchmarks.thesis.experiments import Column, Experiment, Method
from earmark.tables import format_table

_PUBLISHED_BYTES_PER_MINUTE = 25.5e6


def markdown(experiments: Sequence[Experiment], baseline: Column, earmark: Column) -> str:
    columns = baseline, earmark
    header, rows = ["experiment", "clips", "published", "reproduction", "Earmark"], []
    for experiment in experiments:
        published = "" if experiment.published is None else f"{experiment.published:g}%"
        cells = [_cell(experiment, column) for column in columns]
        rows.append([experiment.name, str(len(experiment.clips)), published, *cells])
    sizes = _PUBLISHED_BYTES_PER_MINUTE, *(column.bytes_per_minute for column in columns)
    rows.append(["kB a minute", "", *(f"{size / 1000:,.0f}" for size in sizes)])
    times = [f"{1000 * column.lookup_s:.0f}" for column in columns]
    rows.append(["CPU ms a lookup, in experiment 6", "", "", *times])
    return format_table(header, rows, markdown=True)


def _cell(experiment: Experiment, column: Column) -> str:
    if (answers := column.answers.get(experiment.name)) is None:
        return ""
    right = sum(answer == song for answer, song in zip(answers, experiment.songs, strict=True))
    wrong = len(answers) - right - answers.count(None)
    counted = wrong if experiment.method is Method.STRANGERS else right
    share = f"{round(100 * counted / len(answers), 1):g}%"
    # Where every clip gets a guess, or every answer is wrong, the share says it all.
    if wrong and experiment.method not in (Method.GUESS, Method.STRANGERS):
        return f"{share} ({wrong} wrong)"
    return share
