"""Fits the calendar by a Poisson regression of the counts.

    mean = offset × profile[slot] × special[kind of day, hour] × level[day]

Each factor in turn solves its own likelihood equations given the others, as in iterative proportional fitting. Unlike
a plain GLM, it clips outliers, shrinks factors that have few counts towards broader ones, and smooths the daily level
by Whittaker-Henderson. The annual cycle is taken from how that level moved in earlier years.
"""

import math
from typing import NamedTuple

import numpy as np

from countstream.kernels.arrays import Codes, Counts, Floats, Integers, Singles
from countstream.kernels.hours import DAY, DAY_KINDS, DAYS_OFF, FIRST_FEAST_KIND, FIRST_HOLIDAY_KIND, WEEK, LocalHour
from countstream.kernels.jit import allocating, routine
from countstream.kernels.model.parameters import DAY_HOURS, SEASON_DAYS, Submodel
from countstream.kernels.records import Table
from countstream.kernels.whittaker import smooth_steps

ROUNDS = 3  # The factors are fitted in turn this many times.
YEAR_DAYS = 364  # A year is taken as whole weeks, so that weekdays line up.

# The weights of the days in the weekly profile, where yesterday has about 1.
SEASON_WEIGHT = 0.7  # The coming weeks as they were last year get this much more, and those of earlier years less.
SEASON_LEAD_DAYS = 14  # That extra weight is a Gaussian curve, centred this many days ahead,
SEASON_WIDTH_DAYS = 30.0  # with this standard deviation in days.
LEAST_WEIGHT = 0.003  # Even the oldest day has this weight.
SPECIAL_WEIGHT = 0.15  # The weight of a special day is multiplied by this.

# The clipping of outliers in the weekly profile.
CLIP = 2.5  # Counts are clipped at this many standard deviations, which are estimated in the round before.
CLIP_NOISE = 0.1  # A count's nominal spread is Poisson noise plus this share of its mean,
CLIP_FLOOR = 0.3  # plus this variance, in counts squared.
FIRST_SPREAD = 2.0  # Until it has been estimated, the standard deviation is taken as this many nominal spreads.
SPREAD_CLIP = 1.6  # In its estimate, a deviation counts as at most this multiple of the clip.
NORMAL_SCALE = 1.25  # A normal standard deviation is this multiple of the mean absolute deviation.

# The shrinkage of a factor towards a broader one, which gets the weight of this many days of counts.
LEAST_SHRINKAGE = 0.05  # This holds wherever none of the following does.
MIDWEEK_SHRINKAGE = 0.5  # Each of the first four working days is shrunk so much towards the mean working day,
PRIOR_SHRINKAGE = 0.3  # each hour of the day so much towards a borrowed profile,
SPECIAL_SHRINKAGE = 1.0  # a kind of special day so much towards an ordinary day,
FEAST_SHRINKAGE = 0.15  # and the days of Christmas and New Year, which differ most, only so much.
NOISY_COUNT = 10.0  # An hour with this mean count has half the weight of a busy one against the broader factor.
DAY_PRIOR_COUNT, HOUR_PRIOR_COUNT = 10.0, 3.0  # A special day's ratios get this many counts added above and below.

# The daily level and the annual cycle.
LEVEL_SMOOTHING, ANNUAL_SMOOTHING = 100.0, 30.0  # These are the Whittaker-Henderson penalties on a day's change.
COVERAGE_WEIGHT = 1.5  # A day's weight is this multiple of the share of a mean day that was counted, up to 1.
SPECIAL_LEVEL_WEIGHT = 0.1  # The weight of a special day is multiplied by this.
LEVEL_OUTLIER_SCALE = 2.5  # A day has half the weight at this many mean absolute deviations from the smooth level.
OWN_LEVEL_SHARE = 0.7  # The fit of the profile allows for this share of a day's departure from the smooth level.
ANNUAL_SHRINKAGE = 1.0  # The annual cycle is shrunk towards none with the weight of this many years.
ANNUAL_STEP = 0.04  # Its logarithm changes by at most this per day. A faster change was a fault or road works.
ANALOGUE_SHARE = 0.4  # A holiday repeats this share of the residual that the same holiday had last time.

