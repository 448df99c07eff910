"""How long a series usually keeps one waiting: for a nightly upload, or a camera that needs daylight."""

from countstream.kernels.hours import DAY, WEEK
from countstream.kernels.jit import inlined, routine
from countstream.kernels.records import Record

RECURRENCE_HOURS = 8 * DAY  # two long waits this close together make a habit
SAME_TIME_HOURS = 2  # but two gaps only if they begin at about the same time of day


class ReportingDelay(Record):
    usual_wait: int  # hours
    last_wait: int
    last_wait_at: int  # when it ended


@routine
def note_wait(delay: ReportingDelay, time: int, wait: int, gap: bool, is_new_series: bool) -> None:
    """A wait has ended at the event time `time`. After a `gap`, the hours waited for never came."""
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
    return delay.usual_wait if time - delay.last_wait_at <= 2 * RECURRENCE_HOURS else 0
