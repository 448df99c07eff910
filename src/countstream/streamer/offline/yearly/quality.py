"""The quality table of `stats`: each year's counted, missing, replaced and suspect hours, and its alarms."""

from collections import Counter
from collections.abc import Sequence
from typing import get_args

import numpy as np
import polars as pl
from numpy.typing import NDArray

from countstream.kernels.arrays import Flags
from countstream.streamer.contract.calendar import Calendar, new_year, year_of
from countstream.streamer.contract.counts import HOUR, Mark, SeriesKey
from countstream.streamer.contract.marks import are_marked
from countstream.streamer.contract.results import METHODS, STATUSES, Alarm, AlarmKind, are_counted
from countstream.streamer.offline.hourly import LONGEST_DAY, run_lengths

ALARM_KINDS: tuple[AlarmKind, ...] = get_args(AlarmKind)
_COLUMNS = (
    *("year", "hours", "counted_hours", "missing_hours", "replaced_hours", "suspect_hours", "corrected_hours"),
    "longest_gap_hours",
    *(f"alarms_{kind}" for kind in ALARM_KINDS),
)
NO_QUALITY = pl.DataFrame(schema=dict.fromkeys(_COLUMNS, pl.Int64))


def quality(
    key: SeriesKey,
    calendar: Calendar,
    rows: NDArray[np.void],
    alarms: Sequence[Alarm],
    marks: Sequence[Mark],
    last_hour: int,
) -> pl.DataFrame:
    """Return a row for each year from the series' first estimate to its last.

    Every hour that is not retired is counted, missing or replaced. The hours after a counter has died are missing until
    that year ends, or until `last_hour`, where the counts of all stations end.
    """
    last_year = int(year_of(calendar.days_and_hours(rows["time"][-1:])[0])[0])
    beyond_last_year = (24 * new_year(last_year + 1) + LONGEST_DAY) * HOUR
    times = np.arange(rows["time"][0], min(last_hour, beyond_last_year) + 1, HOUR)
    years = year_of(calendar.days_and_hours(times)[0])
    expected = ~are_marked("retired", marks, key, times) & (years <= last_year)

    def by_hour(of_rows: Flags) -> Flags:
        flags = np.zeros(len(times), bool)
        flags[(rows["time"][of_rows] - times[0]) // HOUR] = True
        return flags

    is_count = are_counted(rows)
    counted, replaced = by_hour(is_count), by_hour(~is_count & (rows["status"] == STATUSES.index("replaced")))
    corrected = by_hour(is_count & (rows["method"] != METHODS.index("count")))
    kinds = (expected, counted, ~counted & ~replaced, replaced, by_hour(is_count & rows["suspect"]), corrected)
    own_alarms = [a for a in alarms if a.category in (None, key.category) and times[0] <= a.start <= times[-1]]
    starts = (np.array([alarm.start for alarm in own_alarms], np.int64) - times[0]) // HOUR
    begun = Counter((int(years[at]), alarm.kind) for alarm, at in zip(own_alarms, starts, strict=True) if expected[at])
    table = []
    for year in np.unique(years[expected]).tolist():
        hours = slice(*np.searchsorted(years, [year, year + 1]))
        gaps = (expected & ~counted)[hours]
        table.append(
            [
                year,
                *(int((flags[hours] & expected[hours]).sum()) for flags in kinds),
                int(run_lengths(gaps)[gaps].max(initial=0)),
                *(begun[year, kind] for kind in ALARM_KINDS),
            ]
        )
    return pl.DataFrame(table, NO_QUALITY.schema, orient="row")