BORROWING_HOURS = 26 * WEEK  # An hour of the day with no count in this many hours has only a borrowed profile,
BORROWED_VARIANCE = 0.3  # which adds this relative variance.
LEAST_PROFILE = 1e-3  # Each slot of the profile is at least this share of the mean.


class TrainingData(NamedTuple):
    counts: Counts  # by hour, and negative unless used for training
    local_hours: Table[LocalHour]
    day_kinds: Codes  # by day of the calendar's tables
    previous_occurrences: Integers  # For each of those days, the last day that was the same holiday, or -1.
    prior: Singles  # A weekly profile that is borrowed from other series, or zeros.


@allocating
def fit_calendar(
    training: TrainingData, offset: Floats, half_life_days: float, annual: float, submodel: Submodel
) -> float:
    """Write the weekly profile, the special days and the annual cycle into the submodel. Returns today's level.

    `offset` is a known factor for each hour. `annual` is the share of the annual cycle that is used.
    """
    local_hours = training.local_hours
    first_day = int(local_hours[0].day)
    days = int(local_hours[-1].day) - first_day + 1
    kinds = training.day_kinds[first_day : first_day + days]
    recency = _recency(kinds, half_life_days)
    profile, special = np.ones(WEEK), np.ones((DAY_KINDS, DAY))
    level, smooth_level = np.ones(days), np.ones(days)
    log_levels, smooth, day_weights = np.zeros(days), np.zeros(days), np.zeros(days)
    clip = math.inf
    for done in range(1, ROUNDS + 1):
        clip = _fit_profile(training, offset, recency, special, level, smooth_level, clip, profile)
        _daily_log_levels(training, offset, profile, special, log_levels, day_weights)
        smooth = _robust_smooth(log_levels, day_weights)
        for day in range(days):
            smooth_level[day] = math.exp(smooth[day])
            level[day] = smooth_level[day] * (
                1.0 if kinds[day] else math.exp(OWN_LEVEL_SHARE * (log_levels[day] - smooth[day]))
            )
        if done < ROUNDS:
            _fit_special(training, offset, profile, smooth_level, special)
    mean = profile.sum() / WEEK
    for slot in range(WEEK):
        submodel.profile[slot] = max(profile[slot] / mean, LEAST_PROFILE)
    for kind in range(DAY_KINDS):
        for hour in range(DAY):
            submodel.special[kind, hour] = special[kind, hour]
    _set_borrowed_variance(training, submodel)
    cycle = smooth_steps(log_levels, day_weights, ANNUAL_SMOOTHING)
    for day in range(days):
        cycle[day] *= annual
    _project_season(training, cycle, log_levels, smooth, day_weights, submodel)
    return float(mean * smooth_level[-1])


@routine
def _set_borrowed_variance(training: TrainingData, submodel: Submodel) -> None:
    """Add variance at the hours of the day that have no recent counts, such as a camera's night."""
    for hour in range(DAY_HOURS):
        submodel.borrowed[hour] = BORROWED_VARIANCE
    for t in range(max(len(training.counts) - BORROWING_HOURS, 0), len(training.counts)):
        if training.counts[t] >= 0:
            hour = training.local_hours[t].slot % DAY
            submodel.borrowed[hour] = submodel.borrowed[hour + DAY] = 0.0


