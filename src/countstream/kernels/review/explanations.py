"""The table of what can explain an anomaly, and the test for each explanation.

An anomaly is tried against the rows of `EXPLANATIONS` that have its sign, from the top, and the first that fits gives
the verdict on its counts and the cause of its alarm. If none fits, the counts stay as they are.

To add an explanation, write a function of an `Evidence` and an `Anomaly` (both are in `evidence.py`) that tells whether
it fits, and changes neither. Give it a row above those that it is to overrule, and so above any `always` of its sign.
`is_feed_outage` is a short example.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from countstream.kernels.arrays import Flags, Floats
from countstream.kernels.detectors import episodes, large_counts
from countstream.kernels.detectors.episodes import Cause
from countstream.kernels.detectors.profiles import DAYS_TO_OPEN
from countstream.kernels.detectors.runs import JITTER
from countstream.kernels.history.cells import BACKLOG, CLOSED, FAULTY, SUSPECT, VALID, Verdict
from countstream.kernels.hours import DAY, DAY_STARTS_AT, WEEK, split_into_days
from countstream.kernels.review.days import count_moved_days
from countstream.kernels.review.evidence import CROWD_FACTOR, Anomaly, Evidence, Sign

# Totals
LEAST_DAY_HOURS = DAY // 2  # A total that is booked ahead, or a diversion that leaves zeros, covers this many hours.
UNNOTICED_HOURS = 3  # This many hours at the start of a flat day may have passed for true counts.
LARGEST_DAY_ERROR = 2.0  # Flat days that are totals add up to within this factor of the usual sum.
ZONE_HOURS = 2  # A sender's midnight may be this many hours from the local one.

# Phantom counts by night
SMALL_HOURS = 6  # The night runs from midnight to this hour.
PHANTOM_NIGHTS = 5  # High counts in this many nights, within a week either way, are a fault.

# Outages of the feed
FEED_STATIONS = 2  # At least this many other series must have zeros in the same hour, or stations lack the same days.
FEED_SHARE = 0.6  # The hours with such zeros must hold this share of the traffic that is lacking.

# Traffic that is diverted to the station's other series, its siblings
LEAST_SILENT_HOURS = 3 * DAY  # A diversion leaves zeros more often than a gap, so a gap must last so long.
LEAST_DIVERTED = 100  # The series must lack a total count of at least this,
LEAST_DIVERTED_SHARE = 0.3  # and at least this share of the siblings' own traffic.
# The siblings must have gone this share of the way to the sum of both, in logarithms, and at most this factor beyond.
ZEROS_GAIN = 0.6, 1.6  # These bounds hold if the series has zeros,
SILENT_GAIN = 0.85, 1.15  # and these if it has a gap.
STEADY_HOURS, LEAST_HALF_SHARE = 4 * DAY, 0.15  # In an anomaly so long, each half must have this share of the gain.
EDGE_HOURS = 3 * DAY  # A gain that they also show in this many hours before or after the anomaly has another cause.

# Closures during which the sender leaves out whole days
LEAST_STOPPED = 10  # The zeros before the gap must fall in hours that usually have this total count,
LAST_HOUR_SHARE = 0.25  # and the hour before them may have at most this share of its usual count.


def is_backlog(evidence: Evidence, anomaly: Anomaly) -> bool:
    """Tell whether one count is about the traffic of the lost hours before it, or of the lost day that it begins."""
    return anomaly.end == anomaly.start + 1 and _is_backlog_at(evidence, anomaly.start)


def _is_backlog_at(evidence: Evidence, hour: int) -> bool:
    counts, factors = evidence.stretch.counts, evidence.stretch.factors
    if not evidence.stretch.peak or not evidence.expected[hour]:
        return False
    # If the nearest count on either side is high too, it is a busy time, and more is expected of this hour.
    near = np.arange(max(hour - large_counts.NEARBY_HOURS, 0), min(hour + 1 + large_counts.NEARBY_HOURS, len(counts)))
    near = near[counts[near] >= 0]
    near = np.concatenate([near[near < hour][-1:], near[near > hour][:1]])
    expected = evidence.expected[hour] * np.max(counts[near] / (evidence.expected[near] + 1), initial=1)
    before, after = (factors[side] / factors[hour] for side in evidence.lost_around(hour, hour + 1))
    sides = [before, after] if LEAST_DAY_HOURS <= len(after) <= DAY else [before]
    return any(large_counts.is_backlog(counts[hour], expected, expected * side.sum(), len(side)) for side in sides)


def spreads_daily_totals(evidence: Evidence, anomaly: Anomaly) -> bool:
    """Tell whether the sender has spread each day's total evenly over its hours.

    Each day then has one value, to within the rounding, and the days add up to about what is usual. A stuck counter has
    one value throughout, so such counts are a total only if they last for just one of the sender's days.
    """
    counts = evidence.stretch.counts[anomaly.hours]
    days = [counts[day] for day in split_into_days(len(counts))]
    if anomaly.ongoing or len(days[0]) < DAY - UNNOTICED_HOURS or any(np.ptp(day) > 1 for day in days):
        return False
    is_stuck = np.ptp(counts) <= JITTER and not (len(days) == 1 and _ends_a_senders_day(evidence, anomaly.end))
    (counted,), (usual,) = evidence.counted_and_usual(evidence.stretch.counts[:, np.newaxis], anomaly.hours)
    ratio = counted / (usual * evidence.change_elsewhere(anomaly.hours) + 1e-9)
    return bool(not is_stuck and 1 / LARGEST_DAY_ERROR < ratio < LARGEST_DAY_ERROR)


def _ends_a_senders_day(evidence: Evidence, end: int) -> bool:
    """Tell whether `end` is about midnight, or the day that ends there has another flat day before or after it."""
    counts, hour = evidence.stretch.counts, (evidence.stretch.week_hours[end - 1] + 1 + DAY_STARTS_AT) % DAY
    beside = counts[max(end - 2 * DAY, 0) : max(end - DAY, 0)], counts[end : end + DAY]
    is_flat = any(len(day) == DAY and day.min() > 0 and np.ptp(day) <= 1 for day in beside)
    return bool(min(hour, DAY - hour) <= ZONE_HOURS or is_flat)


def is_impossible(evidence: Evidence, anomaly: Anomaly) -> bool:
    return bool(evidence.impossible[anomaly.hours].all())


def has_phantom_nights(evidence: Evidence, anomaly: Anomaly) -> bool:
    """Tell whether this station alone has a rush hour in many nights, between ordinary evenings and mornings."""
    stretch, clock = evidence.stretch, (evidence.stretch.week_hours + DAY_STARTS_AT) % DAY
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
    # A wrong clock also brings the rush hour into the night, but then the whole profile has moved.
    if len(nights) < PHANTOM_NIGHTS or count_moved_days(stretch.counts, stretch.factors, nights) >= DAYS_TO_OPEN:
        return False
    return evidence.change_elsewhere(anomaly.hours) < CROWD_FACTOR


def lies_beside_a_backlog(evidence: Evidence, anomaly: Anomaly) -> bool:
    """Tell whether the traffic that the zeros lack was booked on the hour after them, or on the one before."""
    before, after = evidence.lost_around(anomaly.start, anomaly.end)
    hours = [hour for hour in (after.stop, before.start - 1) if 0 <= hour < len(evidence.high)]
    return any(evidence.high[hour] and _is_backlog_at(evidence, hour) for hour in hours)


def is_feed_outage(evidence: Evidence, anomaly: Anomaly) -> bool:
    """Tell whether most other stations have zeros in the same hours. No closure covers a whole town."""
    others, expected = evidence.stretch.others[anomaly.hours], evidence.expected[anomaly.hours]
    is_shared = (others == 0).sum(axis=1) >= np.maximum((others >= 0).sum(axis=1) / 2, FEED_STATIONS)
    is_shared |= evidence.shared_zeros[anomaly.hours]
    lasts = anomaly.reopened_until or lasts_too_long_to_replace(evidence, anomaly)
    return bool(expected[is_shared].sum() > FEED_SHARE * expected.sum() and not lasts)


def is_dropout(evidence: Evidence, anomaly: Anomaly) -> bool:
    """Tell whether the zero's traffic is really lost, and was not booked on the hour before or the hour after."""
    beside = [anomaly.start - 1, anomaly.end]
    return bool((evidence.stretch.counts[beside] - evidence.expected[beside]).max() < anomaly.size / 2)


