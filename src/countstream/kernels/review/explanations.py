"""What can explain counts that differ from those expected. The first row of the table that fits is taken.

Those that keep the counts, or their total, come before those that call them a fault. A doubt that nothing explains
leaves its counts as they are.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from countstream.kernels.arrays import Flags, Floats
from countstream.kernels.history.cells import BACKLOG, CLOSED, FAULTY, ODD, SOUND
from countstream.kernels.hours import DAY, DAY_STARTS_AT, WEEK
from countstream.kernels.review.days import days_up_to, moved_days
from countstream.kernels.review.evidence import COMMON_CROWD, Doubt, Evidence, Sign
from countstream.kernels.symptoms import backlog, episodes
from countstream.kernels.symptoms.days import DAYS_TO_OPEN
from countstream.kernels.symptoms.runs import JITTER

LEAST_DAY_HOURS = DAY // 2  # A total that is booked ahead is for a day, or for most of one.
# A day whose total was spread over it may lack so many hours at its start, and be this factor off its usual sum.
BELIEVED_HOURS, LARGEST_DAY_ERROR = 3, 2.0
ZONE_HOURS = 2  # A sender's day may be so far from the local one.
FEED_STATIONS, FEED_SHARE = 2, 0.6  # At least so many other series have zeros, for this share of the lacking traffic.
LEAST_SILENT_HOURS = 3 * DAY  # Traffic that moves leaves zeros more often than silence, so silence needs more proof.
LEAST_DIVERTED, LEAST_DIVERTED_SHARE = 100, 0.3  # The traffic must be so many, and this share of the siblings' own.
# The siblings must have gone this share of the way to the station's usual sum, and at most this factor beyond it.
ZEROS_GAIN, SILENT_GAIN = (0.6, 1.6), (0.85, 1.15)
STEADY_HOURS, LEAST_HALF_SHARE = 4 * DAY, 0.15  # From so long on, each half must have this share of their gain.
EDGE_HOURS = 3 * DAY  # What they had gained so near to the doubt has another cause.
# Traffic has stopped if so much is usual in the zeros, after an hour with at most this share of its usual count.
LEAST_STOPPED, LAST_HOUR_SHARE = 10, 0.25
SMALL_HOURS = 6  # They run from midnight to this hour.
PHANTOM_NIGHTS = 5  # So many nights within a week either way make it a fault.


def holds_a_total(evidence: Evidence, doubt: Doubt) -> bool:
    """The count is about what passed in the lost hours before it, or in the lost day that it begins."""
    return doubt.end == doubt.start + 1 and _is_total(evidence, doubt.start)


def _is_total(evidence: Evidence, hour: int) -> bool:
    counts, factors = evidence.stretch.counts, evidence.stretch.factors
    if not evidence.stretch.peak or not evidence.expected[hour]:
        return False
    near = np.arange(max(hour - backlog.NEARBY_HOURS, 0), min(hour + 1 + backlog.NEARBY_HOURS, len(counts)))
    near = near[counts[near] >= 0]
    near = np.concatenate([near[near < hour][-1:], near[near > hour][:1]])
    expected = evidence.expected[hour] * np.max(counts[near] / (evidence.expected[near] + 1), initial=1)
    before, after = (factors[side] / factors[hour] for side in evidence.lost_around(hour, hour + 1))
    sides = [before, after] if LEAST_DAY_HOURS <= len(after) <= DAY else [before]
    return any(backlog.is_backlog(counts[hour], expected, expected * side.sum(), len(side)) for side in sides)


def spreads_daily_totals(evidence: Evidence, doubt: Doubt) -> bool:
    """Each day has one value, to within the rounding, and the days add up to about what is usual.

    The first hours may have passed for true ones. A counter that is stuck has one value throughout, so that is a
    total only if it is for just one day.
    """
    counts = evidence.stretch.counts[doubt.hours]
    days = [counts[day] for day in days_up_to(len(counts))]
    if doubt.ongoing or len(days[0]) < DAY - BELIEVED_HOURS or any(np.ptp(day) > 1 for day in days):
        return False
    is_stuck = np.ptp(counts) <= JITTER and not (len(days) == 1 and _ends_a_senders_day(evidence, doubt.end))
    (counted,), (usual,) = evidence.change_of(evidence.stretch.counts[:, np.newaxis], doubt.hours)
    ratio = counted / (usual * evidence.common_change(doubt.hours) + 1e-9)
    return bool(not is_stuck and 1 / LARGEST_DAY_ERROR < ratio < LARGEST_DAY_ERROR)


def _ends_a_senders_day(evidence: Evidence, end: int) -> bool:
    """It is about midnight, or the day before the one that ends here is flat too, or the day after it."""
    counts, hour = evidence.stretch.counts, (evidence.stretch.clock[end - 1] + 1 + DAY_STARTS_AT) % DAY
    beside = counts[max(end - 2 * DAY, 0) : max(end - DAY, 0)], counts[end : end + DAY]
    is_flat = any(len(day) == DAY and day.min() > 0 and np.ptp(day) <= 1 for day in beside)
    return bool(min(hour, DAY - hour) <= ZONE_HOURS or is_flat)


def is_impossible(evidence: Evidence, doubt: Doubt) -> bool:
    return bool(evidence.impossible[doubt.hours].all())


def haunts_the_nights(evidence: Evidence, doubt: Doubt) -> bool:
    """A rush hour comes in the small hours of most nights, between ordinary evenings and mornings, and only here."""
    stretch, clock = evidence.stretch, (evidence.stretch.clock + DAY_STARTS_AT) % DAY
    if (clock[doubt.hours] >= SMALL_HOURS).any():
        return False
    midnights = range(doubt.start - int(clock[doubt.start]) - WEEK, min(doubt.start + WEEK, len(clock)), DAY)
    nights = [
        midnight
        for midnight in midnights
        if midnight > 0
        and evidence.high[midnight : midnight + SMALL_HOURS].any()
        and not evidence.high[midnight - 1 : midnight + SMALL_HOURS + 1 : SMALL_HOURS + 1].any()
    ]
    # A wrong clock also brings the rush hour into the night, but then it lacks by day.
    if len(nights) < PHANTOM_NIGHTS or moved_days(stretch.counts, stretch.factors, nights) >= DAYS_TO_OPEN:
        return False
    return evidence.common_change(doubt.hours) < COMMON_CROWD


def lies_beside_a_total(evidence: Evidence, doubt: Doubt) -> bool:
    """The zeros' traffic was booked on the hour after them, or on the one before."""
    before, after = evidence.lost_around(doubt.start, doubt.end)
    hours = [hour for hour in (after.stop, before.start - 1) if 0 <= hour < len(evidence.high)]
    return any(evidence.high[hour] and _is_total(evidence, hour) for hour in hours)


