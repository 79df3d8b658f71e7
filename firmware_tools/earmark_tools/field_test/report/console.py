"""Progress on stderr, and the conclusion on stdout."""

import sys
from pathlib import Path

from earmark.text import clock_time, printable
from earmark_tools.field_test.report.advice import advise
from earmark_tools.field_test.report.summary import verdict
from earmark_tools.field_test.results import Results
from earmark_tools.field_test.trials import AFTER_S, BEFORE_S


def announce(results: Results) -> None:
    line = f"{results.planned} trials with {results.listener}"
    if not results.simulated:
        trial_s = BEFORE_S + results.excerpt_seconds + AFTER_S + 1
        line += f", in about {clock_time(results.planned * trial_s)}"
    print(printable(f"{line}. Ctrl-C stops, and keeps the results so far."), file=sys.stderr)


def show_latest(results: Results) -> None:
    trial = results.trials[-1]
    outcome = trial.outcome if trial.seconds is None else f"{trial.outcome} in {trial.seconds} s"
    place = f"{len(results.trials):3}/{results.planned} {trial.volume_db:4g} dB"
    print(printable(f"{place}  {outcome:21} {trial.label}"), file=sys.stderr)


def conclude(results: Results, page: Path) -> None:
    print(verdict(results))
    for advice in advise(results):
        print(f"- {advice.heading}. {advice.text}")
    print(printable(f"The report is {page}"), flush=True)
