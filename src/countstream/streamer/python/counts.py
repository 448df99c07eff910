"""Extracts the counts from a long or a wide frame, and converts their times to UTC.

Unlike the reader of files, this guesses nothing about the layout, and raises an InputError for whatever is wrong.
"""

from collections.abc import Callable, Hashable, Sequence
from datetime import UTC, datetime
from decimal import Decimal
from time import time as wall_clock
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from countstream.streamer.contract.calendar import local_seconds, utc_seconds
from countstream.streamer.contract.counts import HOUR, NO_COUNT, UNSTATED, WHOLE, Reported, SeriesKey
from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.limits import MAX_COUNT
from countstream.streamer.contract.results import Rejection
from countstream.streamer.contract.spelling import shown
from countstream.streamer.contract.stations import Stations
from countstream.streamer.python.arguments import warn
from countstream.streamer.python.frames import AnyFrame, Column, Labels, Numbers, Times, columns_of, is_null, name_of
from countstream.streamer.tables.report import listed, too_many
from countstream.streamer.tables.table import combine
from countstream.streamer.wire.fields import (
    in_calendar,
    not_ahead,
    parse_count,
    parse_key,
    parse_minutes,
    time_text,
    timezone_of,
)

LONG_COLUMNS = ("station", "category", "time", "count", "minutes", "covered_minutes")
SHAPES = (
    "a long frame has the columns station, time and count, and optionally category, minutes and covered_minutes; "
    "a wide one has times, and a column of counts for each station"
)
FEWEST_DAILY_COUNTS = 3  # A frame with this many times, all at midnight, is taken to hold daily totals.
# A frame is taken to hold totals of several hours if this many of its time steps, and this share of all, are equal and
# over an hour.
FEWEST_LONG_STEPS, REGULAR_SHARE = 10, 0.9
ADVICE_ON_REPEATS = "if they are different directions or classes, name those in a column category"

Checked = TypeVar("Checked")

NO_SUCH_TIME = "that local time does not exist, as the clocks went forward"

Seconds = NDArray[np.int64]


class FrameCounts(NamedTuple):
    reported: Reported  # in order of time, station and category, with ties in the frame's order
    rejections: list[Rejection]


class _Cells(NamedTuple):
    """The counts of a frame of either shape. Each array has an entry for each count."""

    keys: list[SeriesKey]  # the distinct series, sorted
    key: NDArray[np.int32]  # an index into `keys`
    times: Times
    value: NDArray[np.float64]
    minutes: NDArray[np.uint8]
    covered: NDArray[np.uint8]


