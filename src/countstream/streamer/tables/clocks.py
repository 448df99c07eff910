"""Parses times of day, both in cells and in column names such as 0 to 23, H01, R2H17, 6:00 AM or kl.00-01."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

HOUR_MINUTES = 60
DAY_MINUTES = 24 * HOUR_MINUTES

_ZONES = {"z": 0, "utc": 0, "gmt": 0, "bst": 60, "cet": 60, "cest": 120}  # abbreviations that mean one thing here
_TIME = r"(\d\d?)(?:[:.h ]?(\d\d)(?:[:.]?(\d\d(?:[.,]\d+)?))?|:(\d))? ?(?:([ap])\.? ?m?\.?|h|hrs?|uhr)?"
_POINT = re.compile(rf"t?{_TIME} ?(z|utc|gmt|bst|cest|cet)? ?(?:([+-])(\d\d?)(?::?(\d\d))?)?(?:\[[\w/+-]+\])?")
_RANGE = re.compile(rf"{_TIME} ?(?:-|–|to|bis|à|a) ?{_TIME}")
_WHOLE = re.compile(r"\d{1,4}(\.0)?|\d\.\d+E\+0\d")  # such as 730, as spreadsheets may write it
_PERIOD = re.compile(r"\d\d?(:?\d\d)? ?- ?\d\d?(:?\d\d)?")
_LEAD = re.compile(r"^(?:klo?\.?|(?:1899-12-3[01]|1904-01-01)) ?")  # Excel dates a bare time by its epoch

FEWEST_COLUMNS = 4  # It takes this many columns to make a run of times rather than a coincidence.
NUMBERED_INTERVALS = (48, 96, 288)  # The numbers of intervals into which a day may be divided, apart from hours.

# 1h00 is a time, R1H00 is not
_TIME_IN_A_NAME = r"(?:\d\d?(?:[:.]?\d\d){0,2}|(?<![a-z])\d\d?h\d{0,2}) ?(?:[ap]\.?m\.?)?"
_FORMS = [
    re.compile(rf"(?P<before>.*?)(?<![\d:])(?P<time>{time})(?P<after>\D*)", re.IGNORECASE)
    for time in (
        rf"(?:1899-12-3[01] |190[04]-01-01 )?{_TIME_IN_A_NAME}",
        rf"{_TIME_IN_A_NAME} ?(?:-|–|to|bis) ?{_TIME_IN_A_NAME}",
    )
]
_NOT_A_CATEGORY = re.compile(
    r"\b(?:h|hr|hrs|hour|hor|hora|heure|stunde|std|uhr|klo?|uur|time|he|ending|beginning|from|after|"
    r"v|vol|volume|traffic|count|counted|x|p)\b|(?<=\d)h\b|[^\w ]",
    re.IGNORECASE,
)
_LONGEST_LABEL = 80  # characters


class Clock(NamedTuple):
    """A time of day, or an interval that starts at one."""

    second: int  # of the day; 24:00 is 86,400
    offset: int | None = None  # minutes east of UTC
    span: int | None = None  # minutes, if the text gives both ends of the interval


def parse_clocks(texts: Collection[str]) -> dict[str, Clock | None]:
    """Parses a column's texts together, since 15 is a quarter past midnight among 0, 15, 30, 45 and 100."""
    numbers = {text: float(text.replace(",", ".")) for text in texts if re.fullmatch(r"\d{1,4}([.,]\d+)?", text)}
    whole = {text: int(float(text)) for text in texts if _WHOLE.fullmatch(text) and float(text).is_integer()}
    if any(len(text) > len("00.00") for text in numbers) and max(numbers.values()) <= 1:
        plain = {text: Clock(round(fraction * DAY_MINUTES) * 60) for text, fraction in numbers.items()}
    elif 2 * sum(value >= 100 for value in whole.values()) > len(whole):
        plain = {text: clock for text, value in whole.items() if (clock := parse_point(f"{value:04}"))}
    else:
        plain = {}
    ranges = {text: parse_range(text) for text in texts}
    if 2 * sum(clock is not None for clock in ranges.values()) > len(ranges):
        return ranges
    points = {text: plain.get(text) or parse_point(text) for text in texts}
    if 2 * sum(clock is not None and clock.offset is None for clock in points.values()) > len(points):
        # Among local times, 06-00 is a period that the report sums up, and not a time with an offset.
        points |= dict.fromkeys(filter(_PERIOD.fullmatch, texts))
    return points


@lru_cache(maxsize=2**14)
def is_clock(text: str) -> bool:
    """Tells whether a text is unmistakably a time of day, as a bare number is not."""
    return bool(re.search(r"[:hm]", text.lower()) and parse_point(text)) or parse_range(text) is not None


def parse_point(text: str) -> Clock | None:
    if text.startswith("1900-01-01 00:00"):  # Excel's 24:00
        return Clock(DAY_MINUTES * 60)
    found = _POINT.fullmatch(re.sub(r"^(\d\d?)\.0$", r"\1", _bare(text)))
    if found is None or (second := _second(*found.groups()[:5])) is None:
        return None
    zone, sign, hours, minutes = found.groups()[5:]
    if not sign:
        return Clock(second, _ZONES.get(zone))
    offset = int(hours) * HOUR_MINUTES + int(minutes or 0)
    return Clock(second, -offset if sign == "-" else offset) if offset <= 14 * HOUR_MINUTES else None


def parse_range(text: str) -> Clock | None:
    """Parses an interval of at most an hour, such as 6:00-6:59, 00:01-01:00 or 11-12 PM."""
    found = _RANGE.fullmatch(_bare(text))
    if found is None:
        return None
    (*start, start_half), (*end, end_half) = found.groups()[:5], found.groups()[5:]
    for half in [start_half] if start_half or not end_half else "ap":
        first, last = _second(*start, half), _second(*end, end_half or start_half)
        if first is None or last is None:
            continue
        first, last = first // 60, last // 60
        first -= first % 5 == 1
        last += last % 5 == 4
        if 0 < (span := (last - first) % DAY_MINUTES) <= HOUR_MINUTES:
            return Clock(first % DAY_MINUTES * 60, span=span)
    return None


def _bare(text: str) -> str:
    return _LEAD.sub("", " ".join(text.lower().split()))


def _second(*fields: str | None) -> int | None:
    hours, minutes, seconds, lone_minute, half = fields
    hour, minute = int(hours or 0), int(minutes or lone_minute or 0)
    second = round(float((seconds or "0").replace(",", ".")))
    if half and hour <= 12:
        hour = hour % 12 + (12 if half == "p" else 0)
    total = (hour * HOUR_MINUTES + minute) * 60 + second
    return total if minute < HOUR_MINUTES and second <= 60 and total <= DAY_MINUTES * 60 else None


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
