"""Columns that rise and fall as counts do, but were worked out from the counts beside them."""

from collections.abc import Mapping
from itertools import permutations

import numpy as np

from countstream.streamer.readers.courses import BUSY_ENOUGH, CALM, FEW_STEPS, TELLING_STEPS, Course
from countstream.streamer.readers.sums import AGREEING_SHARE
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.table import Mask

# A wider table has too many columns to compare each with each, and is most likely a network of stations.
MOST_COLUMNS = 12
SMALL_COUNT = 25  # A percentage of at most this many vehicles can take only a quarter of the values from 0 to 100.
LEAST_EVIDENCE = 15.0  # The negative logarithm of the chance that true counts would all have been possible percentages.


def find_derived(courses: Mapping[str, Course]) -> dict[str, str]:
    """Returns the labels of percentages, identical versions and numbers of people inside, each with the reason."""
    found: dict[str, str] = {}
    for own, other in permutations(courses, 2) if len(courses) <= MOST_COLUMNS else ():
        if other in found:
            continue
        if _is_percentage(courses[own], courses[other]):
            found[own] = f"a share of {other} in per cent"
        elif vocabulary.is_edition(own) and vocabulary.is_edition(other) and _are_equal(courses[own], courses[other]):
            found[own] = f"the same counts as {other}"
        elif any(_is_stock(courses[own], courses[other], courses[third]) for third in courses.keys() - {own, other}):
            found[own] = "those who have come and not yet gone"
    return found


def _is_percentage(course: Course, whole: Course) -> bool:
    """Tells whether the values are percentages of `whole`: of three vehicles, 33% may be lorries, but not 40%."""
    is_telling = (whole.cells > 0) & (whole.cells <= SMALL_COUNT) & (course.cells > 0)
    shares, sizes = course.cells[is_telling], whole.cells[is_telling]
    if len(shares) < FEW_STEPS or course.values.max() > 100 or np.abs(shares - sizes).max() == 0:
        return False
    parts = np.maximum(np.rint(shares * sizes / 100), 1)
    return bool((np.abs(100 * parts / sizes - shares) < 1).all() and -np.log(sizes / 50).sum() >= LEAST_EVIDENCE)


def _are_equal(course: Course, other: Course) -> bool:
    return bool(np.array_equal(course.cells, other.cells, equal_nan=True))


def _is_stock(course: Course, coming: Course, going: Course) -> bool:
    """Tells whether the numbers change by `coming` less `going`, except where they are held at 0 or reset.

    Sensors correct such a figure a little. Given enough steps, it need only agree better than Poisson noise allows.
    """
    before, after = course.cells[:-1], course.cells[1:]
    balance, traffic = (coming.cells - going.cells)[1:], (coming.cells + going.cells)[1:]
    misses = np.abs(after - before - balance)
    is_telling = (np.abs(balance) > 0) & (np.minimum(before, after) > 0)
    if _mostly(misses[is_telling] == 0, FEW_STEPS):
        return True
    is_telling &= traffic > BUSY_ENOUGH
    misses, balance, variance = misses[is_telling], balance[is_telling], (before + after + traffic)[is_telling]
    return _mostly(misses**2 < CALM * variance, TELLING_STEPS) and bool(2 * np.median(misses / np.abs(balance)) < 1)


def _mostly(agrees: Mask, fewest: int) -> bool:
    return bool(np.count_nonzero(agrees) >= max(fewest, AGREEING_SHARE * len(agrees)))