def is_the_feeds(evidence: Evidence, doubt: Doubt) -> bool:
    """Most other stations have zeros in the same hours. No gate shuts a whole town."""
    others, expected = evidence.stretch.others[doubt.hours], evidence.expected[doubt.hours]
    is_shared = (others == 0).sum(axis=1) >= np.maximum((others >= 0).sum(axis=1) / 2, FEED_STATIONS)
    is_shared |= evidence.shared_zeros[doubt.hours]
    lasts = doubt.reopened_until or outlasts_the_doubt(evidence, doubt)
    return bool(expected[is_shared].sum() > FEED_SHARE * expected.sum() and not lasts)


def lacks_its_traffic(evidence: Evidence, doubt: Doubt) -> bool:
    """Neither the hour before nor the hour after has gained what this one lacks."""
    beside = [doubt.start - 1, doubt.end]
    return bool((evidence.stretch.counts[beside] - evidence.expected[beside]).max() < doubt.size / 2)


def recurs(evidence: Evidence, doubt: Doubt) -> bool:
    return bool(evidence.recurring[doubt.start])


def was_counted_by_a_sibling(evidence: Evidence, doubt: Doubt) -> bool:
    """One of the station's other series, or all of them together, gained what this one lacks."""
    stretch = evidence.stretch
    least_hours = LEAST_SILENT_HOURS if doubt.sign == Sign.ABSENT else LEAST_DAY_HOURS
    if not stretch.siblings.size or doubt.end - doubt.start < least_hours:
        return False
    counted, usual = _with_their_sum(*evidence.change_of(stretch.siblings, doubt.hours))
    if not (counted > usual).any():
        return False
    own = stretch.counts.copy()[:, np.newaxis]
    own[doubt.hours] = np.maximum(own[doubt.hours], 0)
    (own_counted,), (own_usual,) = evidence.change_of(own, doubt.hours)
    common = evidence.common_change(doubt.hours)
    lacking, without = own_usual * common - own_counted, usual * common * _gain_at_the_edges(evidence, doubt)
    reach, excess = SILENT_GAIN if doubt.sign == Sign.ABSENT else ZEROS_GAIN
    return any(
        lacking >= max(LEAST_DIVERTED, LEAST_DIVERTED_SHARE * alone)
        and reach * math.log1p(lacking / alone) < math.log(count / alone)
        and count < excess * (alone + lacking)
        for count, alone, is_steady in zip(counted, without, _gain_steadily(evidence, doubt), strict=True)
        if count > 0 and alone > 0 and is_steady
    )


