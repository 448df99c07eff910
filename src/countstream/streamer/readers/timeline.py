"""Parses each cell's time by the file's own clock, and settles whether times start or end their intervals."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.spelling import shown
from countstream.streamer.settings.reading import ReadingSettings
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.clocks import DAY_MINUTES, HOUR_MINUTES, Clock, parse_clocks
from countstream.streamer.tables.dates import Stamp, parse_dates, split_stamp
from countstream.streamer.tables.report import NoCountsError, Report, clock_text
from countstream.streamer.tables.table import STRIDE, Codes, Column, Mask, combine

LOCAL = -(2**15)  # This stands in for the offset of a time that has none.
TICK_MINUTES = 5  # Intervals start and end on multiples of this many minutes.
FEWEST_FOR_A_RHYTHM = 8  # With this many times, it is no coincidence if all are more than an hour apart.

# Dates beyond these are held at them, to fit 32 bits of minutes. They are set aside later all the same.
_FIRST_DAY, _LAST_DAY = ((date(year, 1, 1) - date(1970, 1, 1)).days for year in (1900, 2200))


@dataclass(frozen=True)
class Timeline:
    """The distinct moments of a table, and which of them each row or cell has."""

    codes: Codes  # indexes into the arrays below: one for each row, or for each cell if the columns are hours
    valid: Mask
    day: NDArray[np.int64]  # since 1970
    second: NDArray[np.int64]  # since the start of that day, and so perhaps beyond its end
    offset: NDArray[np.int64]  # minutes east of UTC, or LOCAL
    span: int | None  # the minutes of every interval, if the file gives both their ends
    ends: bool = False  # moments are the ends of their intervals

    @property
    def minute(self) -> NDArray[np.int64]:
        return self.day * DAY_MINUTES + self.second // 60

    def opening(self) -> NDArray[np.integer]:
        """Returns the moments at the top of the file in their order, without immediate repeats."""
        codes = self.codes[: STRIDE // self.codes.shape[1]].reshape(-1)
        codes = codes[self.valid[codes]]
        return np.concatenate([codes[:1], codes[1:][codes[1:] != codes[:-1]]])


def read_timeline(
    stamps: Column, hours: Sequence[Clock], has_lags: bool, order: str | None, settings: ReadingSettings, report: Report
) -> Timeline:
    """Parses `stamps`, which has each row's date and time.

    If the columns stand for `hours`, it has only the date, and with `has_lags` also a time to add to each column's.
    """
    split = [
        (rows and split_stamp(text)) or Stamp("", "")
        for text, rows in zip(stamps.texts, stamps.tally.tolist(), strict=True)
    ]
    days = parse_dates(dict.fromkeys(stamp.date for stamp in split if stamp.date), order, report)
    dates = [days.get(stamp.date) for stamp in split]
    clocks = parse_clocks({stamp.clock for stamp in split if stamp.clock}) if has_lags or not hours else {}
    if hours:
        lags = [clocks.get(stamp.clock) if has_lags else Clock(0) for stamp in split]
        sizes = len(dates), len(hours)
        pairs, codes = combine(stamps.codes[:, np.newaxis], np.arange(len(hours), dtype=np.int32), sizes)
        timeline = _timeline(codes, [(dates[row], _later(hours[column], lags[row])) for row, column in pairs])
        day_start = hours[0].second if _wraps(hours) and not has_lags else 0
    else:
        if all(clock is None or clock.second for clock in clocks.values()):
            clocks[""] = Clock(0)  # spreadsheets leave out the time at midnight
        moments = [(day, clocks.get(stamp.clock)) for day, stamp in zip(dates, split, strict=True)]
        timeline = _timeline(stamps.codes[:, np.newaxis], moments)
        _check_24_hour_clock(timeline)
        day_start = _day_start(timeline)
    if vocabulary.is_utc(stamps.name):
        timeline = replace(timeline, offset=np.where(timeline.offset == LOCAL, 0, timeline.offset))
    if not timeline.valid.any():
        raise NoCountsError(
            f"no time can be read in {shown(stamps.label)}, such as {shown(next(iter(stamps.sample), ''))}; "
            "name the columns of the time with --time-columns"
        )
    if settings.day_start is not None:
        day_start = settings.day_start * HOUR_MINUTES * 60
    return _with_day_start(timeline, day_start, settings, report)


def check_hourly(timeline: Timeline, has_clock: bool) -> None:
    """Raises NoCountsError if the times are whole days, or always more than an hour apart."""
    minutes = np.unique(timeline.minute[timeline.valid])
    if (len(minutes) > 1 or not has_clock) and not (minutes % DAY_MINUTES).any():
        raise NoCountsError(
            "the times are all dates, so these look like daily totals; if the hour is in another column, name both "
            "with --time-columns"
        )
    if len(minutes) >= FEWEST_FOR_A_RHYTHM and (gap := np.diff(minutes).min()) > HOUR_MINUTES:
        raise NoCountsError(
            f"the times are at least {gap} minutes apart; if each count covers one hour, give --interval-minutes 60"
        )


def _timeline(codes: Codes, moments: Sequence[tuple[int | None, Clock | None]]) -> Timeline:
    known = [
        (False, 0, 0, 0) if day is None or clock is None else (True, day, clock.second, _offset(clock))
        for day, clock in moments
    ]
    valid, day, second, offset = np.array(known, np.int64).reshape(-1, 4).T
    spans = {clock.span for day, clock in moments if day is not None and clock is not None}
    span = spans.pop() if len(spans) == 1 else None
    return Timeline(codes, valid > 0, day.clip(_FIRST_DAY, _LAST_DAY), second, offset, span)


def _later(hour: Clock, lag: Clock | None) -> Clock | None:
    return lag and Clock(hour.second + lag.second, hour.offset, lag.span or hour.span)


def _offset(clock: Clock) -> int:
    return LOCAL if clock.offset is None else clock.offset


def _check_24_hour_clock(timeline: Timeline) -> None:
    sequence = timeline.opening()
    hour = timeline.second[sequence] // 3600
    after_noon = (hour[:-1] == 12) & (hour[1:] == 1) & (np.diff(timeline.day[sequence]) == 0)
    if after_noon.any() and hour.max() == 12 and (timeline.offset[sequence] == LOCAL).all():
        raise InputError("the hours go from 12 back to 1 with no AM or PM; export the times on a 24-hour clock")


def _wraps(clocks: Sequence[Clock]) -> bool:
    """Tells whether the columns run through midnight, like 6 to 23 and then 0 to 5."""
    in_order = list(dict.fromkeys(clock.second for clock in clocks))
    return sum(later < earlier for earlier, later in pairwise(in_order)) == 1 and in_order[-1] < in_order[0]


def _day_start(timeline: Timeline) -> int:
    """Returns the second of the day at which the date changes, for a file whose days do not start at midnight."""
    sequence = timeline.opening()
    day, second = timeline.day[sequence], timeline.second[sequence]
    days, seconds = np.diff(day), np.diff(second)
    is_step = (seconds % (DAY_MINUTES * 60) <= HOUR_MINUTES * 60) & (seconds != 0)
    if 2 * is_step.sum() < len(is_step):  # the rows are in no order
        return 0
    if not (is_step & (days == 0) & (seconds < 0)).any() or (is_step & (days == 1) & (seconds < 0)).any():
        return 0
    starts = second[1:][is_step & (days == 1)].tolist()
    if starts:
        return int(Counter(starts).most_common(1)[0][0])
    return int(second[0]) if not days.any() and len(set(second.tolist())) == len(second) else 0


def _with_day_start(timeline: Timeline, start: int, settings: ReadingSettings, report: Report) -> Timeline:
    if start == 0:
        return timeline
    if start > HOUR_MINUTES * 60:
        report.note(f"days start at {clock_text(start // 60)[-5:]}; earlier times are on the next date (--day-start)")
    if settings.time_label == "end" and settings.day_start is not None:
        start += 1  # the interval that ends as the day starts is the last of the day before
    return replace(timeline, second=timeline.second + (timeline.second < start) * DAY_MINUTES * 60)


def with_interval_ends(timeline: Timeline, name: str, settings: ReadingSettings, report: Report) -> Timeline:
    """Returns the timeline with `ends` set, according to whether its times start or end their intervals."""
    tick = TICK_MINUTES * 60
    if timeline.span is not None:
        return timeline
    if (timeline.second[timeline.valid] % tick >= tick - 60).mean() > 0.5:
        report.note("times are the last minute of their intervals")
        return replace(timeline, second=(timeline.second // tick + 1) * tick, ends=True)
    timeline = _rounded_up(timeline)
    if settings.time_label is not None:
        return replace(timeline, ends=settings.time_label == "end")
    if reason := _sign_of_ends(timeline, name):
        report.note(f"times are the ends of their intervals, since {reason} (--time-label)")
    return replace(timeline, ends=reason is not None)


def _rounded_up(timeline: Timeline) -> Timeline:
    """Rounds 09:59:59 up to 10:00:00, which undoes the rounding error of spreadsheets."""
    second = timeline.second + (timeline.second % 60 == 59)
    is_next_day = (second == DAY_MINUTES * 60) & (second > timeline.second)
    return replace(timeline, day=timeline.day + is_next_day, second=np.where(is_next_day, 0, second))


def _sign_of_ends(timeline: Timeline, name: str) -> str | None:
    """Returns the evidence that times end their intervals, or None. Raises InputError if that is ambiguous."""
    if vocabulary.is_end(name):
        return f"the column is named {shown(name)}"
    of_day = timeline.second[timeline.valid] // 60
    ask = "give --time-label start or --time-label end, to say which end of its interval a time is"
    if of_day.max() == DAY_MINUTES:
        if of_day.min() == 0:
            raise InputError(f"times run from 00:00 to 24:00: {ask}")
        return "they run to 24:00"
    minutes = np.unique(timeline.minute[timeline.valid]).tolist()
    if len(minutes) < 4 or vocabulary.is_start(name):
        return None
    step = Counter(later - earlier for earlier, later in pairwise(minutes)).most_common(1)[0][0]
    first, last = minutes[0], minutes[-1]
    whole_days = first % DAY_MINUTES == step and last % DAY_MINUTES == 0
    if step < HOUR_MINUTES and whole_days:
        return f"they run from {clock_text(first)[-5:]} to midnight"
    whole_hours = step < HOUR_MINUTES and first % HOUR_MINUTES == step and last % HOUR_MINUTES == 0
    if whole_hours or (whole_days and (timeline.offset == LOCAL).any()):
        raise InputError(f"times run from {clock_text(first)} to {clock_text(last)}, as if they were ends: {ask}")
    return None
