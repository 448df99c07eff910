import numpy as np
import pytest

from countstream.kernels.hours import DAY, WEEK, LocalHour
from countstream.kernels.records import table
from countstream.kernels.refit import neighbours
from countstream.kernels.refit.neighbours import (
    Candidates,
    choose_neighbours,
    compute_deviations,
    hour_weights,
    slot_runs,
    whiten,
)
from tests.kernels.compiling import compiled


@compiled
def deviations_of(counts, local_hours):
    typical, deviations = np.empty(WEEK, np.float32), np.empty(len(local_hours), np.float32)
    floor = compute_deviations(counts, slot_runs(local_hours), typical, deviations)
    whitened = deviations.copy()
    whiten(whitened)
    return floor, typical, deviations, whitened


@pytest.mark.parametrize("hours", [100, 5 * WEEK + 7])
def test_deviations_and_their_whitening_equal_the_obvious_version(hours):
    random, local_hours = np.random.default_rng(hours), table(LocalHour, hours)
    slots = (np.arange(hours) + 30) % WEEK
    slots[2 * DAY : 3 * DAY] = WEEK - DAY + slots[2 * DAY : 3 * DAY] % DAY  # A holiday borrows Sunday's slots.
    counts = np.where(random.random(hours + 50) < 0.1, -1, random.poisson(300, hours + 50)).astype(np.int32)
    local_hours["slot"], latest = slots, counts[50:]
    floor, typical, deviations, whitened = deviations_of(counts, local_hours)

    assert floor == 4
    logs, recency = np.log(latest + floor), 0.5 ** (np.arange(hours)[::-1] / neighbours.HALF_LIFE_HOURS) * (latest >= 0)
    with np.errstate(invalid="ignore"):
        means = np.bincount(slots, recency * logs, WEEK) / np.bincount(slots, recency, WEEK)
    np.testing.assert_allclose(typical, means, atol=1e-5)
    np.testing.assert_allclose(deviations, np.where(latest >= 0, logs - means[slots], np.nan), atol=1e-5)

    slow, excess = 0.0, np.zeros(hours)
    for first in range(0, hours, DAY):
        excess[first : first + DAY] = np.nan_to_num(deviations[first : first + DAY] - slow)
        slow += excess[first : first + DAY].sum() / (neighbours.SLOW_HOURS + DAY / 2)
    unclipped = (excess - neighbours.WHITENING * np.r_[0, excess[:-1]]) * (latest >= 0)
    largest = neighbours.LARGEST_DEVIATION * np.abs(unclipped).sum() / (1 + (latest >= 0).sum())
    np.testing.assert_allclose(whitened, np.clip(unclipped, -largest, largest), atol=1e-5)
