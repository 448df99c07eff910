"""The hours that a batch gave, and the way back from the engine's answer to the rows of that batch."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from countstream.streamer.contract.counts import WHOLE, Counts, SeriesKey
from countstream.streamer.contract.results import DUPLICATE, REJECTED, Output, Rejection
from countstream.streamer.parts.parted import Change

NO_COUNT_OF_ITS_OWN = -1


@dataclass
class Assembled:
    counts: Counts
    rows: NDArray[np.int64]  # of the batch, that gave each of the counts
    own_counts: NDArray[np.int64]  # For each row, this is the count whose outcome is the row's too.
    outcomes: NDArray[np.uint8]  # These are for the rows that have no count of their own.
    rejections: list[Rejection] = field(default_factory=list)

    @classmethod
    def row_by_row(cls, counts: Counts) -> "Assembled":
        rows = np.arange(len(counts))
        return cls(counts, rows, rows, np.zeros(len(counts), np.uint8))

    def account_for(self, output: Output) -> Output:
        """The engine's output for the counts, as the output for the batch."""
        output.rejections = self.rejections + [
            rejection if rejection.row is None else replace(rejection, row=int(self.rows[rejection.row]))
            for rejection in output.rejections
        ]
        outcomes, has_count = self.outcomes.copy(), self.own_counts != NO_COUNT_OF_ITS_OWN
        outcomes[has_count] = output.row_outcomes[self.own_counts[has_count]]
        outcomes[[rejection.row for rejection in output.rejections if rejection.row is not None]] = REJECTED
        output.row_outcomes = outcomes
        output.later_outcomes += {"rejected": sum(rejection.row is None for rejection in self.rejections)}
        return output


class Draft:
    """Collects what the rows of a batch give, one row after the other."""

    def __init__(self, rows: int) -> None:
        self.row = 0
        self._own_counts, self._outcomes = [NO_COUNT_OF_ITS_OWN] * rows, [DUPLICATE] * rows
        self._keys: dict[SeriesKey, int] = {}
        self._counts: list[int] = []  # row, key, time, count and coverage in turn
        self._rejections: list[Rejection] = []

    def give(self, key: SeriesKey, changes: Iterable[Change], *, own: bool) -> None:
        """A row may change hours besides its `own`, such as by showing the interval of the parts before it."""
        number = self._keys.setdefault(key, len(self._keys))
        for time, (traffic, covered) in changes:
            if own:
                self._own_counts[self.row] = len(self._counts) // 5
            self._counts += self.row, number, time, traffic, covered

    def note(self, outcome: int) -> None:
        """The outcome of the row, should it give no count of its own."""
        self._outcomes[self.row] = outcome

    def reject(self, key: SeriesKey, time: int, value: float, reason: str, *, was_held: bool = False) -> None:
        self._rejections.append(Rejection.of(None if was_held else self.row, key, time, value, reason))

    def finished(self) -> Assembled:
        rows, key, time, count, covered = np.array(self._counts, np.int64).reshape(-1, 5).T.copy()
        coverage = None if (covered == WHOLE).all() else covered.astype(np.uint8)
        counts = Counts(list(self._keys), key.astype(np.int32), time, count.astype(np.int32), coverage)
        return Assembled(
            counts, rows, np.array(self._own_counts, np.int64), np.array(self._outcomes, np.uint8), self._rejections
        )
