"""What can explain counts that differ from those expected. The first row of the table that fits is taken.

Those that keep the counts, or their total, come before those that call them a fault. A doubt that nothing explains
leaves its counts as they are.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from countstream.kernels.arrays import Flags, Floats
from countstream.kernels.detectors import backlog, episodes
from countstream.kernels.detectors.days import DAYS_TO_OPEN
from countstream.kernels.detectors.episodes import Cause
from countstream.kernels.detectors.runs import JITTER
from countstream.kernels.history.cells import BACKLOG, CLOSED, FAULTY, SUSPECT, VALID, Verdict
from countstream.kernels.hours import DAY, DAY_STARTS_AT, WEEK, split_into_days
from countstream.kernels.review.days import moved_days
from countstream.kernels.review.evidence import COMMON_CROWD, Anomaly, Evidence, Sign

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


def holds_a_total(evidence: Evidence, anomaly: Anomaly) -> bool:
    """The count is about what passed in the lost hours before it, or in the lost day that it begins."""
    return anomaly.end == anomaly.start + 1 and _is_total(evidence, anomaly.start)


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


def spreads_daily_totals(evidence: Evidence, anomaly: Anomaly) -> bool:
    """Each day has one value, to within the rounding, and the days add up to about what is usual.

    The first hours may have passed for true ones. A counter that is stuck has one value throughout, so that is a
    total only if it is for just one day.
    """
    counts = evidence.stretch.counts[anomaly.hours]
    days = [counts[day] for day in split_into_days(len(counts))]
    if anomaly.ongoing or len(days[0]) < DAY - BELIEVED_HOURS or any(np.ptp(day) > 1 for day in days):
        return False
    is_stuck = np.ptp(counts) <= JITTER and not (len(days) == 1 and _ends_a_senders_day(evidence, anomaly.end))
    (counted,), (usual,) = evidence.change_of(evidence.stretch.counts[:, np.newaxis], anomaly.hours)
    ratio = counted / (usual * evidence.common_change(anomaly.hours) + 1e-9)
    return bool(not is_stuck and 1 / LARGEST_DAY_ERROR < ratio < LARGEST_DAY_ERROR)


def _ends_a_senders_day(evidence: Evidence, end: int) -> bool:
    """It is about midnight, or the day before the one that ends here is flat too, or the day after it."""
    counts, hour = evidence.stretch.counts, (evidence.stretch.clock[end - 1] + 1 + DAY_STARTS_AT) % DAY
    beside = counts[max(end - 2 * DAY, 0) : max(end - DAY, 0)], counts[end : end + DAY]
    is_flat = any(len(day) == DAY and day.min() > 0 and np.ptp(day) <= 1 for day in beside)
    return bool(min(hour, DAY - hour) <= ZONE_HOURS or is_flat)


def is_impossible(evidence: Evidence, anomaly: Anomaly) -> bool:
    return bool(evidence.impossible[anomaly.hours].all())


def haunts_the_nights(evidence: Evidence, anomaly: Anomaly) -> bool:
    """A rush hour comes in the small hours of most nights, between ordinary evenings and mornings, and only here."""
    stretch, clock = evidence.stretch, (evidence.stretch.clock + DAY_STARTS_AT) % DAY
    if (clock[anomaly.hours] >= SMALL_HOURS).any():
        return False
    midnights = range(anomaly.start - int(clock[anomaly.start]) - WEEK, min(anomaly.start + WEEK, len(clock)), DAY)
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
    return evidence.common_change(anomaly.hours) < COMMON_CROWD


def lies_beside_a_total(evidence: Evidence, anomaly: Anomaly) -> bool:
    """The zeros' traffic was booked on the hour after them, or on the one before."""
    before, after = evidence.lost_around(anomaly.start, anomaly.end)
    hours = [hour for hour in (after.stop, before.start - 1) if 0 <= hour < len(evidence.high)]
    return any(evidence.high[hour] and _is_total(evidence, hour) for hour in hours)


def is_the_feeds(evidence: Evidence, anomaly: Anomaly) -> bool:
    """Most other stations have zeros in the same hours. No gate shuts a whole town."""
    others, expected = evidence.stretch.others[anomaly.hours], evidence.expected[anomaly.hours]
    is_shared = (others == 0).sum(axis=1) >= np.maximum((others >= 0).sum(axis=1) / 2, FEED_STATIONS)
    is_shared |= evidence.shared_zeros[anomaly.hours]
    lasts = anomaly.reopened_until or outlasts_the_doubt(evidence, anomaly)
    return bool(expected[is_shared].sum() > FEED_SHARE * expected.sum() and not lasts)


def lacks_its_traffic(evidence: Evidence, anomaly: Anomaly) -> bool:
    """Neither the hour before nor the hour after has gained what this one lacks."""
    beside = [anomaly.start - 1, anomaly.end]
    return bool((evidence.stretch.counts[beside] - evidence.expected[beside]).max() < anomaly.size / 2)


def recurs(evidence: Evidence, anomaly: Anomaly) -> bool:
    return bool(evidence.recurring[anomaly.start])


