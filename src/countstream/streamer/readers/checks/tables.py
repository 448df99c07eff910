"""Checks several sheets or files against each other: which add no counts, and whether they are of the same station."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from countstream.streamer.contract.counts import WHOLE
from countstream.streamer.contract.errors import InputError
from countstream.streamer.readers.column_statistics import WIDE, ColumnStatistics, Floats
from countstream.streamer.readers.interpretation import Interpretation
from countstream.streamer.readers.matrices import statistics_of
from countstream.streamer.readers.measures import HOURS_OF_A_DAY
from countstream.streamer.readers.modes import mode_of, names_traffic
from countstream.streamer.readers.readings import Readings
from countstream.streamer.readers.sums import MOST_COMPARED
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.clocks import HOUR_MINUTES
from countstream.streamer.tables.dates import is_month_name
from countstream.streamer.tables.report import Report, listed
from countstream.streamer.tables.table import Mask, Values

LEVEL_RATIO = 2  # Two files whose means differ by more than this ratio are hardly of one station.

_SERIAL_NUMBER = re.compile(r"[-_ (]*(?<!\d)\d\d?\)?$")
_DIGITS_OF_A_DATE = re.compile(r"(?<!\d)(19|20)\d\d([-_. ]?\d\d){0,2}(?!\d)")


def reasons_to_pass_over(tables: Sequence[Interpretation]) -> list[str | None]:
    """Returns for each table the reason to leave it out, or None if it is to be read."""
    if len(tables) == 1:
        return [None]
    full = [table for table in tables if _is_full(table)]
    summed = [table.readings for table in full if table.readings.covered is not None]
    has_different_columns = len({tuple(table.names) for table in tables}) > 1
    varying = [table.names for table in full if has_different_columns and _rises_and_falls(table.readings)]

    def reason(table: Interpretation) -> str | None:
        if full and all(table.names != other.names for other in full):
            return "a summary, with scattered hours or with no dates, beside tables of counts"
        if table.readings.covered is None and any(_repeats(table.readings, other) for other in summed):
            return "the hourly totals of another table's shorter intervals"
        if varying and table.names not in varying and _is_level_by_day_and_night(table.readings):
            return "too even for counts, beside tables of counts: speeds, weather or the like"
        return None

    return list(map(reason, tables))


def _is_full(table: Interpretation) -> bool:
    """Tells whether a table has its own dates and mostly consecutive hours, as a summary does not."""
    gaps = np.diff(np.unique(table.readings.minute))
    return table.has_dates and 2 * (gaps <= HOUR_MINUTES).sum() > max(len(gaps), 2)


def _repeats(hourly: Readings, summed: Readings) -> bool:
    """Tells whether two tables have the same totals in the same hours, however each divides them into series."""
    is_whole = summed.minutes_covered() == WHOLE
    if not is_whole.any() or hourly.minute[0] < summed.minute[0] or hourly.minute[-1] > summed.minute[-1]:
        return False
    own, others = (_by_hour(each.minute, each.value, summed) for each in (hourly, summed))
    is_compared = (own > 0) & (_by_hour(summed.minute, ~is_whole, summed) == 0)
    return len(np.unique(own[is_compared])) > 2 and np.array_equal(own[is_compared], others[is_compared])


def _by_hour(minutes: NDArray[np.int32], values: Values | Mask, span: Readings) -> Floats:
    hours = (span.minute[-1] - span.minute[0]) // HOUR_MINUTES + 1
    return np.bincount((minutes - span.minute[0]) // HOUR_MINUTES, np.nan_to_num(values), hours).astype(np.float64)


def _rises_and_falls(readings: Readings) -> bool:
    return any(stats.percentile_ratio >= WIDE for stats in _statistics(readings))


def _is_level_by_day_and_night(readings: Readings) -> bool:
    has_nights = len(np.unique(readings.minute // HOUR_MINUTES % 24)) >= HOURS_OF_A_DAY
    return has_nights and all(stats.level and stats.is_flat() for stats in _statistics(readings))


def _statistics(readings: Readings) -> list[ColumnStatistics]:
    indexes = np.arange(len(readings.keys))
    return [statistics_of(readings, indexes == series) for series in indexes[:MOST_COMPARED]]


def check_one_station(tables: Sequence[Interpretation], report: Report) -> None:
    """Warns or raises InputError if files would be joined into one station only by the name of a column.

    A lone column may be named for what it holds, and then only the files' names tell the stations apart.
    """
    sharing = defaultdict(list)
    for table in tables:
        if len(table.column_stations) == 1 or all(map(names_traffic, table.column_stations)):
            sharing[tuple(table.column_stations)].append(table)
    sharing.pop((), None)
    for names, own in sharing.items():
        stems = [table.stem for table in own]
        is_in_stems = all(set(vocabulary.words(names[0])) <= set(vocabulary.words(stem)) for stem in stems)
        if is_in_stems or len(set(map(_without_dates, stems))) == 1:
            continue
        levels = [np.nanmean(table.readings.value) for table in own]
        is_quantity = names[0].islower() or names_traffic(names[0]) or mode_of(names[0]).says_count
        advice = "give --station-name '{file}' if each has a station of its own"
        # Downloads are often named "export (1)", "export (2)" and so on.
        are_numbered = len({_SERIAL_NUMBER.sub("", stem) for stem in stems}) == 1
        if is_quantity or (max(levels) > LEVEL_RATIO * min(levels) and not are_numbered):
            raise InputError(
                f"{listed(stems)} may be of different stations, though each heads its counts {listed(names)}; "
                f"{advice}, or else --station-name with the name of the one station"
            )
        report.warn(f"{listed(stems)} are read as one station, {listed(names)}; {advice}")


def _without_dates(stem: str) -> tuple[str, ...]:
    words = vocabulary.words(_DIGITS_OF_A_DATE.sub(" ", stem))
    return tuple(word for word in words if not is_month_name(word))
