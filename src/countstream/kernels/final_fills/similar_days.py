"""What was left unexplained on other days on which the neighbours behaved alike."""

import numpy as np

from countstream.kernels.arrays import Codes, Flags, Integers, Singles, unsigned
from countstream.kernels.final_fills.neighbours import LARGEST_DEVIATION
from countstream.kernels.hours import DAY, DAYS_OFF, LocalHour
from countstream.kernels.jit import allocating, vector_kernel
from countstream.kernels.records import Table

ALIKE_NEIGHBOURS, ALIKE_HOURS = 8, 3  # Days are compared by so many neighbours' means over so many hours.
ALIKE_DISTANCE, ALIKE_SHRINKAGE = 0.3, 1.0
RECENCY_DAYS = 200.0  # A day that is so far away has 1/e of the weight.


def on_similar_days(
    residuals: Singles, present: Singles, similar: Singles, local_hours: Table[LocalHour], needed: Flags
) -> Singles:
    """For the needed hours, a Nadaraya-Watson mean of the residuals at the same hour of other days.

    Days weigh more the more alike the neighbours were on them, which finds school holidays and bad weather.
    """
    if not similar.size:
        return np.zeros_like(residuals)
    days, slots = (
        local_hours["day"].astype(np.int64) - int(local_hours["day"][0]),
        np.ascontiguousarray(local_hours["slot"]),
    )
    return _of_similar_days(residuals, present, similar, days, slots, needed)


@vector_kernel
def _of_similar_days(
    residuals: Singles, present: Singles, similar: Singles, days: Integers, slots: Codes, needed: Flags
) -> Singles:
    size, compared = days[-1] + 1, min(len(similar), ALIKE_NEIGHBOURS)
    by_day, means = np.zeros((size, 2 * DAY), np.float32), np.zeros((size, DAY), np.float32)
    courses = np.zeros((size, DAY // ALIKE_HOURS * compared), np.float32)
    days_off, needed_days = np.zeros(size, np.bool_), np.zeros(size, np.bool_)
    for t in range(len(days)):
        day, hour = unsigned(days[t]), slots[t] % DAY
        by_day[day, 2 * hour], by_day[day, 2 * hour + 1] = residuals[t], present[t]
        needed_days[day] |= needed[t]
        if hour < DAY // 2:
            days_off[day] = slots[t] >= DAYS_OFF
        for k in range(compared):
            deviation = min(max(similar[k, t], -LARGEST_DEVIATION), LARGEST_DEVIATION)
            courses[day, unsigned(hour // ALIKE_HOURS * compared + k)] += deviation
    _weigh_days(by_day, courses, days_off, needed_days, means)
    found = np.empty_like(residuals)
    for t in range(len(days)):
        found[t] = means[days[t], slots[t] % DAY]
    return found


@allocating
def _weigh_days(residuals: Singles, courses: Singles, days_off: Flags, needed: Flags, means: Singles) -> None:
    """Each row of `residuals` has a day's 24 residuals, each followed by 1 if there is one and else by 0."""
    for day in range(len(needed)):
        if not needed[day]:
            continue
        sums = np.zeros(2 * DAY, np.float32)
        for other in range(len(needed)):
            if other == day or days_off[other] != days_off[day]:
                continue
            apart, sizes = np.float32(0.0), np.float32(1e-9)
            for i in range(courses.shape[1]):
                apart += (courses[day, i] - courses[other, i]) ** 2
                sizes += courses[day, i] ** 2 + courses[other, i] ** 2
            weight = np.float32(np.exp(-apart / (ALIKE_DISTANCE * sizes) - abs(day - other) / RECENCY_DAYS))
            for i in range(2 * DAY):
                sums[i] += weight * residuals[other, i]
        for hour in range(DAY):
            means[day, hour] = sums[2 * hour] / (sums[2 * hour + 1] + ALIKE_SHRINKAGE)
