"""Write a state folder whose journal is full of trouble, with the revisions under which its hours were published.

It runs under release 1.0.0: `PYTHONPATH=that/src python tools/make_journal_fixture.py FOLDER`.
"""

import gzip
import json
import sys
from contextlib import closing
from pathlib import Path

import numpy as np

from countstream.streamer.contract.counts import HOUR, Counts, Mark, SeriesKey
from countstream.streamer.contract.stations import Stations
from countstream.streamer.settings.engine import EngineSettings
from countstream.streamer.store.file import StateFile
from countstream.streamer.store.journal import Rules
from countstream.streamer.store.ledger import Ledger

START, CHECKPOINT, END = 1_420_416_000, 500, 640
KEYS = [SeriesKey("a", "in"), SeriesKey("a", "out"), SeriesKey("b", "all")]


def main(folder: Path) -> None:
    counts = np.random.default_rng(0).poisson(200 + 150 * np.sin(np.arange(END) * np.pi / 12), (3, END)).T
    counts[470:480, 0] = counts[520:530, 2] = counts[630:, 1] = -1
    counts[490:510, 1], counts[560:580, 0] = 0, 77

    def hours(first: int, end: int) -> Counts:
        hour, key = np.nonzero(counts[first:end] >= 0)
        return Counts(KEYS, key.astype(np.int32), START + (first + hour) * HOUR, counts[first + hour, key].astype("i4"))

    def mark(first: int, end: int, verdict: str) -> Mark:
        return Mark("b", None, START + first * HOUR, START + end * HOUR, verdict)

    late = Counts(
        KEYS, np.full(4, 2, np.int32), START + np.arange(522, 526) * HOUR, np.arange(300, 304, dtype=np.int32)
    )
    checkpointed = [hours(0, CHECKPOINT), mark(100, 110, "faulty"), mark(700, 710, "genuine")]
    journal = [hours(CHECKPOINT, 600), late, mark(590, 595, "faulty"), mark(590, 595, "clear"), hours(600, END)]
    estimates, alarms = {}, {}
    folder.mkdir(parents=True)
    with closing(StateFile(folder / "partition-0.sqlite", "original")) as file:
        ledger = Ledger(file, Rules.of(EngineSettings(), Stations()), 1)
        for inputs in (checkpointed, journal):
            for output in map(ledger.apply, inputs):
                rows = output.estimates[["series", "time", "revision", "observed", "status"]].tolist()
                estimates |= {row[:2]: row for row in rows}
                alarms |= {alarm.id: alarm.revision for alarm in output.alarms}
            ledger.save(ledger.seal(None, {}, checkpoint=inputs is checkpointed))
    published = {"estimates": list(estimates.values()), "alarms": alarms, "checkpoint": START + CHECKPOINT * HOUR}
    (folder / "published.json.gz").write_bytes(gzip.compress(json.dumps(published).encode(), mtime=0))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
