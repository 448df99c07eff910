"""Learning how long a series usually goes without reporting, so that such a wait raises no alarm of silence.

Some counters upload once a night, and some cameras count only in daylight. The rule is a heuristic: a wait is taken as
usual once it has recurred, and is forgotten when it no longer does.
"""

from countstream.kernels.hours import DAY, WEEK
from countstream.kernels.jit import inlined, routine
from countstream.kernels.records import Record

RECURRENCE_HOURS = 8 * DAY  # A wait recurs if it ends within this many hours of the last one.
SAME_TIME_HOURS = 2  # A gap must also begin within this many hours of the same time of day.


class ReportingDelay(Record):
    usual_wait: int  # Both waits are in hours.
    last_wait: int
    last_wait_at: int  # The last wait ended at this hour.


@routine
def note_wait(delay: ReportingDelay, time: int, wait: int, gap: bool, is_new_series: bool) -> None:
    """Learn from a wait of this many hours that has ended at the hour `time`.

    After a `gap`, the hours that were waited for never came. A new series' late delivery is taken as usual at once.
    """
    if not 1 < wait <= WEEK:
        return
    recurs = time - delay.last_wait_at <= RECURRENCE_HOURS and delay.last_wait > 0
    apart = (time - wait - (delay.last_wait_at - delay.last_wait) + SAME_TIME_HOURS) % DAY
    if is_new_series and not gap:
        delay.usual_wait = wait
    elif gap and wait <= DAY and time - wait == delay.last_wait_at:  # It sends single hours, with gaps between them.
        delay.usual_wait = max(wait, usual_wait(delay, time))
        wait += delay.last_wait if wait + delay.last_wait <= DAY else 0  # A lone count does not end a camera's night.
    elif recurs and (not gap or apart <= 2 * SAME_TIME_HOURS):
        delay.usual_wait = max(min(wait, delay.last_wait), delay.usual_wait - 1 if gap else 0)  # Nights shorten slowly.
    elif gap and delay.usual_wait:
        return
    delay.last_wait, delay.last_wait_at = wait, time


@inlined
def usual_wait(delay: ReportingDelay, time: int) -> int:
    """Give the usual wait in hours, or 0 if the series has not had one for a long time."""
    return delay.usual_wait if time - delay.last_wait_at <= 2 * RECURRENCE_HOURS else 0