def is_recurring_closure(evidence: Evidence, anomaly: Anomaly) -> bool:
    return bool(evidence.recurring[anomaly.start])


def was_diverted_to_a_sibling(evidence: Evidence, anomaly: Anomaly) -> bool:
    """Tell whether one of the station's other series, or all of them together, gained what this one lacks."""
    stretch = evidence.stretch
    least_hours = LEAST_SILENT_HOURS if anomaly.sign == Sign.ABSENT else LEAST_DAY_HOURS
    if not stretch.siblings.size or anomaly.end - anomaly.start < least_hours:
        return False
    counted, usual = _with_their_sum(*evidence.counted_and_usual(stretch.siblings, anomaly.hours))
    if not (counted > usual).any():
        return False
    own = stretch.counts.copy()[:, np.newaxis]
    own[anomaly.hours] = np.maximum(own[anomaly.hours], 0)
    (own_counted,), (own_usual,) = evidence.counted_and_usual(own, anomaly.hours)
    common = evidence.change_elsewhere(anomaly.hours)
    lacking = own_usual * common - own_counted
    undiverted = usual * common * _gain_at_the_edges(evidence, anomaly)  # The siblings would have counted this anyway.
    least_share, largest_factor = SILENT_GAIN if anomaly.sign == Sign.ABSENT else ZEROS_GAIN
    return any(
        lacking >= max(LEAST_DIVERTED, LEAST_DIVERTED_SHARE * alone)
        and least_share * math.log1p(lacking / alone) < math.log(count / alone)
        and count < largest_factor * (alone + lacking)
        for count, alone, is_steady in zip(counted, undiverted, _gain_steadily(evidence, anomaly), strict=True)
        if count > 0 and alone > 0 and is_steady
    )


