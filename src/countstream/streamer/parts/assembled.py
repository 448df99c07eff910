"""The hours that a batch gave, and the way back from the engine's answer to the rows of that batch."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from countstream.streamer.contract.counts import WHOLE, Counts, SeriesKey
from countstream.streamer.contract.results import Output, Rejection
from countstream.streamer.parts.parted import Change


@dataclass
class Assembled:
    counts: Counts
    rows: Sequence[int]  # of the batch, that gave each of the counts
    rejections: list[Rejection] = field(default_factory=list)
    outcomes: Counter[str] = field(default_factory=Counter)  # of the rows that gave no count

    def account_for(self, output: Output) -> Output:
        """The engine's output for the counts, as the output for the batch."""
        output.rejections = self.rejections + [
            rejection if rejection.row is None else replace(rejection, row=self.rows[rejection.row])
            for rejection in output.rejections
        ]
        output.outcomes = dict(self.outcomes + Counter(output.outcomes))
        return output


class Draft:
    """Collects what the rows of a batch give, one row after the other."""

    def __init__(self) -> None:
        self.row = 0
        self.outcomes = Counter[str]()
        self._keys: dict[SeriesKey, int] = {}
        self._counts: list[int] = []  # row, key, time, count and coverage in turn
        self._rejections: list[Rejection] = []

    def give(self, key: SeriesKey, changes: Iterable[Change]) -> None:
        for time, (traffic, covered) in changes:
            self._counts += self.row, self._keys.setdefault(key, len(self._keys)), time, traffic, covered

    def reject(self, key: SeriesKey, time: int, value: float, reason: str, *, was_held: bool = False) -> None:
        count = None if value < 0 else round(value)
        self._rejections.append(Rejection(None if was_held else self.row, *key, time, count, reason))
        self.outcomes["rejected"] += 1

    def finished(self) -> Assembled:
        rows, key, time, count, covered = np.array(self._counts, np.int64).reshape(-1, 5).T.copy()
        coverage = None if (covered == WHOLE).all() else covered.astype(np.uint8)
        counts = Counts(list(self._keys), key.astype(np.int32), time, count.astype(np.int32), coverage)
        return Assembled(counts, rows.tolist(), self._rejections, self.outcomes)
