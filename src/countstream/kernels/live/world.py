"""The engine's state: arrays across series."""

from typing import Annotated, NamedTuple

from countstream.kernels.arrays import Codes, Integers, Singles, unsigned
from countstream.kernels.ewline import Line
from countstream.kernels.history.revisions import Revision
from countstream.kernels.history.storage import History
from countstream.kernels.hours import DAY, FIRST_HOUR, WEEK, Moment
from countstream.kernels.jit import inlined
from countstream.kernels.model.fills import Filler, Step
from countstream.kernels.model.filter import Filter, Kalman, Prediction
from countstream.kernels.model.intervals import Calibration
from countstream.kernels.model.parameters import PEERS, Model
from countstream.kernels.records import Record, Table
from countstream.kernels.symptoms.clock import Day
from countstream.kernels.symptoms.drift import Drift
from countstream.kernels.symptoms.episodes import LASTING_CAUSES, Episode
from countstream.kernels.symptoms.runs import Run
from countstream.kernels.symptoms.shift import Shift
from countstream.kernels.symptoms.silence import Habit
from countstream.kernels.symptoms.steps import DAYS, Steps
from countstream.kernels.symptoms.usual import Sighting, Usual

ONE_SERIES, ONE_STATION, NETWORK = range(3)
ACCEPTED, LATE, CORRECTED, DUPLICATE, MISSING = range(5)
# A series is GIVEN_UP when its silence has outlasted the filling, and RETIRED while a mark says so and no count comes.
REPORTING, GONE_SILENT, GIVEN_UP, RETIRED = range(4)


class Watch(Record):
    """What a series has learned going forwards. A review works on a copy."""

    filter: Filter
    calibration: Calibration
    usual: Usual
    trend: Line
    sighting: Sighting  # the latest count that had a say in the level
    shift: Shift
    parting: Shift  # from its closest series
    surge: Shift
    drift: Drift
    stepped_at: int  # The latest step that was taken as normal came at this hour.
    episodes: Annotated[Table[Episode], LASTING_CAUSES]


class Upload(Record):
    """Counts that have landed in the past."""

    counts: int  # since event time last moved
    prompt_reviews: int  # that they have had since then, for closing a hole or correcting the latest hour
    fresh: int  # since the last review; they lie from `first` to `last`
    first: int
    last: int
    close_at: int  # the event time of the closing review, which covers all from `close_first` to `close_last`
    close_first: int
    close_last: int


class Series(Record):
    started: bool
    refill: bool  # parts have come for hours that have a fill
    dormant: bool  # its zeros are believed
    sends_sums: bool  # The last review found that its counts hold the traffic of the hours that they skip.
    silent: int
    marked_until: int  # No mark bears on this hour or a later one.
    position: int  # the latest hour with a whole count
    latest: int  # with a count or a part of one
    head: int  # with an estimate
    compared: int  # with the peers
    heard: int  # event time when the latest count came
    upload: Upload
    habit: Habit
    zone: int
    station: int  # its first series
    sibling: int  # the station's next series, in a ring
    phase: int  # seconds past the UTC hour at which its hours start
    born: int  # its earliest hour
    counted: int  # hours
    taught: int  # of those, the ones that taught the filter
    counted_hours: int  # The hours of the day that it has ever counted, with a bit for each.
    taught_at_refit: int
    refit_at: int
    swap_at: int
    review_at: int
    settle_at: int  # When `head` reaches this hour, a review makes hours final.
    unsettled_from: int  # This is the earliest hour that waits for that.
    withdrawn_from: int  # From this hour on, no traffic is filled in until some is really counted.
    outlier_at: int  # This is the latest count that was far above the usual one, or far below.
    learn_from: int  # refits ignore earlier hours
    accepted_move: int  # The daily profile has come so many hours late for long enough to be taken as normal.
    last_mark: int  # a row of World.marks
    used_revisions: int  # numbers that may have been given already to the hours up to `used_until`
    used_until: int
    run: Run
    watch: Watch
    closed: Annotated[Codes, WEEK]  # 1 for the hours of the week that are closed as a rule
    behind: Filler  # before every hour that may still be smoothed
    ahead: Filler  # at the latest provisional fill; its hour is NEVER if counts have come since


class Timeline(Record):
    time: int  # event time; 0 before the first count
    sweep_due: bool
    sweep_next: int  # the series at which an interrupted sweep goes on
    known: int  # series up to the last that has started
    last_hour: int  # of the latest count, and its station
    last_station: int
    leading_hour: int  # the latest that any station has reached, and that station
    leading_station: int
    hours_alone: int  # that it has sent since another station last reported
    reported: int  # series with a count at `time`
    expected: int  # and at the event time before
    counted_with: Annotated[Integers, DAY]  # By hour of the day, all `counted_hours` of the series that counted it.
    live: bool  # event time has been near the wall clock
    wake_at: int  # the event time at which the caller wants control
    drop_at: int  # the event time of the next search for series that have ended
    drop_searched_at: int  # and that of the last
    used_revisions: int  # as in a series, for alarms and for series that are yet to begin
    used_until: int


class Rules(Record):
    """The settings, in hours."""

    window: int
    longest_wait: int  # A fill is final at most so long after the end of its gap.
    overdue: int
    silence: int
    impute: int
    replace_spikes: bool
    replace_shifts: bool
    trust_every_clock: bool  # This is no setting: see `Engine.trust_every_clock`.


class Desk(Record):
    """The registers and the scratch space of one call. Nothing here is stored."""

    row: int
    vouched: bool  # the counts may lie far ahead of event time
    has_room: bool  # for another series
    series: int  # that the call stopped for
    amend_from: int  # final hours from here to `amend_to` may change
    amend_to: int
    changed_from: int  # the earliest hour that a symptom has changed the status of
    revisions: int
    events: int
    outcome: int  # of the count that was taken last
    day: Day
    other_day: Day
    steps: Steps
    totals: Annotated[Singles, 1 + PEERS, DAYS]
    prediction: Prediction
    kalman: Kalman
    filler: Filler


class MarkedRange(Record):
    start: int
    end: int
    mark: int
    factor: float  # If it is positive, the counts are multiplied by it.
    hours: int  # The counts belong so many hours later.
    earlier: int  # the row of the series' mark before this one; row 0 ends the chain


class Event(Record):
    series: int
    cause: int
    news: int
    scope: int
    edge: int  # the episode's start, or its end if it closes
    hour: int  # that decided it
    size: float
    brief: bool  # the next event closes it, so it is published only then


class World(NamedTuple):
    timeline: Table[Timeline]  # one
    rules: Table[Rules]  # one
    desk: Table[Desk]  # one
    series: Table[Series]
    models: Table[Model]
    history: History
    calendar: Table[Moment]  # by zone, and hour from FIRST_HOUR
    marks: Table[MarkedRange]
    trail: Table[Step]  # the smoother's scratch
    revisions: Table[Revision]  # output
    events: Table[Event]  # output


@inlined
def when(world: World, s: int, hour: int) -> Moment:
    return world.calendar[unsigned(world.series[s].zone), unsigned(hour - FIRST_HOUR)]


@inlined
def await_review(world: World, s: int, hour: int) -> None:
    """Leave it to a review to make this hour final."""
    series, rules = world.series[s], world.rules[0]
    series.unsettled_from = min(series.unsettled_from, hour)
    series.settle_at = min(series.settle_at, hour + min(rules.longest_wait, rules.impute - 1))
