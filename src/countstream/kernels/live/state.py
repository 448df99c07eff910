"""The engine's state, as arrays with one row for each series.

Times are whole hours since 1970, and `s` is always a series' row. The kernels that put the steps in order take the
whole `EngineState`. Those that they call take only the records which they read.
"""

from typing import Annotated, NamedTuple, NewType

import numpy as np

from countstream.kernels.arrays import Codes, Integers, Singles, unsigned
from countstream.kernels.detectors.drift import Drift
from countstream.kernels.detectors.episodes import LIVE_CAUSES, Cause, Episode, Transition
from countstream.kernels.detectors.profiles import Day
from countstream.kernels.detectors.runs import Run
from countstream.kernels.detectors.shift import Shift
from countstream.kernels.detectors.silence import ReportingDelay
from countstream.kernels.detectors.steps import DAYS, Steps
from countstream.kernels.detectors.usual import Observation, Usual
from countstream.kernels.ewline import Line
from countstream.kernels.history.cells import MarkCode
from countstream.kernels.history.pages import History
from countstream.kernels.history.revisions import Revision
from countstream.kernels.hours import DAY, FIRST_HOUR, WEEK, LocalHour
from countstream.kernels.jit import inlined
from countstream.kernels.model.fills import Filler, Step
from countstream.kernels.model.filter import Filter, Kalman, Prediction
from countstream.kernels.model.intervals import Calibration
from countstream.kernels.model.parameters import PEERS, Model
from countstream.kernels.records import Record, Table

# How widely a fault shows, which decides whom its alarm is about.
Scope = NewType("Scope", int)
ONE_SERIES, ONE_STATION, NETWORK = map(Scope, range(3))

# Whether a series is sending counts. It is GIVEN_UP once its silence has lasted longer than gaps are filled, and
# RETIRED while a mark says so and no count comes. These numbers are stored.
Silence = NewType("Silence", int)
REPORTING, GONE_SILENT, GIVEN_UP, RETIRED = map(Silence, range(4))


class DetectorState(Record):
    """A series' forecasting filter, and the detectors that use its forecasts. A review runs a copy of them."""

    filter: Filter
    calibration: Calibration  # of the forecasts' intervals
    usual: Usual
    trend: Line  # through the logarithm of the level
    observation: Observation  # The latest count that was compared with the usual level.
    shift: Shift  # This test compares the series with its peers,
    shift_from_closest: Shift  # this one with the most similar series,
    shift_from_usual: Shift  # and this one with its own usual level, to find what moves a whole network.
    drift: Drift
    stepped_at: int  # The latest step that was accepted as the new level came at this hour.
    episodes: Annotated[Table[Episode], len(LIVE_CAUSES)]  # by cause


class Upload(Record):
    """Late counts, for hours before the series' latest. They come in bulk, so they are reviewed together."""

    counts: int  # This many have come since the watermark last moved.
    prompt_reviews: int  # This many reviews have run since then because a hole was closed or the latest hour corrected.
    fresh: int  # This many have come since the last review. They lie from the hour `first` to the hour `last`.
    first: int
    last: int
    close_at: int  # When the watermark gets here, one more review covers the hours from `close_first` to `close_last`.
    close_first: int
    close_last: int


class Series(Record):
    """What the live step keeps of one series, beside its history and its model.

    Its positions in time are ordered: `last_compared` <= `last_counted` <= `last_reported`, and `last_counted` <=
    `last_estimated`. A part of an hour puts `last_reported` ahead, and filling puts `last_estimated` ahead.
    """

    started: bool  # It has had a count.
    needs_refill: bool  # Something has changed for hours that have a fill, so the next sweep is to fill them again.
    dormant: bool  # Its zeros are taken to be real, as those of a closed road are.
    sends_sums: bool  # The last review found that its counts hold the traffic of the hours that they skip.
    silence: Annotated[Silence, np.int64]
    marked_until: int  # No mark bears on this hour or a later one.
    last_counted: int  # The latest hour that has a whole count.
    last_reported: int  # The latest hour that has a count, or a part of one.
    last_estimated: int  # The latest hour that has an estimate.
    last_compared: int  # The latest hour that has been compared with the peers.
    last_arrival: int  # The watermark stood here when the latest count came.
    upload: Upload
    delay: ReportingDelay
    zone: int  # Its row of `EngineState.calendar`.
    station: int  # A station is known by the row of its first series.
    sibling: int  # The station's next series. Following these leads back to this one.
    phase: int  # Its hours start this many seconds past the UTC hour.
    first_hour: int
    counted: int  # This many hours have had a count.
    training_counts: int  # This many of those were used for training.
    counted_hours: int  # The hours of the day that it has ever counted, with a bit for each.
    training_counts_at_refit: int
    refit_at: int  # When `last_counted` reaches this hour, a refit begins,
    swap_at: int  # at this one the refitted model takes effect,
    review_at: int  # and at this one the latest hours are reviewed.
    settle_at: int  # When `last_estimated` reaches this hour, a review makes hours final.
    unsettled_from: int  # This is the earliest hour that waits for that.
    withdrawn_from: int  # From this hour on, no traffic is filled in until some is really counted.
    outlier_at: int  # The latest count that was far above the usual one, or far below, came at this hour.
    learn_from: int  # Refits ignore the hours before this one.
    accepted_move: int  # The daily profile has come this many hours late for long enough to be taken as normal.
    last_mark: int  # Its latest mark is in this row of `EngineState.marks`.
    used_revisions: int  # This many revision numbers may have been given already to the hours up to `used_until`.
    used_until: int
    run: Run
    detectors: DetectorState
    closed: Annotated[Codes, WEEK]  # 1 for the hours of the week in which the way is closed as a rule
    lagged_filler: Filler  # The filling filter, before every hour that may still be smoothed.
    latest_filler: Filler  # The same at the latest provisional fill. Its hour is NEVER if counts have come since.