def counts_in(frame: AnyFrame, stations: Stations) -> FrameCounts:
    """Check a frame and return its counts. Raises InputError for anything that would be refused in a message."""
    if not len(frame):
        return FrameCounts(Reported.joined([]), [])
    named = columns_of(frame)
    if len(columns := dict(named)) < len(named):
        names = [name for name, _ in named]
        raise InputError(f"two columns are named {shown(max(names, key=names.count))}; rename one of them")
    times = checked_times(name := _time_column(columns), columns.pop(name))
    is_long = "station" in columns or "category" in columns or ("count" in columns and len(columns) > 1)
    cells = _read_long(columns, times) if is_long else _read_wide(columns, times)
    time, is_skipped = in_utc(cells.times, cells.keys, cells.key, stations)
    is_null_count = np.isnan(cells.value)
    value = np.where(is_null_count, NO_COUNT, cells.value) if is_null_count.any() else cells.value
    rows = Reported(cells.keys, cells.key, time, value, cells.minutes, cells.covered)
    _check_counts(rows, cells.value)
    rejections = [
        Rejection.of(None, rows.keys[rows.key[row]], int(time[row]), rows.value[row], NO_SUCH_TIME)
        for row in np.flatnonzero(is_skipped & ~is_null_count)
    ]
    # In a long frame, a row with a null count reports a missing hour. In a wide frame, an empty cell reports nothing.
    kept = np.flatnonzero(~is_skipped if is_long else ~(is_skipped | is_null_count))
    rows = rows[kept[np.argsort((time // 60 * len(rows.keys) + rows.key)[kept], kind="stable")]]
    _check_repeats(rows, is_long)
    _check_not_coarser(rows, stations)
    return FrameCounts(rows, rejections)


def _time_column(columns: dict[Hashable, Column]) -> Hashable:
    """Return the name of the column of times: the one called time, or else the only one that holds datetimes."""
    if "time" in columns:
        return "time"
    found = [name for name, column in columns.items() if isinstance(column, Times)]
    if len(found) != 1:
        raise InputError(f"the frame has no column 'time', only {listed(list(map(str, columns)), 8)}; {SHAPES}")
    return found[0]


def _read_long(columns: dict[Hashable, Column], times: Times) -> _Cells:
    if unknown := [str(name) for name in columns if name not in LONG_COLUMNS]:
        raise InputError(f"unknown column {listed(unknown)}, to be renamed or dropped; {SHAPES}")
    for name in ("station", "count"):
        if name not in columns:
            raise InputError(f"the frame has no column {name!r}; {SHAPES}")
    size = len(times.values)
    stations, categories = (_labels(name, columns.get(name), size) for name in ("station", "category"))
    pairs, codes = combine(stations.codes, categories.codes, (len(stations.distinct), len(categories.distinct)))
    keys, numbers = _numbered([_key(stations.distinct[one], categories.distinct[other]) for one, other in pairs])
    minutes = _minutes(columns, "minutes", size, UNSTATED, parse_minutes)
    covered = _minutes(columns, "covered_minutes", size, WHOLE, _parse_covered)
    if (is_partial := covered != WHOLE).any():
        if not np.isin(minutes[is_partial], (UNSTATED, WHOLE)).all():
            raise InputError("covered_minutes is for the count of an hour, not of a part of one")
        minutes[is_partial] = WHOLE
    return _Cells(keys, numbers[codes], times, _numbers("count", columns["count"]), minutes, covered)


def _read_wide(columns: dict[Hashable, Column], times: Times) -> _Cells:
    """Read a wide frame, whose columns are named by station, or in pandas by pairs of station and category."""
    if not columns:
        raise InputError(f"the frame has nothing but times; {SHAPES}")
    names = [name if isinstance(name, tuple) else (name, None) for name in columns]
    if any(len(name) != 2 for name in names):
        raise InputError("the names of the columns may have two levels at most: the station and the category")
    keys, numbers = _numbered([_key(*name) for name in names])
    value = np.concatenate([_numbers(name, column, f"; {SHAPES}") for name, column in columns.items()])
    every_time = Times(np.tile(times.values, len(columns)), times.zone)
    minutes, covered = np.full(len(value), UNSTATED, np.uint8), np.full(len(value), WHOLE, np.uint8)
    return _Cells(keys, numbers.repeat(len(times.values)), every_time, value, minutes, covered)


def _labels(name: str, column: Column | None, size: int) -> Labels:
    match column:
        case None:
            return Labels([None], np.zeros(size, np.int32))
        case Numbers(values):
            distinct, codes = np.unique(values, return_inverse=True)
            if (np.abs(distinct) > 2**53).any():
                raise InputError(f"the column {name!r} holds numbers that are too long to be exact; make them text")
            return Labels(list(distinct.tolist()), codes)
        case Labels(distinct_labels, label_codes):
            return Labels(distinct_labels, np.where(label_codes < 0, len(distinct_labels) - 1, label_codes))
    raise InputError(f"the column {name!r} holds times")


def _key(station: object, category: object) -> SeriesKey:
    return _checked(lambda: parse_key(name_of(station) or "", name_of(category) or None), "a ")


def _numbered(named: list[SeriesKey]) -> tuple[list[SeriesKey], NDArray[np.int32]]:
    """Return the distinct keys in sorted order, and the index of each given key among them."""
    numbers = {key: number for number, key in enumerate(sorted(set(named)))}
    return list(numbers), np.array([numbers[key] for key in named], np.int32)


def _numbers(name: Hashable, column: Column, advice: str = "") -> NDArray[np.float64]:
    if isinstance(column, Numbers):
        return column.values
    if isinstance(column, Times):
        raise InputError(f"the column {shown(name)} holds times, not numbers{advice}")
    for value in column.distinct:
        if value is not None and (isinstance(value, bool) or not isinstance(value, int | float | Decimal | np.number)):
            raise InputError(f"the column {shown(name)} holds {shown(value)}, which is not a number{advice}")
    return np.array(column.distinct, np.float64).take(column.codes)


def _minutes(
    columns: dict[Hashable, Column], name: str, size: int, default: int, parse: Callable[[float], int]
) -> NDArray[np.uint8]:
    if name not in columns:
        return np.full(size, default, np.uint8)
    distinct, codes = np.unique(_numbers(name, columns[name]), return_inverse=True)
    parsed = _checked(lambda: [default if is_null(value) else parse(value) for value in distinct.tolist()], "")
    return np.array(parsed, np.uint8)[codes]


def _parse_covered(minutes: float) -> int:
    if minutes not in range(WHOLE + 1):
        raise ValueError(f"covered_minutes must be a whole number from 0 to {WHOLE}, not {minutes:g}")
    return int(minutes)


def _check_counts(rows: Reported, values: NDArray[np.float64]) -> None:
    is_bad = (values < 0) | (values > MAX_COUNT) | (np.floor(values) < values)
    if is_bad.any():
        row = int(is_bad.argmax())
        others = f" (and {is_bad.sum() - 1:,} more)" if is_bad.sum() > 1 else ""
        _checked(lambda: parse_count(float(values[row])), f"{_described(rows, row)}{others}: ")


def _check_repeats(rows: Reported, is_long: bool) -> None:
    """Refuse a frame that has too many different counts for the same series and time.

    In a long frame a few repeats may be corrections, but many mean that different series share a name. A wide frame
    with any repeat is probably a long one with other column names and numeric stations.
    """
    repeats = np.flatnonzero((rows.time[1:] == rows.time[:-1]) & (rows.key[1:] == rows.key[:-1]))
    if len(repeats) and not is_long:
        raise InputError(f"there are several counts for {_described(rows, repeats[0])}; {SHAPES}")
    earlier, later = rows[repeats], rows[repeats + 1]
    disputed = repeats[
        (earlier.value != later.value) & (earlier.value != NO_COUNT) & (earlier.minutes == later.minutes)
    ]
    if too_many(len(disputed), len(rows)):
        raise InputError(
            f"{len(disputed):,} counts disagree with another for the same series and time, such as for "
            f"{_described(rows, disputed[0])}; {ADVICE_ON_REPEATS}"
        )


def _check_not_coarser(rows: Reported, stations: Stations) -> None:
    """Refuse totals of a day or of several hours, which would be mistaken for the counts of their first hours."""
    if not len(rows) or rows.minutes.any() or rows.time[-1] - rows.time[0] < 23 * HOUR:
        return
    times, advice = rows.time[np.diff(rows.time, prepend=0) > 0], "if these are hours, add a column minutes of 60"
    clocks = times, local_seconds(times, timezone_of(rows.keys[0].station, stations))
    if len(times) >= FEWEST_DAILY_COUNTS and any(not (clock % (24 * HOUR)).any() for clock in clocks):
        raise InputError(f"every time is a midnight, and daily totals cannot be used; {advice}")
    steps = np.diff(times)
    if (usual := np.median(steps)) > HOUR and (steps == usual).sum() >= max(
        FEWEST_LONG_STEPS, REGULAR_SHARE * len(steps)
    ):
        raise InputError(f"the times are {usual / HOUR:g} hours apart, and such totals cannot be used; {advice}")


def _described(rows: Reported, row: int) -> str:
    station, category = rows.keys[rows.key[row]]
    return f"{shown(station)}, {shown(category)} at {time_text(int(rows.time[row]))}"


def _checked(parse: Callable[[], Checked], subject: str) -> Checked:
    """Call a parser of message fields, and turn its ValueError into an InputError that begins with `subject`."""
    try:
        return parse()
    except ValueError as error:
        raise InputError(f"{subject}{error}") from None


class UtcTimes(NamedTuple):
    time: Seconds
    is_skipped: NDArray[np.bool_]  # this local time does not exist, as the clocks went forward over it


def checked_times(name: object, column: Column) -> Times:
    """Convert a column of datetimes or ISO 8601 text to whole seconds. Every time must be on a full minute."""
    if isinstance(column, Labels):
        column = _parse_times(name, column)
    if not isinstance(column, Times):
        raise InputError(f"the column {shown(name)} holds numbers; convert them to datetimes")
    if np.isnat(column.values).any():
        raise InputError(f"the column {shown(name)} is empty in row {np.isnat(column.values).argmax()}")
    seconds = column.values.astype("datetime64[m]").astype("datetime64[s]")
    if (is_off := seconds != column.values).any():
        raise InputError(f"the time {column.values[is_off.argmax()]} does not start a minute; round the times")
    if len(seconds):
        try:
            for moment in (seconds.min(), seconds.max()):
                not_ahead(in_calendar(f"the time {moment}", int(moment.astype(np.int64))), int(wall_clock()))
        except ValueError as error:
            raise InputError(str(error)) from None
    return Times(seconds, column.zone)


def in_utc(times: Times, keys: Sequence[SeriesKey], key: NDArray[np.int32], stations: Stations) -> UtcTimes:
    """Convert times to UTC. Those without a zone are local to their station; row i is of the series `keys[key[i]]`."""
    clock_time, zones = times.values.astype(np.int64), [timezone_of(each.station, stations) for each in keys]
    result = UtcTimes(clock_time.copy(), np.zeros(len(key), np.bool_))
    if times.zone is not None:
        if None in zones and "/" in times.zone and not times.zone.startswith("Etc/"):
            warn(f"the times are in {times.zone}, but without the keyword timezone the calendar runs on UTC")
        return result
    for zone in dict.fromkeys(zones):
        if zone is None:
            raise InputError(
                f"the times have no zone, and nor has the station {shown(keys[zones.index(None)].station)}; "
                'give one, such as timezone="Europe/Zurich" or timezone="UTC"'
            )
        rows = np.flatnonzero(np.array([each == zone for each in zones])[key])
        found = utc_seconds(clock_time[rows], zone)
        result.time[rows], result.is_skipped[rows] = found.earlier, found.skipped
        if (is_repeated := found.earlier < found.later).any():
            is_second = _are_second_occurrences(clock_time, key, rows[is_repeated], zone)
            result.time[rows[is_repeated][is_second]] = found.later[is_repeated][is_second]
    return result


def _are_second_occurrences(
    clock_time: Seconds, key: NDArray[np.int32], rows: NDArray[np.intp], zone: str
) -> NDArray[np.bool_]:
    """Among rows whose local time occurs twice as the clocks go back, flag those that are for the later hour.

    That is a series' second row with the same time.
    """
    step = -1 if clock_time[0] > clock_time[-1] else 1  # The newest row may come first.
    pairs = np.column_stack([key[rows], clock_time[rows]])[::step]
    is_second = np.ones(len(rows), np.bool_)
    is_second[np.unique(pairs, axis=0, return_index=True)[1]] = False
    is_second = is_second[::step]
    is_earliest = clock_time[rows] == clock_time.min()
    if is_earliest.any() and not is_second[is_earliest].any():
        raise InputError(
            f"the frame starts at {clock_time.min().astype('datetime64[s]')}, which occurs twice in {zone}; "
            "give the times a zone, or start the frame earlier"
        )
    return is_second


def _parse_times(name: object, column: Labels) -> Times:
    moments = [None if value is None else _parse_time(name, str(value)) for value in column.distinct]
    has_zone = {moment.tzinfo is not None for moment in moments if moment}
    if len(has_zone) > 1:
        raise InputError(f"some times in the column {shown(name)} have an offset, and others have none")
    plain = [each.astimezone(UTC).replace(tzinfo=None) if each and each.tzinfo else each for each in moments]
    return Times(np.array(plain, "datetime64[us]")[column.codes], "UTC" if True in has_zone else None)


def _parse_time(name: object, text: str) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        raise InputError(
            f"the column {shown(name)} holds {shown(text)}, which is not a time like 2024-05-01T10:00; "
            "convert it to datetimes, or let countstream.read read the file"
        ) from None
