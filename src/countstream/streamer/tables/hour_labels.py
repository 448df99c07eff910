"""Columns that are named for times of day: 0 to 23, H01, R2H17, 6:00 AM, kl.00-01."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

from countstream.streamer.tables.clocks import DAY_MINUTES, HOUR_MINUTES, Clock, is_clock, parse_clocks

FEWEST_COLUMNS = 4  # It takes this many columns to make a run of times rather than a coincidence.
NUMBERED_INTERVALS = (48, 96, 288)  # The numbers of intervals into which a day may be divided, apart from hours.

_TIME = r"(?:\d\d?(?:[:.]?\d\d){0,2}|(?<![a-z])\d\d?h\d{0,2}) ?(?:[ap]\.?m\.?)?"  # 1h00 is a time, R1H00 is not
_FORMS = [
    re.compile(rf"(?P<before>.*?)(?<![\d:])(?P<time>{time})(?P<after>\D*)", re.IGNORECASE)
    for time in (rf"(?:1899-12-3[01] |190[04]-01-01 )?{_TIME}", rf"{_TIME} ?(?:-|–|to|bis) ?{_TIME}")
]
_NOT_A_CATEGORY = re.compile(
    r"\b(?:h|hr|hrs|hour|hor|hora|heure|stunde|std|uhr|klo?|uur|time|he|ending|beginning|from|after|"
    r"v|vol|volume|traffic|count|counted|x|p)\b|(?<=\d)h\b|[^\w ]",
    re.IGNORECASE,
)
_LONGEST_LABEL = 80  # characters


class HourLabel(NamedTuple):
    """A column whose name is a time of day."""

    name_index: int  # the column's index among the names
    category: str  # what tells one day's worth of columns from another; may be empty
    clock: Clock


def hour_labels(names: Sequence[str]) -> list[HourLabel]:
    """Finds the columns whose names form runs of evenly spaced times."""
    return max((_runs(names, form.fullmatch) for form in reversed(_FORMS)), key=len)


def twelve_numbered(names: Sequence[str]) -> list[HourLabel]:
    """Finds columns such as G1 to G12, which may be the hours of half a day, or classes, or months."""
    groups = defaultdict(list)
    for index, name in enumerate(names):
        if found := re.fullmatch(r"(\D*)(\d\d?)(\D*)", name):
            groups[found[1], found[3]].append(HourLabel(index, "", Clock(int(found[2]) * HOUR_MINUTES * 60)))
    return next((labels for labels in groups.values() if len(labels) == 12), [])


def _runs(names: Sequence[str], match: Callable[[str], re.Match[str] | None]) -> list[HourLabel]:
    groups: dict[tuple[str, str], dict[int, str]] = defaultdict(dict)
    for index, name in enumerate(names):
        if len(name) <= _LONGEST_LABEL and (found := match(_punctuated(name))):
            groups[found["before"].strip(), found["after"].strip()][index] = found["time"].strip()
    labels = []
    for affixes, times in groups.items():
        category = " ".join(_NOT_A_CATEGORY.sub(" ", " ".join(affixes)).split())
        clocks = _clocks(list(times.values()), named=not category and any(affixes))
        labels += [HourLabel(index, category, clock) for index, clock in zip(times, clocks, strict=False)]
    if len({label.category for label in labels}) == 1:
        labels = [label._replace(category="") for label in labels]
    return sorted(labels)


def _punctuated(name: str) -> str:
    """Restores the colons and dashes of a time, which databases turn into underscores."""
    name = re.sub(r"(?<!\d)(\d\d?)_(\d\d)_(\d\d?)_(\d\d)", r"\1:\2-\3:\4", name)
    return re.sub(r"(?<!\d)(\d\d)_(\d\d)(?!\d)", r"\1-\2", name).replace("_", " ")


def _clocks(times: list[str], named: bool) -> list[Clock]:
    """Parses a run of times. Bare numbers are hours only if they fill a day, or their columns are `named` as hours."""
    if len(times) in NUMBERED_INTERVALS and all(map(str.isdigit, times)):
        first = min(map(int, times))
        numbers = [int(time) - first for time in times]
        if sorted(numbers) == list(range(len(times))):
            step = DAY_MINUTES // len(times)
            return [Clock(number * step * 60, span=step) for number in numbers]
    parsed = parse_clocks(times)
    clocks = [clock for time in times if (clock := parsed[time])]
    if len(clocks) < max(len(times), FEWEST_COLUMNS):
        return []
    if not (named or len(times) >= 24 or all(map(is_clock, times))):
        return []
    steps = [(later - earlier) // 60 for earlier, later in pairwise(sorted(clock.second for clock in clocks))]
    usual = max(set(steps), key=steps.count)
    return clocks if 0 < usual <= HOUR_MINUTES and steps.count(usual) >= len(steps) * 0.75 else []
