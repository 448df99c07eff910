"""The owner of the arrays that the kernels work on.

The kernels know a series only by its row. `State` keeps the name of each row, makes the arrays grow as series are
added, and keeps the rows contiguous as series are dropped. The records are described in `kernels/live/state.py`.
"""

import numpy as np
from numpy.typing import NDArray

from countstream.kernels.arrays import Flags
from countstream.kernels.history.cells import Cell
from countstream.kernels.history.revisions import Revision
from countstream.kernels.hours import DAY, FIRST_HOUR, NEVER, WEEK, LocalHour
from countstream.kernels.live.counted_hours import ALL_HOURS, find_fillable
from countstream.kernels.live.missing_hours import is_out_of_service
from countstream.kernels.live.state import Buffered, EngineState, Event, MarkedRange, Rules, Scratch, Series, Timeline
from countstream.kernels.live.stream import EVENT_ROOM
from countstream.kernels.model import intervals, tracker
from countstream.kernels.model.fills import Step
from countstream.kernels.model.filter import start
from countstream.kernels.model.parameters import Model, set_unfitted
from countstream.kernels.records import Table, grown, put, table
from countstream.streamer.contract.calendar import Calendar
from countstream.streamer.contract.counts import SeriesKey
from countstream.streamer.contract.stations import Stations
from countstream.streamer.engine import paged_history
from countstream.streamer.engine.calendars import Calendars
from countstream.streamer.settings.engine import EngineSettings

# This stands for the new row of a series that has been dropped.
DROPPED = -1
# A fill is final at most this many hours after the end of its gap, unless `revision_days` is longer.
LONGEST_WAIT_HOURS = 27 * DAY
# The kernels' buffer of revisions is emptied beyond this many rows, so that it stays in the processor's cache.
REVISIONS_PER_CALL = 16_384


def blank_model() -> Table[Model]:
    """Make the model of a series that has had no refit: a flat profile and no neighbours."""
    models = table(Model, 1)
    models[0].closest = models[0].twin = models[0].crowd_from = -1
    set_unfitted(models[0].forecasting)
    set_unfitted(models[0].filling)
    return models


def blank_series() -> Table[Series]:
    """Make the record of a series that has had no count. A field that a stored state lacks gets its value from here."""
    blank = table(Series, 1)
    series, submodel = blank[0], blank_model()[0].forecasting
    series.refit_at = series.swap_at = series.review_at = series.settle_at = series.unsettled_from = NEVER
    series.withdrawn_from = series.run.doubt_from = series.upload.close_at = series.latest_filler.filter.hour = NEVER
    start(series.detectors.filter, submodel, 0, 1.0, 1.0)
    start(series.lagged_filler.filter, submodel, NEVER, 1.0, 1.0)
    intervals.reset(series.detectors.calibration)
    intervals.reset(series.lagged_filler.calibration)
    tracker.reset(series.lagged_filler.tracker)
    series.dormant, series.detectors.usual.level = True, 1.0
    return blank