def _gain_steadily(evidence: Evidence, anomaly: Anomaly) -> Flags:
    """Tell for each sibling, and for their sum, whether its gain shows in both halves of a long anomaly.

    Diverted traffic does, while a crowd or a few days of garbage show in only one.
    """
    siblings, middle, gains = evidence.stretch.siblings, (anomaly.start + anomaly.end) // 2, []
    if anomaly.end - anomaly.start < STEADY_HOURS:
        return np.ones(siblings.shape[1] + 1, bool)
    for half in (slice(anomaly.start, middle), slice(middle, anomaly.end)):
        counted, usual = _with_their_sum(*evidence.counted_and_usual(siblings, half))
        gains.append(np.where(usual > 0, counted - usual * evidence.change_elsewhere(half), np.nan))
    return ~np.asarray(np.min(gains, axis=0) < LEAST_HALF_SHARE * np.sum(gains, axis=0))


def _with_their_sum(counted: Floats, usual: Floats) -> tuple[Floats, Floats]:
    return np.append(counted, counted.sum()), np.append(usual, usual.sum())


def _gain_at_the_edges(evidence: Evidence, anomaly: Anomaly) -> Floats:
    """Return the factor, at least 1, by which each sibling and their sum were up just before or after the anomaly."""
    gain = np.ones(evidence.stretch.siblings.shape[1] + 1)
    for hours in (
        slice(max(anomaly.start - EDGE_HOURS, 0), anomaly.start),
        slice(anomaly.end, anomaly.end + EDGE_HOURS),
    ):
        if np.count_nonzero((evidence.stretch.counts[hours] >= 0) & ~evidence.dead[hours]) > 0.8 * EDGE_HOURS:
            counted, usual = _with_their_sum(*evidence.counted_and_usual(evidence.stretch.siblings, hours))
            gain = np.maximum(gain, (counted + 1) / (usual * evidence.change_elsewhere(hours) + 1))
    return gain


def closed_before_the_gap(evidence: Evidence, anomaly: Anomaly) -> bool:
    """Tell whether the traffic tailed off while the counter still worked, as when a mountain pass is shut for snow.

    Many senders leave out days with no traffic at all. A counter that fails does so at once, at any hour, and with no
    zeros to mark its return. Where a road has been seen to close like this, the zeros alone are enough the next time.
    """
    earlier = [each for each in evidence.stops if each.end <= anomaly.start]
    return not _stops_everywhere(evidence, anomaly) and any(
        _traffic_tailed_off(evidence, each) for each in (anomaly, *earlier)
    )


def _traffic_tailed_off(evidence: Evidence, anomaly: Anomaly) -> bool:
    counts, clock = evidence.station_counts, evidence.stretch.week_hours % DAY
    if counts[anomaly.end - 1] != 0 and not anomaly.ongoing:
        return False
    hours = np.arange(max(anomaly.start - 2 * WEEK, 0), anomaly.start - 1)
    hours = hours[counts[hours] >= 0]
    usual = np.bincount(clock[hours], counts[hours], DAY) / np.maximum(np.bincount(clock[hours], minlength=DAY), 1)
    lacking, last = usual[clock[anomaly.start : anomaly.raised]].sum(), anomaly.start - 1
    return bool(lacking >= LEAST_STOPPED and counts[last] <= LAST_HOUR_SHARE * usual[clock[last]])


def _stops_everywhere(evidence: Evidence, anomaly: Anomaly) -> bool:
    """Tell whether the counts of several other stations stop at the same hour, which means that the feed stopped."""
    others, stations = evidence.stretch.others, evidence.stretch.other_stations
    has_stopped = (others[anomaly.raised - 1] >= 0) & (others[anomaly.raised] < 0)
    return (has_stopped.sum() if stations is None else len(set(stations[has_stopped]))) >= FEED_STATIONS


