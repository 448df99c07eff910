"""What a review reads: a window of one series' hours, and the counts of the series around it.

The review's kernels know nothing of the engine's state. This module copies what they need into a `Stretch` of arrays.
"""

from dataclasses import dataclass

import numpy as np

from countstream.kernels.arrays import Codes, Counts, Flags, Floats
from countstream.kernels.detectors.profiles import DAYS_TO_OPEN
from countstream.kernels.history import cells
from countstream.kernels.history.cells import FAULTY, SUSPECT, VALID, Cell
from countstream.kernels.history.copying import gather_counts
from countstream.kernels.hours import DAY, WEEK
from countstream.kernels.live.daily_checks import PROFILE_HOURS
from countstream.kernels.live.shared_zeros import find_shared_zeros
from countstream.kernels.live.step import LEAST_HOURS_FITTED
from countstream.kernels.model.parameters import NEIGHBOURS, calendar_factors, volatility
from countstream.kernels.records import Table
from countstream.kernels.review.evidence import Stretch
from countstream.streamer.engine.marks import Marks
from countstream.streamer.engine.state import State

# A window holds this many training counts before the hours in question, and this many after, where the series has them.
COUNTS_BEFORE, COUNTS_AFTER = 5 * WEEK, 4 * WEEK
# This many training counts at the start of a window only serve to find the level. Their verdicts are not changed.
BURN_IN_COUNTS = WEEK

NO_HOURS = slice(0, 0)


@dataclass(frozen=True)
class Window:
    """A copy of consecutive hours of one series, as they stood before the review. Index 0 is the hour `start`."""

    start: int
    burn_in: int  # The hours before this index keep their verdicts.
    cells: Table[Cell]
    marks: Codes  # The marks that apply now. Those in the cells may be out of date.
    factors: Floats  # The calendar's factor for each hour.
    reaches_present: bool  # The window ends with the series' latest hour.

    @property
    def end(self) -> int:
        return self.start + len(self.cells)

    def indices(self, first: int, last: int) -> slice:
        """Give the indices of the hours from `first` to `last`."""
        return slice(first - self.start, last + 1 - self.start)


def read_window(state: State, marks: Marks, s: int, first: int, last: int) -> Window:
    """Read the hours from `first` to `last`, and enough on both sides to show what is usual.

    The margins are measured in training counts, so they reach across gaps and faults of any length.
    """
    series = state.arrays.series[s]
    oldest, end = int(state.arrays.history.spans[s].first), max(int(series.last_estimated), last) + 1
    if last + state.rules.revision_hours >= series.last_counted:
        first = min(first, int(series.unsettled_from))  # A review of recent hours covers all provisional ones.
    training = np.flatnonzero(are_training_verdicts(state.column("verdict", s, oldest, end))) + oldest
    before, after = np.searchsorted(training, (first, last + 1)).tolist()
    start, burn_in = oldest, 0
    if before >= COUNTS_BEFORE:
        start = int(training[before - COUNTS_BEFORE])
        burn_in = int(training[before - COUNTS_BEFORE + BURN_IN_COUNTS]) - start
    reaches_present = after + COUNTS_AFTER >= len(training)
    if not reaches_present:
        end = int(training[after + COUNTS_AFTER])
    factors = calendar_factors(state.arrays.models[s].forecasting, state.local_hours(s, start, end))
    return Window(start, burn_in, state.cells(s, start, end), marks.codes(s, start, end), factors, reaches_present)


def read_stretch(state: State, marks: Marks, s: int, window: Window, amended: slice, suspect_hours: int) -> Stretch:
    """Put the window's counts beside those of the station's other series and of similar stations.

    The `amended` indices are to be compared with the daily profile, as the live step does for counts that come in
    time. Zeros that last longer than `suspect_hours` are taken to be real.
    """
    model, start, end = state.arrays.models[s], window.start, window.end
    verdicts, counts = window.cells["verdict"], window.cells["count"]
    # Counts that are marked faulty are hidden from the review, unless they are zeros. So are those of a retired series.
    is_judged = (verdicts >= FAULTY) & ((window.marks != cells.MARKED_FAULTY) | (counts == 0))
    is_judged &= window.marks != cells.MARKED_RETIRED
    siblings, others = related_series(state, s)
    shared_zeros = np.empty(len(verdicts), bool)
    find_shared_zeros(state.arrays, s, start, shared_zeros)
    needs_profile_check, twin = np.zeros(len(verdicts), bool), None
    needs_profile_check[amended] = model.hours >= PROFILE_HOURS and amended.stop - amended.start >= DAYS_TO_OPEN * DAY
    if model.twin >= 0 and needs_profile_check.any():  # The opposite direction shows whether the two were swapped.
        factors = calendar_factors(state.arrays.models[model.twin].forecasting, state.local_hours(s, start, end))
        twin = read_counts(state, [int(model.twin)], start, end)[:, 0], factors
    return Stretch(
        needs_profile_check=needs_profile_check,
        twin=twin,
        siblings=read_counts(state, siblings, start, end),
        others=read_counts(state, others, start, end),
        other_stations=state.arrays.series["station"][others],
        shared_zeros=shared_zeros,
        scales=marks.scales(s, start, end),
        counts=np.where(is_judged, counts, cells.NO_COUNT),
        factors=window.factors,
        week_hours=state.local_hours(s, start, end)["week_hour"].astype(np.int64),
        genuine=window.marks == cells.MARKED_GENUINE,
        forecasts=np.where(verdicts == FAULTY, np.fmax(window.cells["forecast"], 0), 0.0),
        volatility=volatility(model.forecasting),
        peak=float(model.peak) if model.hours >= LEAST_HOURS_FITTED else 0.0,
        longest_replaced_zeros=suspect_hours,
    )


def related_series(state: State, s: int) -> tuple[list[int], list[int]]:
    """List the station's other series, and those of other stations that the last refit chose as neighbours or peers."""
    model, started = state.arrays.models[s], state.arrays.series["started"]
    members = state.members[state.keys[s].station]
    similar = dict.fromkeys([*model.neighbour[: model.neighbours].tolist(), *model.peer[: model.peers].tolist()])
    siblings = [other for other in dict.fromkeys([*similar, *members]) if other in members and other != s]
    others = [other for other in similar if other not in members]
    return [other for other in siblings if started[other]][:NEIGHBOURS], others


def read_counts(
    state: State, series: list[int], first: int, end: int, longest_suspect: list[int] | None = None
) -> Counts:
    """Copy the whole counts of these series, by hour and series.

    With `longest_suspect`, only training counts are copied, and no run of suspect ones that is that long or longer.
    """
    counts, limits = np.empty((end - first, len(series)), np.int32), longest_suspect or [0] * len(series)
    gather_counts(state.arrays.history, np.array(series, np.int64), first, np.array(limits, np.int64), counts)
    return counts


def are_training_verdicts(verdicts: Codes) -> Flags:
    """Tell for each verdict whether a count that has it is used for training."""
    return (verdicts >= VALID) & (verdicts <= SUSPECT)
