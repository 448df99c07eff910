"""The day of 23 hours, in a table that has 24 columns for it."""

import numpy as np

from countstream.streamer.contract.calendar import utc_seconds
from countstream.streamer.readers.times.timeline import Timeline
from countstream.streamer.tables.report import Report, clock_text, several
from countstream.streamer.tables.table import Values


def unpack_short_days(values: Values, timeline: Timeline, zone: str, report: Report) -> None:
    """Shifts the counts of a 23-hour day that were written into 24 columns without a gap.

    Such a day has a count for the hour that does not exist, and none for the last. The counts are moved in place.
    """
    is_skipped = utc_seconds((timeline.minute - timeline.ends) * 60, zone).skipped
    skipped = (is_skipped & timeline.valid)[timeline.codes]
    rows = np.flatnonzero(skipped.any(axis=1))
    days = timeline.day[timeline.codes[rows, 0]]
    for day in np.unique(days).tolist():
        of_day = rows[days == day]
        gap = np.flatnonzero(skipped[of_day[0]])
        counted = np.isfinite(values[of_day])
        # A table that never fills its last hour is not packed, only incomplete.
        is_packed = counted[:, gap].any() and counted[:, -len(gap) - 1].any() and not counted[:, -len(gap) :].any()
        if is_packed:
            values[of_day, gap[0] :] = np.roll(values[of_day, gap[0] :], len(gap), axis=1)
            report.note(
                f"{several(len(of_day), 'row')} of {clock_text(day * 24 * 60)[:10]} hold a day of 23 hours without a "
                "gap: counts from the skipped hour on are moved one hour later"
            )
