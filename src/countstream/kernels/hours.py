"""Time as the kernels see it: whole hours since 1970 in UTC, and the local calendar of each."""

import numpy as np

from countstream.kernels.arrays import Codes
from countstream.kernels.records import U1, U2, Record, Table

DAY = 24
WEEK = 168
NEVER = 1 << 40  # an hour after every other
FIRST_HOUR = 78_888  # of the calendar's tables: 1979-01-01
DAY_STARTS_AT = 4  # local time; the small hours belong to the evening before
DAYS_OFF = 5 * DAY  # the first slot of the weekend

DAY_KINDS = 12  # 0 is an ordinary day
FIRST_UNUSUAL_KIND = 4  # long weekends, the end of the year, and the holidays
FIRST_HOLIDAY_KIND = 6
FIRST_FEAST_KIND = 8


class LocalHour(Record):
    slot: U1  # the hour of the weekly profile, whose five working days come first; holidays borrow the weekend's
    week_hour: U1  # by the local clock, whatever the kind of day
    kind: U1
    day: U2  # of the calendar's tables


def day_hours(local_hours: Table[LocalHour]) -> Codes:
    """Each moment's hour of the day, plus 24 on a day off."""
    slots = np.ascontiguousarray(local_hours["slot"])
    return np.asarray(slots % DAY + np.uint8(DAY) * (slots >= DAYS_OFF), np.uint8)


def split_into_days(hours: int) -> list[slice]:
    """Split so many hours into days of 24, counting back from the end, so that only the first day may be short."""
    return [slice(max(end - DAY, 0), end) for end in range((hours - 1) % DAY + 1, hours + 1, DAY)]