class State:
    def __init__(self, settings: EngineSettings, stations: Stations) -> None:
        self.keys: list[SeriesKey] = []  # by row
        self.index: dict[SeriesKey, int] = {}
        self.members: dict[str, list[int]] = {}  # The rows of each station's series.
        self.calendars = Calendars()
        # The history is kept in whole weeks, with one more for the week that has only begun.
        self.history_hours = (-(-settings.history_days * DAY // WEEK) + 1) * WEEK
        self._stations, self._kept_hours = stations, settings.history_days * DAY
        self._blank_series, self._blank_model = blank_series(), blank_model()
        forward_pass = self.history_hours + 2 * DAY
        self.arrays = EngineState(
            timeline=table(Timeline, 1),
            rules=table(Rules, 1),
            scratch=table(Scratch, 1),
            buffered=table(Buffered, 1),
            series=table(Series, 0),
            models=table(Model, 0),
            history=paged_history.new_history(self.history_hours // WEEK),
            calendar=self.calendars.hours,
            marks=table(MarkedRange, 1),
            forward_pass=table(Step, forward_pass),
            revisions=table(Revision, 2 * forward_pass + 2 * REVISIONS_PER_CALL),
            events=table(Event, 4 * EVENT_ROOM),
        )
        self.timeline, self.rules, self.buffered = (
            self.arrays.timeline[0],
            self.arrays.rules[0],
            self.arrays.buffered[0],
        )
        self.timeline.wake_at = NEVER
        self.rules.revision_hours, self.rules.impute_hours = settings.revision_days * DAY, settings.impute_days * DAY
        self.rules.longest_wait = max(self.rules.revision_hours, LONGEST_WAIT_HOURS)
        self.rules.overdue_hours, self.rules.silent_hours = settings.overdue_hours, settings.silent_hours
        self.rules.replace_spikes, self.rules.replace_shifts = settings.replace_spikes, settings.replace_shifts

    def calendar(self, station: str) -> Calendar:
        return Calendar.of(self._stations, station)

    def cells(self, s: int, first: int, end: int) -> Table[Cell]:
        """Copy the series' cells for the hours from `first` up to `end`."""
        return paged_history.read_cells(self.arrays.history, s, first, end)

    def column(self, name: str, s: int, first: int, end: int) -> np.ndarray:
        """Copy one field of the series' cells for the hours from `first` up to `end`."""
        series, firsts = np.array([s], np.int64), np.array([first], np.int64)
        return np.asarray(paged_history.read_field(self.arrays.history, name, series, firsts, end - first)[0])

    def local_hours(self, s: int, first: int, end: int) -> Table[LocalHour]:
        return self.arrays.calendar[int(self.arrays.series["zone"][s]), first - FIRST_HOUR : end - FIRST_HOUR]

    def fillable(self, s: int, first: int, end: int) -> Flags:
        """Tell for each hour whether it may be filled: its hour of the day has been counted, and it is not retired."""
        fillable = np.ones(end - first, bool)
        if self.arrays.series["counted_hours"][s] != ALL_HOURS or first < self.arrays.series["marked_until"][s]:
            find_fillable(self.arrays, s, first, fillable)
        return fillable

    def is_out_of_service(self, s: int) -> bool:
        return is_out_of_service(self.arrays.marks, self.arrays.series[s], self.timeline.watermark)

    def reserve(self, series: int) -> None:
        """Make room for this many series in all. That may replace `arrays`, so records taken from it become stale."""
        arrays = self.arrays
        if series > len(arrays.series):
            rows = series + series // 4
            history = paged_history.widened(arrays.history, rows)
            self.arrays = arrays._replace(
                series=grown(arrays.series, rows), models=grown(arrays.models, rows), history=history
            )

    def add(self, key: SeriesKey) -> int:
        """Give a new series the next row, and return that."""
        s = len(self.keys)
        self.reserve(s + 1)
        self.keys.append(key)
        self.index[key] = s
        self.members.setdefault(key.station, []).append(s)
        put(self.arrays.series, s, self._blank_series)
        put(self.arrays.models, s, self._blank_model)
        self.arrays.series["last_arrival"][s] = self.timeline.watermark
        self.attach_to_station(s)
        return s

    def attach_to_station(self, s: int) -> None:
        """Give the newest series its calendar, and add it to the ring of its station's series."""
        series, members = self.arrays.series, self.members[self.keys[s].station]
        series["zone"][s] = self.calendars.zone(self.calendar(self.keys[s].station))
        series["station"][s] = series["sibling"][s] = members[0]
        if len(members) > 1:
            series["sibling"][members[-2]] = s
        self.arrays = self.arrays._replace(calendar=self.calendars.hours)

    def reserve_revisions(self, revisions: int, until: int) -> None:
        """Record that hours or alarms up to the hour `until` are forgotten, which had up to this many revisions.

        Should they come again, their revisions start above these, so that consumers take them as newer.
        """
        self.timeline.used_revisions = max(self.timeline.used_revisions, revisions)
        self.timeline.used_until = max(self.timeline.used_until, until)

    def reset_timeline(self) -> None:
        """Let the next count set the watermark, as the very first did. This is for when no series is left."""
        used = int(self.timeline.used_revisions), int(self.timeline.used_until)
        put(self.arrays.timeline, 0, table(Timeline, 1))
        self.reserve_revisions(*used)

    def find_ended(self, with_future_counts: list[int]) -> list[int]:
        """List the series whose hours are all older than `history_days`, and schedule the next search.

        An old archive is kept for as long from the time at which it came. A series must have been too old already at
        the previous search, at least a day ago. So when the watermark leaps from an archive to a live feed, every
        counter has a day to report.
        """
        timeline, size, kept_hours = self.timeline, len(self.keys), self._kept_hours
        last = np.maximum(self.arrays.history.spans["last"][:size], self.arrays.series["last_arrival"][:size])
        last[with_future_counts] = timeline.watermark
        ended = last + kept_hours < timeline.drop_searched_at
        timeline.drop_searched_at = timeline.watermark
        timeline.drop_at = max(last[~ended].min(initial=timeline.watermark) + kept_hours + 1, timeline.watermark + DAY)
        return np.flatnonzero(ended).tolist()

    def drop(self, ended: list[int]) -> NDArray[np.int32]:
        """Remove these series, and move the last ones into their rows. Returns the new row for each old one."""
        arrays, history, timeline, old_keys = self.arrays, self.arrays.history, self.timeline, self.keys
        size, numbers = len(old_keys) - len(ended), np.arange(len(old_keys), dtype=np.int32)
        numbers[ended] = DROPPED
        for s in ended:
            span = history.spans[s]
            used = self.column("published", s, int(span.first), int(span.last) + 1).max(initial=0)
            self.reserve_revisions(max(int(used), int(arrays.series[s].used_revisions)), int(span.last))
            paged_history.release(history, s)
        self.keys = old_keys[:size]
        moving = np.flatnonzero(numbers[size:] != DROPPED) + size
        for old, new in zip(moving.tolist(), [s for s in ended if s < size], strict=True):
            numbers[old], self.keys[new] = new, old_keys[old]
            put(arrays.series, new, arrays.series[old : old + 1])
            put(arrays.models, new, arrays.models[old : old + 1])
            paged_history.move(history, old, new)
        self.index, self.members = {key: s for s, key in enumerate(self.keys)}, {}
        for s, key in enumerate(self.keys):
            self.members.setdefault(key.station, []).append(s)
        for members in self.members.values():
            arrays.series["station"][members], arrays.series["sibling"][members] = members[0], np.roll(members, -1)
        timeline.last_station, timeline.leading_station = (
            self.members.get(old_keys[s].station, [DROPPED])[0] if s != DROPPED else s
            for s in (int(timeline.last_station), int(timeline.leading_station))
        )
        arrays.series["started"][size:] = False
        timeline.known = np.flatnonzero(arrays.series["started"]).max(initial=-1) + 1
        return numbers

    def begin(self, s: int, hour: int, phase: int) -> None:
        """Start a series just before the hour of its first count. Its hours start `phase` seconds past the UTC hour."""
        series, span, timeline = self.arrays.series[s], self.arrays.history.spans[s], self.timeline
        series.started, series.phase, series.first_hour, span.first = True, phase, hour, hour
        series.last_counted = series.last_reported = series.last_estimated = series.last_compared = span.last = hour - 1
        series.detectors.filter.hour = hour - 1
        series.last_arrival = series.delay.last_wait_at = max(timeline.watermark, hour)
        delay = series.last_arrival - hour  # More than a week means a backfill, which says nothing of the usual delay.
        series.delay.usual_wait = series.delay.last_wait = delay if delay <= WEEK else 0
        series.used_revisions, series.used_until = timeline.used_revisions, timeline.used_until
        timeline.known = max(timeline.known, s + 1)