@allocating
def _recency(kinds: Codes, half_life_days: float) -> Floats:
    """Return each day's weight in the weekly profile."""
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
    clip: float,
    profile: Floats,
) -> float:
    """Fit `profile` given the other factors, to counts that are clipped at `clip` nominal spreads from its last fit.

    Returns the clip for the next round.
    """
    counted, exposures = np.zeros(WEEK), np.zeros(WEEK)
    first_day, clipping = int(training.local_hours[0].day), clip < math.inf
    deviations = seen = 0.0
    weights = recency / smooth_level
    for t in range(len(offset)):
        if training.counts[t] >= 0:
            local_hour, count = training.local_hours[t], float(training.counts[t])
            day = int(local_hour.day) - first_day
            exposure = offset[t] * special[local_hour.kind, local_hour.slot % DAY] * level[day]
            if clipping:
                mean = exposure * profile[local_hour.slot]
                spread = math.sqrt(mean + CLIP_FLOOR + (CLIP_NOISE * mean) ** 2)
                deviations, seen = deviations + min(abs(count - mean) / spread, SPREAD_CLIP * clip), seen + 1.0
                count = min(max(count, mean - clip * spread - 1.0), mean + clip * spread + 1.0)
            counted[local_hour.slot] += weights[day] * count
            exposures[local_hour.slot] += weights[day] * exposure
    _shrink_profile(counted, exposures, training.prior, profile)
    return CLIP * (NORMAL_SCALE * deviations / seen if clipping else FIRST_SPREAD)


@routine
def _shrink_profile(counted: Floats, exposures: Floats, prior: Singles, profile: Floats) -> None:
    """Write the profile by hierarchical shrinkage, in which each estimate is shrunk towards the one before.

    They are the whole week's, the hour of the day's, that hour's on working days or on days off, and the slot's.
    """
    borrowed = prior[0] > 0.0
    all_counted, all_exposed = 1e-2, 0.0
    for slot in range(WEEK):
        profile[slot] = prior[slot] if borrowed else 1.0
        all_counted, all_exposed = all_counted + counted[slot], all_exposed + exposures[slot] * profile[slot]
    for hour in range(DAY):
        shrinkage = PRIOR_SHRINKAGE if borrowed else LEAST_SHRINKAGE
        daily = _pooled(counted, exposures, profile, hour, WEEK, all_counted / all_exposed, shrinkage)
        working = _pooled(counted, exposures, profile, hour, DAYS_OFF, daily, LEAST_SHRINKAGE)
        off = _pooled(counted, exposures, profile, DAYS_OFF + hour, WEEK, daily, LEAST_SHRINKAGE)
        for slot in range(hour, WEEK, DAY):
            broader = working if slot < DAYS_OFF else off
            noisiness = 1.0 + NOISY_COUNT / (broader * profile[slot] + 1.0)
            shrinkage = noisiness * (MIDWEEK_SHRINKAGE if slot < DAYS_OFF - DAY else LEAST_SHRINKAGE)
            profile[slot] *= _pooled(counted, exposures, profile, slot, slot + 1, broader, shrinkage)


@routine
def _pooled(
    counted: Floats, exposures: Floats, shape: Floats, first: int, end: int, broader: float, days: float
) -> float:
    """Return counts over exposure for every 24th slot from `first` up to `end`, relative to `shape`.

    The ratio is shrunk towards `broader`, which has the weight of this many `days`.
    """
    total, exposure = days * shape[first] * broader, days * shape[first]
    for slot in range(first, end, DAY):
        total, exposure = total + counted[slot], exposure + exposures[slot] * shape[slot]
    return float(total / exposure)


@allocating
def _daily_log_levels(
    training: TrainingData, offset: Floats, profile: Floats, special: Floats, log_levels: Floats, day_weights: Floats
) -> None:
    """Write the logarithm of each day's level given the other factors, and the weight that it deserves."""
    counted, expected, share = np.zeros(len(log_levels)), np.zeros(len(log_levels)), np.zeros(len(log_levels))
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
    for day in range(len(log_levels)):
        log_levels[day] = math.log((counted[day] + 1.0) / (expected[day] + 1.0))
        coverage = min(COVERAGE_WEIGHT * share[day] / per_day, 1.0)
        day_weights[day] = coverage * (SPECIAL_LEVEL_WEIGHT if training.day_kinds[first_day + day] else 1.0)


