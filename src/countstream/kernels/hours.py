"""Time as the kernels see it: whole hours since 1970 in UTC, and the local calendar of each."""

import numpy as np

from countstream.kernels.arrays import Codes
from countstream.kernels.records import U1, U2, Record, Table

DAY = 24
WEEK = 168
NEVER = 1 << 40  # This hour is later than every real one.
FIRST_HOUR = 78_888  # The calendar's tables begin at this hour, on 1979-01-01.
DAY_STARTS_AT = 4  # A day begins at this local hour, since the small hours belong to the evening before.
DAYS_OFF = 5 * DAY  # The weekend begins at this slot.

# The kinds of day are numbered in `streamer/engine/calendars.py`. Kind 0 is an ordinary day, and the others are
# special.
DAY_KINDS = 12
FIRST_UNUSUAL_KIND = 4  # The kinds from here on are long weekends, the end of the year, and the holidays.
FIRST_HOLIDAY_KIND = 6  # Those from here on are the holidays,
FIRST_FEAST_KIND = 8  # and those from here on are 24, 25 and 31 December and 1 January.


class LocalHour(Record):
    """An hour's place in the local calendar."""

    slot: U1  # The hour of the weekly profile, whose five working days come first. Holidays use the weekend's slots.
    week_hour: U1  # The hour of the week by the local clock, whatever the kind of day.
    kind: U1  # The kind of its day.
    day: U2  # Its day's position in the calendar's tables.


def day_hours(local_hours: Table[LocalHour]) -> Codes:
    """Return the hour of the day for each, plus 24 on a day off."""
    slots = np.ascontiguousarray(local_hours["slot"])
    return np.asarray(slots % DAY + np.uint8(DAY) * (slots >= DAYS_OFF), np.uint8)


def split_into_days(hours: int) -> list[slice]:
    """Split this many hours into days of 24, counting back from the end, so that only the first day may be short."""
    return [slice(max(end - DAY, 0), end) for end in range((hours - 1) % DAY + 1, hours + 1, DAY)]
