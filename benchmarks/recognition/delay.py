"""Scores the yardstick's stream at each sensitivity."""

import argparse
import json
from pathlib import Path

from benchmarks.yardstick.scoring import score_evening
from earmark.audio.files import stream_file
from earmark.database.reader import Database
from earmark.events import Started
from earmark.plays.listener import Listener
from earmark.search.calibration import SENSITIVITIES
from earmark.tables import print_table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--db", type=Path, required=True, help="an export of its library")
    args = parser.parse_args()
    plays = json.loads((args.corpus / "truth.json").read_text())["plays"]
    rows = []
    for name in SENSITIVITIES:
        listener = Listener(Database(args.db), sensitivity=name)
        starts = [
            (Path(event.track.source).name, event.stream_time)
            for chunk in stream_file(args.corpus / "evening.wav")
            for event in listener.push(chunk)
            if isinstance(event, Started)
        ]
        figures = score_evening(plays, starts)
        rows.append([name, *(round(value, 2) for value in figures.values())])
    print_table(["sensitivity", *figures], rows, markdown=True)


if __name__ == "__main__":
    main()
