"""Refuses tables in which a row's time would be wrong for some of its counts.

That is so if the rows' intervals overlap or are longer than an hour, or if some columns belong to other years or to the
afternoon.
"""

from collections.abc import Sequence

import numpy as np

from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.spelling import shown
from countstream.streamer.readers.layout.sample import Sample
from countstream.streamer.readers.layout.selection import as_flag_value
from countstream.streamer.readers.layout.time_columns import is_temporal
from countstream.streamer.readers.layout.unassigned import UnassignedColumns
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.clocks import DAY_MINUTES, HOUR_MINUTES, parse_point
from countstream.streamer.tables.dates import split_stamp
from countstream.streamer.tables.report import listed
from countstream.streamer.tables.table import Column

ROWS_TRIED = 500


def check_lengths(unassigned: UnassignedColumns, sample: Sample, key: Sequence[Column]) -> None:
    """Raises InputError if a column of end times shows overlapping intervals, or the whole night in one row.

    The `key` columns tell the series apart. Columns of end times are taken out of `unassigned`, as they hold no counts.
    """
    for ends in unassigned.set_aside_where(lambda column: vocabulary.is_end(column.name) and is_temporal(column)):
        indexes = sample.first_rows(key)[:ROWS_TRIED]
        is_followed = np.diff(sample.series(key)[indexes]) == 0
        steps, indexes = np.diff(sample.time[indexes])[is_followed] // 60, indexes[:-1][is_followed]
        # A row's length is its end minus its start, and its step is the time until the series' next row, in minutes.
        last = np.array([_minute_of_day(ends[row]) for row in sample.rows[indexes]])
        lengths = (last - sample.clock[indexes] // 60) % DAY_MINUTES
        overlaps = (lengths <= HOUR_MINUTES) & (lengths >= 2 * steps) & (steps > 0)
        if overlaps.sum() > max(len(steps), 2) / 2:
            raise InputError(
                f"by {shown(ends.label)}, each row's interval overlaps the next one, so passers-by would be counted "
                "several times; keep only the rows that start on the hour"
            )
        is_long = (lengths > HOUR_MINUTES) & (lengths == steps)
        starts = np.unique(sample.time[indexes][is_long])  # One alone may be an outage, or a change of the clocks.
        recurs_daily = np.isin(starts + DAY_MINUTES * 60, starts).any()
        if recurs_daily and is_long.sum() < len(steps) / 2:
            raise InputError(
                f"by {shown(ends.label)}, some rows of each day cover several hours, so their counts would be taken "
                "for one hour's; remove those rows"
            )


def _minute_of_day(text: str) -> float:
    clock = parse_point(stamp.clock if (stamp := split_stamp(text)) else text)
    return np.nan if clock is None else clock.second // 60  # That is the second of the day.


def check_no_other_years(counts: Sequence[Column], sample: Sample) -> None:
    """Raises InputError for a table such as `date, 2024, 2023`, whose dates are right only for one column."""
    years = {str(year) for year in np.unique(sample.time.astype("datetime64[s]").astype("datetime64[Y]"))}
    present = [column for column in counts if column.name in years]
    names = {column.name for column in counts}
    if present and len(counts) > 1 and names == {str(int(present[0].name) - ago) for ago in range(len(counts))}:
        raise InputError(
            f"{listed([column.name for column in counts])} may be years, beside the dates of {present[0].name}; "
            f"name the counts of those dates, such as --count-columns {as_flag_value(present)}"
        )


def check_no_half_days(counts: Sequence[Column], sample: Sample) -> None:
    """Raises InputError for a table such as `time, AM, PM`, whose times are right only for the morning."""
    afternoons = [column.label for column in counts if vocabulary.is_afternoon(column.name)]
    if afternoons and len(counts) > 1 and sample.clock.max() < 13 * 3600:
        raise InputError(
            f"{listed(afternoons)} may hold the afternoon, beside the times of the morning; give each count a row "
            "with its own time, or else name the counts with --count-columns"
        )