def _gain_steadily(evidence: Evidence, doubt: Doubt) -> Flags:
    """Traffic that has moved is there in both halves of a long doubt. A crowd or a burst of garbage is in one."""
    siblings, middle, gains = evidence.stretch.siblings, (doubt.start + doubt.end) // 2, []
    if doubt.end - doubt.start < STEADY_HOURS:
        return np.ones(siblings.shape[1] + 1, bool)
    for half in (slice(doubt.start, middle), slice(middle, doubt.end)):
        counted, usual = _with_their_sum(*evidence.change_of(siblings, half))
        gains.append(np.where(usual > 0, counted - usual * evidence.common_change(half), np.nan))
    return ~np.asarray(np.min(gains, axis=0) < LEAST_HALF_SHARE * np.sum(gains, axis=0))


def _with_their_sum(counted: Floats, usual: Floats) -> tuple[Floats, Floats]:
    return np.append(counted, counted.sum()), np.append(usual, usual.sum())


def _gain_at_the_edges(evidence: Evidence, doubt: Doubt) -> Floats:
    """The factor by which the siblings counted more than usual just before the doubt or after it, and at least 1."""
    gain = np.ones(evidence.stretch.siblings.shape[1] + 1)
    for hours in (slice(max(doubt.start - EDGE_HOURS, 0), doubt.start), slice(doubt.end, doubt.end + EDGE_HOURS)):
        if np.count_nonzero((evidence.stretch.counts[hours] >= 0) & ~evidence.dead[hours]) > 0.8 * EDGE_HOURS:
            counted, usual = _with_their_sum(*evidence.change_of(evidence.stretch.siblings, hours))
            gain = np.maximum(gain, (counted + 1) / (usual * evidence.common_change(hours) + 1))
    return gain


def ran_out_before_the_counts(evidence: Evidence, doubt: Doubt) -> bool:
    """The last traffic trickled out while the counter still worked, as when a mountain pass is shut for snow.

    Many senders leave out days with no traffic at all. A counter that fails does so at once, at any hour, and with no
    zeros to mark its return. Where a way has been seen to close like this, the zeros alone are enough the next time.
    """
    earlier = [each for each in evidence.stops if each.end <= doubt.start]
    return not _stops_everywhere(evidence, doubt) and any(_ran_out(evidence, each) for each in (doubt, *earlier))


def _ran_out(evidence: Evidence, doubt: Doubt) -> bool:
    counts, clock = evidence.station_counts, evidence.stretch.clock % DAY
    if counts[doubt.end - 1] != 0 and not doubt.ongoing:
        return False
    hours = np.arange(max(doubt.start - 2 * WEEK, 0), doubt.start - 1)
    hours = hours[counts[hours] >= 0]
    usual = np.bincount(clock[hours], counts[hours], DAY) / np.maximum(np.bincount(clock[hours], minlength=DAY), 1)
    lacking, last = usual[clock[doubt.start : doubt.raised]].sum(), doubt.start - 1
    return bool(lacking >= LEAST_STOPPED and counts[last] <= LAST_HOUR_SHARE * usual[clock[last]])


