"""Finds series that were computed from the counts beside them, and so must not be added to them.

These are averages and forecasts, differences such as in less out, weighted sums such as passenger car units,
percentages, and the number of people inside a building. Plain totals are left to `sums`.
"""

from collections.abc import Sequence

import numpy as np

from countstream.streamer.readers.courses import FEW_STEPS, Course, Floats
from countstream.streamer.readers.measures import UNRELATED
from countstream.streamer.readers.sums import AGREEING_SHARE, NEAREST, spread
from countstream.streamer.readers.weighted import ROUNDING, weighted_sums
from countstream.streamer.tables import vocabulary

FEWEST_DEFICITS = 3  # This many hours in which more go out than come in reveal a difference that is not named as one.

STATISTIC = "an average, a forecast or the like, beside the counts"
BALANCE = "the difference of two other series, such as in less out"
WEIGHTED_SUM = "a weighted sum of other series, such as car units or a mean of directions"


def find_statistics(names: Sequence[str], courses: Sequence[Course]) -> dict[int, str]:
    """Returns the series that are named as averages or forecasts and correlate with a count, with reasons."""
    named = [place for place, name in enumerate(names) if vocabulary.is_statistic(name)]
    if any(map(vocabulary.mentions_size_or_side, names)):
        named = [place for place in named if not vocabulary.may_name_the_middle(names[place])]
    counts = [course for place, course in enumerate(courses[:NEAREST]) if place not in named]

    def follows_a_count(own: Course) -> bool:
        return any(2 * count.level >= own.level and own.correlation(count) > UNRELATED for count in counts)

    return {place: STATISTIC for place in named if follows_a_count(courses[place])}


def find_computed(names: Sequence[str], values: Floats, rounding: float = ROUNDING) -> dict[int, str]:
    """Returns the indexes of differences and weighted sums, with reasons. `values` has a row for each name."""
    places = range(len(names) if len(names) <= NEAREST else 0)
    balances = [place for place in places if _is_balance(place, names, values)]
    left = [place for place in range(len(names)) if place not in balances]
    weighted = [left[place] for place in weighted_sums(values[left], rounding)]
    return dict.fromkeys(balances, BALANCE) | dict.fromkeys(weighted, WEIGHTED_SUM)


def _is_balance(place: int, names: Sequence[str], values: Floats) -> bool:
    """Tells whether a series is in less out. That looks like a part, since in is then the total of it and out.

    It is recognised by its name, or by being negative or missing in exactly the hours when out exceeds in.
    """
    own, is_named = values[place], vocabulary.is_balance(names[place])
    rows, lacks_count = spread(own > 0), ~(own >= 0)
    if len(rows) < FEW_STEPS or not (is_named or lacks_count.sum() >= FEWEST_DEFICITS):
        return False
    cells = values[:, rows]
    for coming in np.flatnonzero((cells > cells[place]).any(axis=1)).tolist():
        for going in np.flatnonzero((cells[coming] - cells == cells[place]).mean(axis=1) >= AGREEING_SHARE).tolist():
            if going == place or vocabulary.mentions_total(names[coming]) > vocabulary.mentions_total(names[going]):
                continue
            is_known = (values[coming] > 0) & (values[going] > 0)
            is_deficit, is_lacking = is_known & (values[coming] < values[going]), is_known & lacks_count
            needed = max(FEWEST_DEFICITS, AGREEING_SHARE * (is_deficit | is_lacking).sum())
            if is_named or (is_deficit & is_lacking).sum() >= needed:
                return True
    return False
