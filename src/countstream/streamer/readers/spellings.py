"""Joins names of series that differ only in case, spacing or punctuation, as "cars" and "CARS" do."""

import re
import unicodedata
from collections import Counter, defaultdict

import numpy as np

from countstream.streamer.contract.spelling import shown
from countstream.streamer.readers.readings import KeyField, Readings
from countstream.streamer.tables.report import EXAMPLES, Report, listed
from countstream.streamer.tables.table import Mask, tally_of

FIELDS: tuple[KeyField, ...] = ("station", "category")

# Signs such as "+" and "<" tell directions and classes apart, and so does a hyphen that stands for a minus.
_PUNCTUATION = re.compile(r"""(?<=\w)([-–]| +[-–] +)(?=\w)|[\s.,;:!?_/'"‘’“”()\[\]]+""")
_SPACE_OUTSIDE_NUMBERS = re.compile(r"(?<!\d) +| +(?!\d)")


def join_spellings(readings: Readings, may_join: bool, report: Report) -> set[str]:
    """Gives all the spellings of a name the most frequent one, unless they have different counts at the same time.

    Either way there is a warning. The readings stay sorted. Returns the stations' names that are no longer in use.
    """
    stations = {key.station for key in readings.keys}
    for field in FIELDS:
        if not (groups := _spelt_differently(readings, field)):
            continue
        sizes = tally_of(readings.series[np.isfinite(readings.value)], len(readings.keys))
        collides = _colliding(readings, groups)
        joined, apart = [], []
        for group in groups:
            uses: Counter[str] = Counter()
            for series in group:
                uses[getattr(readings.keys[series], field)] += int(sizes[series])
            usual, *others = (name for name, _ in uses.most_common())
            example = f"{listed(others)} and {shown(usual)}"
            if may_join and not collides[group].any():
                joined.append(example)
                for series in group:
                    readings.keys[series] = readings.keys[series]._replace(**{field: usual})
            else:
                apart.append(example)
        if joined:
            _merge_equal_keys(readings)
            report.warn(
                f"read {_some(joined)} as one {field} under the last of these spellings, since they never have "
                "different counts at the same time (--keep-series '*' keeps them apart)"
            )
        if apart:
            report.warn(
                f"kept {_some(apart)} apart, though they differ only in case, spacing or punctuation; "
                f"if they are one {field}, spell them alike"
            )
    return stations - {key.station for key in readings.keys}


def _plain(name: str) -> str:
    """Normalises a name for comparison. Numbers stay separated, so that "1/11" differs from "11/1"."""
    letters = unicodedata.normalize("NFKC", name).casefold()  # East Asian keyboards also type letters at full width.
    return _SPACE_OUTSIDE_NUMBERS.sub("", _PUNCTUATION.sub(" ", letters))


def _spelt_differently(readings: Readings, field: KeyField) -> list[list[int]]:
    """Returns the series of each name that has several spellings. Categories are compared within their station."""
    groups = defaultdict(list)
    for series, key in enumerate(readings.keys):
        groups[_plain(key.station) if field == "station" else (key.station, _plain(key.category))].append(series)
    return [group for group in groups.values() if len({getattr(readings.keys[each], field) for each in group}) > 1]


def _colliding(readings: Readings, groups: list[list[int]]) -> Mask:
    """Marks the series that would give a time a second, different count if their group were joined."""
    joined = np.full(len(readings.keys), -1, np.int32)
    position: dict[tuple[int, str], int] = {}
    for index, group in enumerate(groups):
        for each in group:
            joined[each] = position.setdefault((index, _plain(readings.keys[each].category)), len(position))
    rows = np.flatnonzero((joined >= 0)[readings.series] & np.isfinite(readings.value))
    rows = rows[np.argsort(joined[readings.series[rows]], kind="stable")]
    series = readings.series[rows]
    is_shared = (np.diff(joined[series]) == 0) & (np.diff(readings.minute[rows]) == 0) & (np.diff(series) != 0)
    return tally_of(series[1:][is_shared & (np.diff(readings.value[rows]) != 0)], len(readings.keys)) > 0


def _merge_equal_keys(readings: Readings) -> None:
    position = {key: series for series, key in enumerate(readings.keys)}
    readings.series = np.array([position[key] for key in readings.keys], np.int32)[readings.series]
    readings.sort()


def _some(examples: list[str]) -> str:
    examples = list(dict.fromkeys(examples))
    more = f", and {len(examples) - EXAMPLES:,} more such names" if len(examples) > EXAMPLES else ""
    return ", and likewise ".join(examples[:EXAMPLES]) + more