def _stops_everywhere(evidence: Evidence, doubt: Doubt) -> bool:
    """Two other stations or more lack the same days, so it is their feed that has stopped."""
    others, stations = evidence.stretch.others, evidence.stretch.other_stations
    has_stopped = (others[doubt.raised - 1] >= 0) & (others[doubt.raised] < 0)
    return (has_stopped.sum() if stations is None else len(set(stations[has_stopped]))) >= FEED_STATIONS


def gives_way_to_a_little_traffic(_: Evidence, doubt: Doubt) -> bool:
    return doubt.reopened_until > 0


def outlasts_the_doubt(evidence: Evidence, doubt: Doubt) -> bool:
    return doubt.end - doubt.start > evidence.stretch.doubt_hours


def always(_: Evidence, __: Doubt) -> bool:
    return True


class Explanation(NamedTuple):
    sign: Sign
    fits: Callable[[Evidence, Doubt], bool]
    verdict: int  # The counts get this verdict. With CLOSED, the absent hours among them are filled with 0.
    cause: int  # This is the alarm's cause.
    outcome: episodes.Outcome = ""  # There is one if the counts stand after all.
    goes_on: bool = False  # If the doubt reaches the present, the way is taken to be closed until it has traffic.


EXPLANATIONS = (
    Explanation(Sign.HIGH, holds_a_total, BACKLOG, episodes.BACKLOG),
    Explanation(Sign.HIGH, is_impossible, FAULTY, episodes.IMPOSSIBLE),
    Explanation(Sign.HIGH, haunts_the_nights, FAULTY, episodes.PHANTOMS),
    Explanation(Sign.SUMMED, always, BACKLOG, episodes.SUMS),
    Explanation(Sign.ZEROS, lies_beside_a_total, FAULTY, episodes.ZEROS),
    Explanation(Sign.ZEROS, is_the_feeds, FAULTY, episodes.ZEROS),
    Explanation(Sign.ZEROS, recurs, CLOSED, episodes.ZEROS, "accepted"),
    Explanation(Sign.ZEROS, gives_way_to_a_little_traffic, CLOSED, episodes.ZEROS, "accepted"),
    Explanation(Sign.ZEROS, was_counted_by_a_sibling, CLOSED, episodes.ZEROS, "diverted", goes_on=True),
    Explanation(Sign.ZEROS, outlasts_the_doubt, CLOSED, episodes.ZEROS, "lasting", goes_on=True),
    Explanation(Sign.ZEROS, always, FAULTY, episodes.ZEROS),
    Explanation(Sign.FLAT, spreads_daily_totals, BACKLOG, episodes.STUCK),
    Explanation(Sign.FLAT, always, FAULTY, episodes.STUCK),
    Explanation(Sign.ERRATIC, always, FAULTY, episodes.STUCK),
    Explanation(Sign.LONE_ZERO, lacks_its_traffic, FAULTY, episodes.DROPOUT),
    Explanation(Sign.ABSENT, was_counted_by_a_sibling, CLOSED, episodes.SILENT, "diverted", goes_on=True),
    Explanation(Sign.STOPPED, ran_out_before_the_counts, CLOSED, episodes.SILENT, "accepted", goes_on=True),
    Explanation(Sign.MOVED, always, ODD, episodes.CLOCK),
    Explanation(Sign.SWAPPED, always, ODD, episodes.SWAP),
    Explanation(Sign.DRIFTING, always, SOUND, episodes.DRIFT),
)


def explain(evidence: Evidence, doubt: Doubt) -> Explanation | None:
    return next((row for row in EXPLANATIONS if row.sign == doubt.sign and row.fits(evidence, doubt)), None)