@allocating
def _robust_smooth(log_levels: Floats, day_weights: Floats) -> Floats:
    """Smooth the daily levels twice. In between, lower `day_weights` in place for outliers, by Cauchy's weights."""
    smooth = smooth_steps(log_levels, day_weights, LEVEL_SMOOTHING)
    spread = 0.0
    for day in range(len(log_levels)):
        spread += day_weights[day] * abs(log_levels[day] - smooth[day])
    spread = LEVEL_OUTLIER_SCALE * spread / day_weights.sum() + 1e-3
    for day in range(len(log_levels)):
        day_weights[day] /= 1.0 + ((log_levels[day] - smooth[day]) / spread) ** 2
    return smooth_steps(log_levels, day_weights, LEVEL_SMOOTHING)


@allocating
def _fit_special(training: TrainingData, offset: Floats, profile: Floats, level: Floats, special: Floats) -> None:
    """Write the factors of each kind of special day: one for the whole day, times a smooth shape over its hours."""
    counted, expected, seen = np.zeros((DAY_KINDS, DAY)), np.zeros((DAY_KINDS, DAY)), np.zeros((DAY_KINDS, DAY))
    first_day = int(training.local_hours[0].day)
    for t in range(len(offset)):
        local_hour = training.local_hours[t]
        if local_hour.kind and training.counts[t] >= 0:
            at = local_hour.kind, local_hour.slot % DAY
            counted[at] += training.counts[t]
            expected[at] += offset[t] * profile[local_hour.slot] * level[int(local_hour.day) - first_day]
            seen[at] += 1.0
    hourly_logs, weights = np.empty(DAY), np.empty(DAY)
    for kind in range(1, DAY_KINDS):
        shrinkage, days = FEAST_SHRINKAGE if kind >= FIRST_FEAST_KIND else SPECIAL_SHRINKAGE, seen[kind].sum() / DAY
        ratio = (counted[kind].sum() + DAY_PRIOR_COUNT) / (expected[kind].sum() + DAY_PRIOR_COUNT)
        whole = math.log(ratio) * days / (days + 0.5 * shrinkage)
        for hour in range(DAY):
            at_hour, mean = seen[kind, hour], expected[kind, hour]
            weight = at_hour * mean / (mean + NOISY_COUNT * at_hour + 1e-9)
            weights[hour] = weight + shrinkage
            ratio = (counted[kind, hour] + HOUR_PRIOR_COUNT) / (mean + HOUR_PRIOR_COUNT)
            hourly_logs[hour] = (math.log(ratio) - whole) * weight / weights[hour]
        shape = smooth_steps(hourly_logs, weights, 0.5 * (days + shrinkage))
        for hour in range(DAY):
            special[kind, hour] = math.exp(whole + shape[hour])


@routine
def _project_season(
    training: TrainingData, cycle: Floats, log_levels: Floats, smooth: Floats, day_weights: Floats, submodel: Submodel
) -> None:
    """Write the annual cycle, which moves from day to day as `cycle` did in earlier years, and is 1 today.

    A holiday also gets a share of its own residual from the last time.
    """
    first_day, days = int(training.local_hours[0].day), len(log_levels)
    today = SEASON_DAYS // 2
    submodel.first_day = first_day + days - 1 - today
    total = 0.0
    for i in range(SEASON_DAYS):
        change = years = 0.0
        for earlier in range(days - 1 - today + i - YEAR_DAYS, 0, -YEAR_DAYS):
            if earlier < days:
                change += min(max(cycle[earlier] - cycle[earlier - 1], -ANNUAL_STEP), ANNUAL_STEP)
                years += 1.0
        total += change / (years + ANNUAL_SHRINKAGE)
        submodel.season[i] = total
    now = submodel.season[today]
    for i in range(SEASON_DAYS):
        effect, day = submodel.season[i] - now, submodel.first_day + i
        analogue = training.previous_occurrences[day] - first_day
        if training.day_kinds[day] >= FIRST_HOLIDAY_KIND and 0 <= analogue < days and day_weights[analogue] > 0.0:
            effect += ANALOGUE_SHARE * (log_levels[analogue] - smooth[analogue])
        submodel.season[i] = math.exp(effect)
