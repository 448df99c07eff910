"""A Poisson regression of counts on the calendar.

    mean = offset × profile[slot] × special[kind of day, hour] × level[day]

Each factor in turn solves its own likelihood equations given the others. Outliers are clipped, thinly observed
factors are shrunk towards broader ones, and the daily level is smoothed by Whittaker-Henderson.
"""

import math
from typing import NamedTuple

import numpy as np

from countstream.kernels.arrays import Codes, Counts, Floats, Integers, Singles
from countstream.kernels.hours import DAY, DAY_KINDS, DAYS_OFF, FIRST_FEAST_KIND, FIRST_HOLIDAY_KIND, WEEK, LocalHour
from countstream.kernels.jit import allocating, routine
from countstream.kernels.model.parameters import (
    DAY_HOURS,
    SEASON_DAYS,
    Submodel,
)
from countstream.kernels.records import Table
from countstream.kernels.whittaker import smooth_steps

ROUNDS = 3
YEAR_DAYS = 364  # whole weeks
SEASON_WEIGHT = 0.7  # of the coming weeks in earlier years, beside 1 for yesterday
SEASON_WIDTH_DAYS = 30.0
SEASON_LEAD_DAYS = 14
LEAST_WEIGHT = 0.003
SPECIAL_WEIGHT = 0.15  # of a special day in the weekly profile
CLIP = 2.5  # mean absolute deviations, scaled to standard ones
CLIP_NOISE = 0.1  # the relative noise assumed on top of Poisson's when clipping
OWN_LEVEL_SHARE = 0.7  # of a day's departure from the smooth level that the profile is corrected for
LEVEL_SMOOTHING, ANNUAL_SMOOTHING = 100.0, 30.0
ANNUAL_SHRINKAGE = 1.0  # in years
ANNUAL_STEP = 0.04  # per day; a faster change was a fault or road works
ANALOGUE_SHARE = 0.4  # of what was peculiar to the same holiday last time
MIDWEEK_SHRINKAGE = 0.5  # in days, of Monday to Thursday towards the working day
LEAST_SHRINKAGE = 0.05
PRIOR_SHRINKAGE = 0.3  # of the hours of the day towards a borrowed shape
SPECIAL_SHRINKAGE, FEAST_SHRINKAGE = 1.0, 0.15  # in days
BORROWED_VARIANCE = 0.3  # relative
BORROWING_HOURS = 26 * WEEK
LEAST_PROFILE = 1e-3  # of the mean


class TrainingData(NamedTuple):
    counts: Counts  # negative where there is none to learn from
    local_hours: Table[LocalHour]
    day_kinds: Codes  # by day of the calendar table
    analogues: Integers  # by day: the last day that was the same holiday, or -1
    prior: Singles  # a weekly profile to lean on, or zeros


@allocating
def fit_calendar(
    training: TrainingData, offset: Floats, half_life_days: float, annual: float, submodel: Submodel
) -> float:
    """Write the profile, special days and season into the channel. Returns today's level.

    `annual` is the share of the annual cycle that is used.
    """
    local_hours = training.local_hours
    first_day = int(local_hours[0].day)
    days = int(local_hours[-1].day) - first_day + 1
    kinds = training.day_kinds[first_day : first_day + days]
    recency = _recency(kinds, half_life_days)
    profile, special = np.ones(WEEK), np.ones((DAY_KINDS, DAY))
    level, smooth_level = np.ones(days), np.ones(days)
    logs, smooth, trust = np.zeros(days), np.zeros(days), np.zeros(days)
    reach = math.inf
    for done in range(1, ROUNDS + 1):
        reach = _fit_profile(training, offset, recency, special, level, smooth_level, reach, profile)
        _daily_logs(training, offset, profile, special, logs, trust)
        smooth = _robust_smooth(logs, trust)
        for day in range(days):
            smooth_level[day] = math.exp(smooth[day])
            level[day] = smooth_level[day] * (
                1.0 if kinds[day] else math.exp(OWN_LEVEL_SHARE * (logs[day] - smooth[day]))
            )
        if done < ROUNDS:
            _fit_special(training, offset, profile, smooth_level, special)
    mean = profile.sum() / WEEK
    for slot in range(WEEK):
        submodel.profile[slot] = max(profile[slot] / mean, LEAST_PROFILE)
    for kind in range(DAY_KINDS):
        for hour in range(DAY):
            submodel.special[kind, hour] = special[kind, hour]
    _note_borrowing(training, submodel)
    cycle = smooth_steps(logs, trust, ANNUAL_SMOOTHING)
    for day in range(days):
        cycle[day] *= annual
    _project_season(training, cycle, logs, smooth, trust, submodel)
    return float(mean * smooth_level[-1])