def was_counted_by_a_sibling(evidence: Evidence, anomaly: Anomaly) -> bool:
    """One of the station's other series, or all of them together, gained what this one lacks."""
    stretch = evidence.stretch
    least_hours = LEAST_SILENT_HOURS if anomaly.sign == Sign.ABSENT else LEAST_DAY_HOURS
    if not stretch.siblings.size or anomaly.end - anomaly.start < least_hours:
        return False
    counted, usual = _with_their_sum(*evidence.change_of(stretch.siblings, anomaly.hours))
    if not (counted > usual).any():
        return False
    own = stretch.counts.copy()[:, np.newaxis]
    own[anomaly.hours] = np.maximum(own[anomaly.hours], 0)
    (own_counted,), (own_usual,) = evidence.change_of(own, anomaly.hours)
    common = evidence.common_change(anomaly.hours)
    lacking, without = own_usual * common - own_counted, usual * common * _gain_at_the_edges(evidence, anomaly)
    reach, excess = SILENT_GAIN if anomaly.sign == Sign.ABSENT else ZEROS_GAIN
    return any(
        lacking >= max(LEAST_DIVERTED, LEAST_DIVERTED_SHARE * alone)
        and reach * math.log1p(lacking / alone) < math.log(count / alone)
        and count < excess * (alone + lacking)
        for count, alone, is_steady in zip(counted, without, _gain_steadily(evidence, anomaly), strict=True)
        if count > 0 and alone > 0 and is_steady
    )


def _gain_steadily(evidence: Evidence, anomaly: Anomaly) -> Flags:
    """Traffic that has moved is there in both halves of a long doubt. A crowd or a burst of garbage is in one."""
    siblings, middle, gains = evidence.stretch.siblings, (anomaly.start + anomaly.end) // 2, []
    if anomaly.end - anomaly.start < STEADY_HOURS:
        return np.ones(siblings.shape[1] + 1, bool)
    for half in (slice(anomaly.start, middle), slice(middle, anomaly.end)):
        counted, usual = _with_their_sum(*evidence.change_of(siblings, half))
        gains.append(np.where(usual > 0, counted - usual * evidence.common_change(half), np.nan))
    return ~np.asarray(np.min(gains, axis=0) < LEAST_HALF_SHARE * np.sum(gains, axis=0))


def _with_their_sum(counted: Floats, usual: Floats) -> tuple[Floats, Floats]:
    return np.append(counted, counted.sum()), np.append(usual, usual.sum())


def _gain_at_the_edges(evidence: Evidence, anomaly: Anomaly) -> Floats:
    """The factor by which the siblings counted more than usual just before the doubt or after it, and at least 1."""
    gain = np.ones(evidence.stretch.siblings.shape[1] + 1)
    for hours in (
        slice(max(anomaly.start - EDGE_HOURS, 0), anomaly.start),
        slice(anomaly.end, anomaly.end + EDGE_HOURS),
    ):
        if np.count_nonzero((evidence.stretch.counts[hours] >= 0) & ~evidence.dead[hours]) > 0.8 * EDGE_HOURS:
            counted, usual = _with_their_sum(*evidence.change_of(evidence.stretch.siblings, hours))
            gain = np.maximum(gain, (counted + 1) / (usual * evidence.common_change(hours) + 1))
    return gain


def ran_out_before_the_counts(evidence: Evidence, anomaly: Anomaly) -> bool:
    """The last traffic trickled out while the counter still worked, as when a mountain pass is shut for snow.

    Many senders leave out days with no traffic at all. A counter that fails does so at once, at any hour, and with no
    zeros to mark its return. Where a way has been seen to close like this, the zeros alone are enough the next time.
    """
    earlier = [each for each in evidence.stops if each.end <= anomaly.start]
    return not _stops_everywhere(evidence, anomaly) and any(_ran_out(evidence, each) for each in (anomaly, *earlier))


def _ran_out(evidence: Evidence, anomaly: Anomaly) -> bool:
    counts, clock = evidence.station_counts, evidence.stretch.clock % DAY
    if counts[anomaly.end - 1] != 0 and not anomaly.ongoing:
        return False
    hours = np.arange(max(anomaly.start - 2 * WEEK, 0), anomaly.start - 1)
    hours = hours[counts[hours] >= 0]
    usual = np.bincount(clock[hours], counts[hours], DAY) / np.maximum(np.bincount(clock[hours], minlength=DAY), 1)
    lacking, last = usual[clock[anomaly.start : anomaly.raised]].sum(), anomaly.start - 1
    return bool(lacking >= LEAST_STOPPED and counts[last] <= LAST_HOUR_SHARE * usual[clock[last]])


def _stops_everywhere(evidence: Evidence, anomaly: Anomaly) -> bool:
    """Two other stations or more lack the same days, so it is their feed that has stopped."""
    others, stations = evidence.stretch.others, evidence.stretch.other_stations
    has_stopped = (others[anomaly.raised - 1] >= 0) & (others[anomaly.raised] < 0)
    return (has_stopped.sum() if stations is None else len(set(stations[has_stopped]))) >= FEED_STATIONS


def gives_way_to_a_little_traffic(_: Evidence, anomaly: Anomaly) -> bool:
    return anomaly.reopened_until > 0


def outlasts_the_doubt(evidence: Evidence, anomaly: Anomaly) -> bool:
    return anomaly.end - anomaly.start > evidence.stretch.doubt_hours


def always(_: Evidence, __: Anomaly) -> bool:
    return True


class Explanation(NamedTuple):
    sign: Sign
    fits: Callable[[Evidence, Anomaly], bool]
    verdict: Verdict  # The counts get this verdict. With CLOSED, the absent hours among them are filled with 0.
    cause: Cause  # This is the alarm's cause.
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
    Explanation(Sign.MOVED, always, SUSPECT, episodes.CLOCK),
    Explanation(Sign.SWAPPED, always, SUSPECT, episodes.SWAP),
    Explanation(Sign.DRIFTING, always, VALID, episodes.DRIFT),
)


def explain(evidence: Evidence, anomaly: Anomaly) -> Explanation | None:
    return next((row for row in EXPLANATIONS if row.sign == anomaly.sign and row.fits(evidence, anomaly)), None)
