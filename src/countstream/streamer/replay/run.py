"""Feeds a table of counts through the engine, and collects the latest revision of every estimate and alarm."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from countstream.streamer.compiling import compile_engine
from countstream.streamer.contract.counts import HOUR, Acknowledgement, Counts, Mark, SeriesKey
from countstream.streamer.contract.limits import EARLIEST_TIME, LATEST_TIME
from countstream.streamer.contract.marks import without_erased
from countstream.streamer.contract.results import Alarm, Failure, Output, Rejection, joined
from countstream.streamer.contract.stations import Stations
from countstream.streamer.pipeline import Pipeline, Rules
from countstream.streamer.replay.marks import interleaved
from countstream.streamer.settings.engine import EngineSettings

BATCH_COUNTS = 50_000  # The engine gets at most this many counts at a time,
BATCH_HOURS = 7 * 24  # and they span at most this many hours.
# Estimates are handed on in chunks of about this many rows, which stay in the processor's cache while they are written.
CHUNK_ROWS = 4000
# Of the history that is old enough to be final, this share is read at a time. Only the oldest hours are read, since a
# long gap is revised when it ends.
PERIOD_SHARE = 0.25

# It is called with the number of counts in each batch. The default, `int`, does nothing.
Progress = Callable[[int], object]


@dataclass(frozen=True)
class Replay:
    keys: list[SeriesKey]
    estimates: NDArray[np.void]  # by series, then time
    alarms: list[Alarm]


class Replayer:
    """One run of the engine over counts that are in time order.

    Estimates are read from the engine's history just before it forgets them, so they need not all be in memory at once.
    """

    def __init__(self, settings: EngineSettings, stations: Stations) -> None:
        self._pool = ThreadPoolExecutor(1, thread_name_prefix="refit")
        self._pipeline = Pipeline(Rules(settings, stations), self._pool)
        self.engine = self._pipeline.engine
        self._kept_seconds = settings.history_days * 24 * HOUR
        provisional_seconds = (settings.impute_days + 2 * settings.revision_days) * 24 * HOUR
        self._period_seconds = int(PERIOD_SHARE * (self._kept_seconds - provisional_seconds))
        self.keys: list[SeriesKey] = []  # of the estimates' series, including those that the engine has dropped
        self._numbers: dict[SeriesKey, int] = {}
        self._read_to: dict[SeriesKey, int] = {}  # Each series' estimates have been read up to this time.
        self._alarms: dict[str, Alarm] = {}
        self.rejections: list[Rejection] = []
        self.failed_refits = 0
        self.failures: list[Failure] = []

    @property
    def alarms(self) -> list[Alarm]:
        return list(self._alarms.values())

    def estimates(
        self, counts: Counts, progress: Progress = int, marks: Sequence[Mark] = ()
    ) -> Iterator[NDArray[np.void]]:
        """Feed the counts, and yield each hour's estimate once.

        The chunks come period by period, and within a period by series and time.
        """
        read_to = int(counts.time[0]) if len(counts) else EARLIEST_TIME
        for last in self._feed(counts, progress, marks):
            if (forgotten := last - self._kept_seconds) > read_to:
                read_to = forgotten + self._period_seconds
                yield from self._read(read_to)
        yield from self._read(LATEST_TIME)

    def learn(self, counts: Counts, progress: Progress = int, marks: Sequence[Mark] = ()) -> None:
        """Feed the counts without reading any estimates, for a caller that only wants the trained engine."""
        deque(self._feed(counts, progress, marks), 0)

    def acknowledge(self, acknowledgement: Acknowledgement) -> bool:
        """Acknowledge an alarm, after the last count has been fed. Return False if no such alarm is open."""
        output = self._pipeline.run(acknowledgement)
        self._alarms |= {alarm.id: alarm for alarm in output.alarms}
        return not output.rejections

    def _feed(self, counts: Counts, progress: Progress, marks: Sequence[Mark]) -> Iterator[int]:
        """Feed the counts in batches, and yield the last time of each batch just before the engine gets it."""
        with self._pool:
            for item in interleaved(without_erased(counts, marks), marks):
                if isinstance(item, Mark):
                    self._collect(self._pipeline.run(item))
                    continue
                row = 0
                while row < len(item):
                    end = min(row + BATCH_COUNTS, int(np.searchsorted(item.time, item.time[row] + BATCH_HOURS * HOUR)))
                    yield int(item.time[end - 1])
                    self._collect(self._pipeline.run(item[row:end]))
                    progress(end - row)
                    row = end
        self.rejections += self.engine.future_counts()

    def _collect(self, output: Output) -> None:
        self._alarms |= {alarm.id: alarm for alarm in output.alarms}
        self.rejections += output.rejections
        self.failures += output.failures
        self.failed_refits += sum(report.failure is not None for report in output.refits)

    def _read(self, end: int) -> Iterator[NDArray[np.void]]:
        """Yield the estimates before the time `end` that have not been read yet."""
        chunk: list[NDArray[np.void]] = []
        for series, key in enumerate(self.engine.keys):
            chunk.append(rows := self.engine.estimates(series, self._read_to.get(key, EARLIEST_TIME), end))
            if key not in self._numbers:
                self._numbers[key] = len(self.keys)
                self.keys.append(key)
            rows["series"] = self._numbers[key]
            if len(rows):  # Not up to `end`, since later hours may get estimates when the series returns.
                self._read_to[key] = int(rows["time"][-1]) + 1
            if sum(map(len, chunk)) >= CHUNK_ROWS or series == len(self.engine.keys) - 1:
                yield joined(chunk)
                chunk = []


def run(
    counts: Counts, settings: EngineSettings, stations: Stations, progress: Progress = int, marks: Sequence[Mark] = ()
) -> Replay:
    """Replay the counts, and return all the estimates and alarms in memory."""
    replayer = Replayer(settings, stations)
    rows = joined(list(replayer.estimates(counts, progress, marks)))
    return Replay(replayer.keys, rows.take(np.argsort(rows["series"], kind="stable")), replayer.alarms)


@contextmanager
def progress_bar(total: int, label: str, *, always: bool = False) -> Iterator[Callable[[int], object]]:
    """Compile the engine if need be, and then show a progress bar if the output is a terminal.

    A notebook is no terminal, so it has to ask for the bar with `always`.
    """
    compile_engine()
    disable = False if always else None
    with tqdm(total=total, desc=label, unit=" counts", unit_scale=True, disable=disable, leave=False) as bar:
        yield bar.update