class Timeline(Record):
    """A partition's watermark, and what is needed to move it. See `watermark.py`."""

    watermark: int  # The latest hour for which counts are due, or 0 before the first count.
    sweep_due: bool  # All series are to be visited before the next count is taken.
    sweep_next: int  # An interrupted sweep goes on at this series.
    known: int  # The series in the rows from here on have had no count.
    last_hour: int  # The hour and the station of the latest count.
    last_station: int
    leading_hour: int  # The latest hour that any station has reached, and that station.
    leading_station: int
    hours_alone: int  # That station has sent this many hours since another one last reported.
    reported: int  # This many series have a count for the watermark's hour,
    expected: int  # and this many had one at the watermark before.
    counted_with: Annotated[Integers, DAY]  # By hour of the day, all `counted_hours` of the series that counted it.
    live: bool  # The watermark has been near the wall clock.
    wake_at: int  # When the watermark gets here, `consume` returns, since its caller has something scheduled.
    drop_at: int  # At this watermark, series that have ended are looked for. The last search was at the next one.
    drop_searched_at: int
    used_revisions: int  # These two are as in a series, but for alarms and for series that are yet to begin.
    used_until: int


class Rules(Record):
    """The settings that the kernels read."""

    revision_hours: int  # A fill stays provisional for at least so long.
    longest_wait: int  # It is final at most this many hours after the end of its gap.
    overdue_hours: int
    silent_hours: int
    impute_hours: int
    replace_spikes: bool
    replace_shifts: bool
    trust_every_clock: bool  # This is no setting: see `Engine.trust_every_clock`.


class Scratch(Record):
    """Working memory, since these kernels cannot allocate. Whoever takes a field hands it on as an argument."""

    day: Day
    other_day: Day
    steps: Steps
    totals: Annotated[Singles, 1 + PEERS, DAYS]
    prediction: Prediction
    kalman: Kalman
    filler: Filler


class MarkedRange(Record):
    """An operator's mark on the hours from `start` up to `end`."""

    start: int
    end: int
    mark: Annotated[MarkCode, np.int64]
    factor: float  # If it is positive, the counts are multiplied by it.
    hours: int  # The counts belong this many hours later.
    earlier: int  # The series' mark before this one is in this row. Row 0 ends the chain.


class Event(Record):
    """A detector's report that an episode has opened, changed or closed. The engine makes alarms of these."""

    series: int
    cause: Annotated[Cause, np.int64]
    transition: Annotated[Transition, np.int64]
    scope: Annotated[Scope, np.int64]
    edge: int  # The episode's start, or its end if it closes.
    hour: int  # The detector decided at this hour.
    size: float
    brief: bool  # The next event closes the episode, so its alarm is published only then.


class Buffered(Record):
    """How many rows of output the kernels have written, and their caller has not yet taken."""

    revisions: int
    events: int


class EngineState(NamedTuple):
    """A single record is a table of one row, since that is how numba can change it in place."""

    timeline: Table[Timeline]
    rules: Table[Rules]
    series: Table[Series]
    models: Table[Model]
    history: History
    calendar: Table[LocalHour]  # by zone, and by hour from FIRST_HOUR
    marks: Table[MarkedRange]
    # Nothing of the following is stored.
    scratch: Table[Scratch]
    forward_pass: Table[Step]  # The filling filter leaves its steps here for the smoother.
    buffered: Table[Buffered]
    revisions: Table[Revision]
    events: Table[Event]


@inlined
def local_hour_of(calendar: Table[LocalHour], series: Series, hour: int) -> LocalHour:
    return calendar[unsigned(series.zone), unsigned(hour - FIRST_HOUR)]


@inlined
def await_review(series: Series, rules: Rules, hour: int) -> None:
    """Leave it to a review to make this hour final."""
    series.unsettled_from = min(series.unsettled_from, hour)
    series.settle_at = min(series.settle_at, hour + min(rules.longest_wait, rules.impute_hours - 1))
