"""What was left unexplained on other days on which the neighbours behaved alike."""

import numpy as np

from countstream.kernels.arrays import Flags, Singles
from countstream.kernels.hours import DAY, DAYS_OFF, Moment
from countstream.kernels.jit import vector_kernel
from countstream.kernels.records import Table
from countstream.kernels.review.neighbours import LARGEST_DEVIATION

ALIKE_NEIGHBOURS, ALIKE_HOURS = 8, 3  # Days are compared by so many neighbours' means over so many hours.
ALIKE_DISTANCE, ALIKE_SHRINKAGE = 0.3, 1.0
RECENCY_DAYS = 200.0  # A day that is so far away has 1/e of the weight.


def on_similar_days(
    residuals: Singles, present: Singles, similar: Singles, moments: Table[Moment], needed: Flags
) -> Singles:
    """For the needed hours, a Nadaraya-Watson mean of the residuals at the same hour of other days.

    Days weigh more the more alike the neighbours were on them, which finds school holidays and bad weather.
    """
    days, hours = moments["day"].astype(np.int64) - int(moments["day"][0]), moments["slot"] % DAY
    size, places = int(days[-1]) + 1, days * DAY + hours
    compared = np.clip(similar[:, :ALIKE_NEIGHBOURS], -LARGEST_DEVIATION, LARGEST_DEVIATION)
    table = np.zeros((size * DAY, 2 + compared.shape[1]), np.float32)
    table[places] = np.column_stack([residuals, present, compared])
    table = table.reshape(size, DAY, -1)
    courses = sum(table[:, offset::ALIKE_HOURS, 2:] for offset in range(ALIKE_HOURS))
    days_off = np.zeros(size, bool)
    days_off[days[hours < DAY // 2]] = moments["slot"][hours < DAY // 2] >= DAYS_OFF
    means = np.zeros((size, DAY), np.float32)
    if compared.size:
        courses = np.ascontiguousarray(courses).reshape(size, -1)
        by_day = table[:, :, :2].reshape(size, 2 * DAY)
        _weigh_days(np.ascontiguousarray(by_day), courses, days_off, np.bincount(days, needed, size) > 0, means)
    return np.asarray(means.take(places), np.float32)


@vector_kernel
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