@routine
def _note_borrowing(training: TrainingData, submodel: Submodel) -> None:
    """An hour of the day that has no counts rests on the others' profile alone."""
    for hour in range(DAY_HOURS):
        submodel.borrowed[hour] = BORROWED_VARIANCE
    for t in range(max(len(training.counts) - BORROWING_HOURS, 0), len(training.counts)):
        if training.counts[t] >= 0:
            hour = training.local_hours[t].slot % DAY
            submodel.borrowed[hour] = submodel.borrowed[hour + DAY] = 0.0


@allocating
def _recency(kinds: Codes, half_life_days: float) -> Floats:
    weights = np.empty(len(kinds))
    for day in range(len(kinds)):
        age = len(kinds) - day
        weights[day] = 0.5 ** (age / half_life_days) + LEAST_WEIGHT
        years = (age + SEASON_LEAD_DAYS + YEAR_DAYS // 2) // YEAR_DAYS
        if years > 0:
            distance = (age + SEASON_LEAD_DAYS - years * YEAR_DAYS) / SEASON_WIDTH_DAYS
            weights[day] += SEASON_WEIGHT / years * math.exp(-0.5 * distance * distance)
        weights[day] *= SPECIAL_WEIGHT if kinds[day] else 1.0
    return weights


@allocating
def _fit_profile(
    training: TrainingData,
    offset: Floats,
    recency: Floats,
    special: Floats,
    level: Floats,
    smooth_level: Floats,
    reach: float,
    profile: Floats,
) -> float:
    """Returns how many standard deviations out the next round clips."""
    counted, exposed = np.zeros(WEEK), np.zeros(WEEK)
    first_day, clipping = int(training.local_hours[0].day), reach < math.inf
    deviations = seen = 0.0
    weights = recency / smooth_level
    for t in range(len(offset)):
        if training.counts[t] >= 0:
            local_hour, count = training.local_hours[t], float(training.counts[t])
            day = int(local_hour.day) - first_day
            exposure = offset[t] * special[local_hour.kind, local_hour.slot % DAY] * level[day]
            if clipping:
                mean = exposure * profile[local_hour.slot]
                spread = math.sqrt(mean + 0.3 + (CLIP_NOISE * mean) ** 2)
                deviations, seen = deviations + min(abs(count - mean) / spread, 1.6 * reach), seen + 1.0
                count = min(max(count, mean - reach * spread - 1.0), mean + reach * spread + 1.0)
            counted[local_hour.slot] += weights[day] * count
            exposed[local_hour.slot] += weights[day] * exposure
    _shrink_profile(counted, exposed, training.prior, profile)
    return CLIP * (1.25 * deviations / seen if clipping else 2.0)


@routine
def _shrink_profile(counted: Floats, exposed: Floats, prior: Singles, profile: Floats) -> None:
    """From the whole week to the hour of the day, to working days or days off, to the slot."""
    borrowed = prior[0] > 0.0
    all_counted, all_exposed = 1e-2, 0.0
    for slot in range(WEEK):
        profile[slot] = prior[slot] if borrowed else 1.0
        all_counted, all_exposed = all_counted + counted[slot], all_exposed + exposed[slot] * profile[slot]
    for hour in range(DAY):
        shrinkage = PRIOR_SHRINKAGE if borrowed else LEAST_SHRINKAGE
        daily = _pooled(counted, exposed, profile, hour, WEEK, all_counted / all_exposed, shrinkage)
        working = _pooled(counted, exposed, profile, hour, DAYS_OFF, daily, LEAST_SHRINKAGE)
        off = _pooled(counted, exposed, profile, DAYS_OFF + hour, WEEK, daily, LEAST_SHRINKAGE)
        for slot in range(hour, WEEK, DAY):
            broad = working if slot < DAYS_OFF else off
            noisiness = 1.0 + 10.0 / (broad * profile[slot] + 1.0)
            shrinkage = noisiness * (MIDWEEK_SHRINKAGE if slot < DAYS_OFF - DAY else LEAST_SHRINKAGE)
            profile[slot] *= _pooled(counted, exposed, profile, slot, slot + 1, broad, shrinkage)


@routine
def _pooled(counted: Floats, exposed: Floats, shape: Floats, first: int, end: int, broad: float, days: float) -> float:
    total, exposure = days * shape[first] * broad, days * shape[first]
    for slot in range(first, end, DAY):
        total, exposure = total + counted[slot], exposure + exposed[slot] * shape[slot]
    return float(total / exposure)


@allocating
def _daily_logs(
    training: TrainingData, offset: Floats, profile: Floats, special: Floats, logs: Floats, trust: Floats
) -> None:
    counted, expected, share = np.zeros(len(logs)), np.zeros(len(logs)), np.zeros(len(logs))
    first_day = int(training.local_hours[0].day)
    day_counted = day_expected = day_share = 0.0
    for t in range(len(offset)):
        local_hour = training.local_hours[t]
        if training.counts[t] >= 0:
            day_counted, day_share = day_counted + training.counts[t], day_share + profile[local_hour.slot]
            day_expected += offset[t] * profile[local_hour.slot] * special[local_hour.kind, local_hour.slot % DAY]
        if t + 1 == len(offset) or training.local_hours[t + 1].day != local_hour.day:
            day = int(local_hour.day) - first_day
            counted[day], expected[day], share[day] = day_counted, day_expected, day_share
            day_counted = day_expected = day_share = 0.0
    per_day = profile.sum() / 7.0
    for day in range(len(logs)):
        logs[day] = math.log((counted[day] + 1.0) / (expected[day] + 1.0))
        trust[day] = min(1.5 * share[day] / per_day, 1.0) * (0.1 if training.day_kinds[first_day + day] else 1.0)


@allocating
def _robust_smooth(logs: Floats, trust: Floats) -> Floats:
    """Also lowers the trust in days that lie far from the smooth."""
    smooth = smooth_steps(logs, trust, LEVEL_SMOOTHING)
    spread = 0.0
    for day in range(len(logs)):
        spread += trust[day] * abs(logs[day] - smooth[day])
    spread = 2.5 * spread / trust.sum() + 1e-3
    for day in range(len(logs)):
        trust[day] /= 1.0 + ((logs[day] - smooth[day]) / spread) ** 2
    return smooth_steps(logs, trust, LEVEL_SMOOTHING)


@allocating
def _fit_special(training: TrainingData, offset: Floats, profile: Floats, level: Floats, special: Floats) -> None:
    counted, expected, seen = np.zeros((DAY_KINDS, DAY)), np.zeros((DAY_KINDS, DAY)), np.zeros((DAY_KINDS, DAY))
    first_day = int(training.local_hours[0].day)
    for t in range(len(offset)):
        local_hour = training.local_hours[t]
        if local_hour.kind and training.counts[t] >= 0:
            at = local_hour.kind, local_hour.slot % DAY
            counted[at] += training.counts[t]
            expected[at] += offset[t] * profile[local_hour.slot] * level[int(local_hour.day) - first_day]
            seen[at] += 1.0
    logs, weights = np.empty(DAY), np.empty(DAY)
    for kind in range(1, DAY_KINDS):
        shrinkage, days = FEAST_SHRINKAGE if kind >= FIRST_FEAST_KIND else SPECIAL_SHRINKAGE, seen[kind].sum() / DAY
        whole = math.log((counted[kind].sum() + 10.0) / (expected[kind].sum() + 10.0)) * days / (days + 0.5 * shrinkage)
        for hour in range(DAY):
            at_hour, mean = seen[kind, hour], expected[kind, hour]
            weight = at_hour * mean / (mean + 10.0 * at_hour + 1e-9)
            weights[hour] = weight + shrinkage
            logs[hour] = (math.log((counted[kind, hour] + 3.0) / (mean + 3.0)) - whole) * weight / weights[hour]
        shape = smooth_steps(logs, weights, 0.5 * (days + shrinkage))
        for hour in range(DAY):
            special[kind, hour] = math.exp(whole + shape[hour])


@routine
def _project_season(
    training: TrainingData, cycle: Floats, logs: Floats, smooth: Floats, trust: Floats, submodel: Submodel
) -> None:
    """The level moves from day to day as it did in earlier years, and is 1 today."""
    first_day, days = int(training.local_hours[0].day), len(logs)
    today = SEASON_DAYS // 2
    submodel.first_day = first_day + days - 1 - today
    total = 0.0
    for i in range(SEASON_DAYS):
        change = years = 0.0
        for earlier in range(days - 1 - today + i - YEAR_DAYS, 0, -YEAR_DAYS):
            if earlier < days:
                change, years = (
                    change + min(max(cycle[earlier] - cycle[earlier - 1], -ANNUAL_STEP), ANNUAL_STEP),
                    years + 1.0,
                )
        total += change / (years + ANNUAL_SHRINKAGE)
        submodel.season[i] = total
    now = submodel.season[today]
    for i in range(SEASON_DAYS):
        effect, day = submodel.season[i] - now, submodel.first_day + i
        analogue = training.analogues[day] - first_day
        if training.day_kinds[day] >= FIRST_HOLIDAY_KIND and 0 <= analogue < days and trust[analogue] > 0.0:
            effect += ANALOGUE_SHARE * (logs[analogue] - smooth[analogue])
        submodel.season[i] = math.exp(effect)