def reopens_to_light_traffic(_: Evidence, anomaly: Anomaly) -> bool:
    return anomaly.reopened_until > 0


def lasts_too_long_to_replace(evidence: Evidence, anomaly: Anomaly) -> bool:
    return anomaly.end - anomaly.start > evidence.stretch.longest_replaced_zeros


def always(_: Evidence, __: Anomaly) -> bool:
    return True


class Explanation(NamedTuple):
    """One row of the table: if an anomaly has this `sign` and the test `fits`, the rest says what follows.

    The verdicts are those of `history/cells.py`. FAULTY counts are replaced by fills, and a BACKLOG is shared out over
    the hours that it holds. CLOSED counts stand, and missing hours among them are filled with 0. SUSPECT and VALID
    counts stand too, but neither verdict overrules another that a count already has.
    """

    sign: Sign
    fits: Callable[[Evidence, Anomaly], bool]
    verdict: Verdict
    cause: Cause  # This decides the alarm's kind and message. With SILENT, the review raises no alarm.
    # These two are read only if the verdict is CLOSED.
    outcome: episodes.Outcome = ""  # This tells the alarm why the zeros stand. Only "lasting" leaves it open.
    stays_closed: bool = False  # If the anomaly is ongoing, the road is taken to be closed until it has traffic again.


EXPLANATIONS = (
    # A backlog comes first, since the total of a long gap would be an impossible count for one hour.
    Explanation(Sign.HIGH, is_backlog, verdict=BACKLOG, cause=episodes.BACKLOG),
    Explanation(Sign.HIGH, is_impossible, verdict=FAULTY, cause=episodes.IMPOSSIBLE),
    Explanation(Sign.HIGH, has_phantom_nights, verdict=FAULTY, cause=episodes.PHANTOMS),
    Explanation(Sign.SUMMED, always, verdict=BACKLOG, cause=episodes.SUMS),
    # For zeros, the proofs of a fault come first, then the signs of a closure. Zeros with neither are a fault.
    Explanation(Sign.ZEROS, lies_beside_a_backlog, verdict=FAULTY, cause=episodes.ZEROS),
    Explanation(Sign.ZEROS, is_feed_outage, verdict=FAULTY, cause=episodes.ZEROS),
    Explanation(Sign.ZEROS, is_recurring_closure, verdict=CLOSED, cause=episodes.ZEROS, outcome="accepted"),
    Explanation(Sign.ZEROS, reopens_to_light_traffic, verdict=CLOSED, cause=episodes.ZEROS, outcome="accepted"),
    Explanation(Sign.ZEROS, was_diverted_to_a_sibling, CLOSED, episodes.ZEROS, outcome="diverted", stays_closed=True),
    Explanation(Sign.ZEROS, lasts_too_long_to_replace, CLOSED, episodes.ZEROS, outcome="lasting", stays_closed=True),
    Explanation(Sign.ZEROS, always, verdict=FAULTY, cause=episodes.ZEROS),
    Explanation(Sign.LONE_ZERO, is_dropout, verdict=FAULTY, cause=episodes.DROPOUT),
    # Counts without a daily pattern are a fault, unless their totals can be kept.
    Explanation(Sign.FLAT, spreads_daily_totals, verdict=BACKLOG, cause=episodes.STUCK),
    Explanation(Sign.FLAT, always, verdict=FAULTY, cause=episodes.STUCK),
    Explanation(Sign.ERRATIC, always, verdict=FAULTY, cause=episodes.STUCK),
    # A gap is filled with the usual traffic, unless one of these shows that there was none.
    Explanation(Sign.ABSENT, was_diverted_to_a_sibling, CLOSED, episodes.SILENT, outcome="diverted", stays_closed=True),
    Explanation(Sign.STOPPED, closed_before_the_gap, CLOSED, episodes.SILENT, outcome="accepted", stays_closed=True),
    # These raise an alarm, and replace nothing.
    Explanation(Sign.MOVED, always, verdict=SUSPECT, cause=episodes.CLOCK),
    Explanation(Sign.SWAPPED, always, verdict=SUSPECT, cause=episodes.SWAP),
    Explanation(Sign.DRIFTING, always, verdict=VALID, cause=episodes.DRIFT),
)


def explain(evidence: Evidence, anomaly: Anomaly) -> Explanation | None:
    """Return the first row of the table that fits, if any does."""
    return next((row for row in EXPLANATIONS if row.sign == anomaly.sign and row.fits(evidence, anomaly)), None)
