"""Removes the series that would count vehicles twice, or are not counts, where series come as rows.

These are totals over time, categories or stations, derived figures, and measurements such as speeds. `layout/totals.py`
does the same for series that come as columns.
"""

from collections.abc import Collection
from itertools import combinations

import numpy as np

from countstream.streamer.contract.counts import DEFAULT_CATEGORY, SeriesKey
from countstream.streamer.contract.errors import InputError
from countstream.streamer.readers.checks.plausibility import FLAGS, find_implausible_series
from countstream.streamer.readers.column_statistics import COPY_DISPERSION, UNDERDISPERSED, ColumnStatistics
from countstream.streamer.readers.derived import ROUNDING, SUMMED_ROUNDING, find_comparison_figures, find_computed
from countstream.streamer.readers.matrices import Matrix, by_category, by_station, statistics_of
from countstream.streamer.readers.measures import find_measures
from countstream.streamer.readers.modes import names_traffic
from countstream.streamer.readers.readings import KeyField, Readings
from countstream.streamer.readers.sums import AGREEING_SHARE, MOST_COMPARED, ProvenSum, Sums
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.clocks import DAY_MINUTES, HOUR_MINUTES
from countstream.streamer.tables.report import Report, listed

COVERED_SHARE = 0.9  # The parts must reach this share of a total to be read in its stead.
MOST_STATIONS = 2000  # Sums are not searched for among more stations than this.


def set_aside_totals_over_time(readings: Readings, report: Report) -> None:
    """Removes rows that total an hour or a day, and have the same time as its first or last row."""
    rows = np.flatnonzero(readings.repeats()) + 1
    if not len(rows := rows[readings.value[rows] > readings.value[rows - 1]]):
        return
    slots = readings.series.astype(np.int64) * 2**32 + readings.minute
    distinct, first = np.unique(slots, return_index=True)
    reached = np.concatenate([[0], np.nancumsum(readings.value[first], dtype=np.float64)])
    for period, minutes in (("an hour", HOUR_MINUTES), ("a day", DAY_MINUTES)):
        for starts in (slots[rows], slots[rows] + 1 - minutes):
            sums = reached[np.searchsorted(distinct, starts + minutes)] - reached[np.searchsorted(distinct, starts)]
            if (is_sum := sums == readings.value[rows]).mean() >= AGREEING_SHARE:
                is_total = np.zeros(len(readings), np.bool_)
                is_total[rows[is_sum]] = True
                readings.set_aside(is_total, "station", f"the total of {period}'s other rows", report)
                return


def set_aside_derived(readings: Readings, are_guessed: bool, report: Report) -> None:
    """Removes categories that were computed from others, apart from plain totals.

    Names such as "average" count only if the categories `are_guessed`, since a declared class may be called anything.
    Totals are left to `set_aside_category_totals`, which keeps them at the times when their parts are missing.
    """
    rounding = ROUNDING if readings.covered is None else SUMMED_ROUNDING
    reasons: dict[SeriesKey, str] = {}
    for matrix in by_category(readings):
        found = find_computed(matrix.names, matrix.values, rounding)
        if are_guessed:
            found |= find_comparison_figures(
                matrix.names, [ColumnStatistics(row, matrix.stations) for row in matrix.values]
            )
        for index, reason in found.items():
            if not _is_just_a_total(matrix.names[index]):
                reasons |= {readings.keys[series]: reason for series in matrix.series[index]}
    for reason in dict.fromkeys(reasons.values()):
        is_figure = np.array([reasons.get(key) == reason for key in readings.keys])
        readings.set_aside(is_figure[readings.series], "category", reason, report)


def set_aside_category_totals(readings: Readings, is_own_format: bool, report: Report) -> list[ProvenSum]:
    """Removes a total at the times when the station's other categories add up to it, and returns the sums found."""
    names = {category for _, category in readings.keys if _is_just_a_total(category)}
    sums = [] if is_own_format else [each for matrix in by_category(readings) for each in _proven_sums(matrix)]
    names.update(each.total for each in sums)
    if is_own_format:
        names.discard(DEFAULT_CATEGORY)
    is_total = np.array([category in names for _, category in readings.keys])
    if is_total.all() or not is_total.any():
        return sums
    station = np.unique([key.station for key in readings.keys], return_inverse=True)[1]
    slot = station[readings.series] * 2**32 + readings.minute
    counted = np.isfinite(readings.value)
    totals, parts = counted & is_total[readings.series], counted & ~is_total[readings.series]
    shared = counted & np.isin(slot, np.intersect1d(slot[totals], slot[parts]))
    sums_of = np.bincount(readings.series[shared], readings.value[shared], len(readings.keys))
    others = np.bincount(station, sums_of * ~is_total)[station]
    is_covered = (others >= COVERED_SHARE * sums_of) & ((COVERED_SHARE * others <= sums_of) | (not is_own_format))
    redundant = shared & totals & is_covered[readings.series]
    readings.set_aside(redundant, "category", "the total of the station's other categories", report)
    return sums


def _is_just_a_total(category: str) -> bool:
    """Tells whether a name means the total of everything. "All trucks" may be the total of only some categories."""
    return vocabulary.mentions_total(category) and all(map(str.isdigit, vocabulary.place_words(category)))


def _proven_sums(matrix: Matrix) -> list[ProvenSum]:
    """Finds the sums among categories. Of two breakdowns of the same traffic, the second is treated as totals."""
    names = matrix.names
    found = Sums(names, matrix.values, of_one_site=True).totals()
    found = {
        total: parts for total, parts in found.items() if len(parts) > 1 or vocabulary.mentions_total(names[total])
    }
    while True:
        left = [index for index in range(len(names)) if index not in found]
        breakdowns = Sums([names[index] for index in left], matrix.values[left], of_one_site=True).breakdowns()
        if breakdowns is None:
            return [ProvenSum.among(names, matrix.values, total, parts) for total, parts in found.items()]
        found |= {left[index]: {left[part] for part in breakdowns[0]} for index in breakdowns[1]}


def set_aside_station_totals(readings: Readings, report: Report) -> list[ProvenSum]:
    """Removes the stations that are sums of others, and returns the sums found.

    In a large network a few detectors may be wired to others. Those are kept, if they have codes like any station.
    """
    if not 2 < len({key.station for key in readings.keys}) <= MOST_STATIONS:
        return []
    matrix = by_station(readings)
    names = matrix.names
    found = Sums(names, matrix.values, of_one_site=False).totals()
    found = {total: parts for total, parts in found.items() if len(parts) > 1}
    is_the_rule = 2 * len(set(found).union(*found.values())) >= len(names)
    sums = [ProvenSum.among(names, matrix.values, total, parts) for total, parts in found.items()]
    totals = [each.total for each in sums if is_the_rule or _names_a_group(each.total, each.parts)]
    if detectors := [each.total for each in sums if each.total not in totals]:
        report.note(f"{listed(detectors)} are sums of other stations, but are named like any of them and are read")
    is_total = np.array([key.station in totals for key in readings.keys])
    readings.set_aside(is_total[readings.series], "station", "the total of other stations", report)
    return sums


def _names_a_group(total: str, parts: Collection[str]) -> bool:
    """Tells whether a total is named as a group of its parts, and not by a code like any other detector's."""
    own = set(vocabulary.words(total))
    is_code = any(map(str.isdigit, own)) and not vocabulary.mentions_total(total)
    return not is_code or all(own <= set(vocabulary.words(part)) for part in parts)


def set_aside_named_measures(readings: Readings, field: KeyField, report: Report) -> None:
    """Removes channels or sheets that are named as speeds or the like, if their numbers agree.

    The name alone is not enough, since a street may be called "Speed Street".
    """
    names = [getattr(key, field) for key in readings.keys]
    suspects = list(filter(_names_a_measure, set(names)))
    is_measure = np.zeros(len(names), np.bool_)
    for name in suspects:
        is_own = np.array(names) == name
        stats = statistics_of(readings, is_own)
        is_measure |= is_own & (bool(stats.level) and not stats.varies_like_counts())
    if is_measure.any() and not is_measure.all():
        readings.set_aside(is_measure[readings.series], field, vocabulary.AUXILIARY, report)


def _names_a_measure(name: str) -> bool:
    return vocabulary.is_auxiliary(name) and not vocabulary.is_bin(name)


def set_aside_measures(readings: Readings, is_chosen: bool, report: Report) -> None:
    """Removes guessed categories that are measurements or flags, and refuses two versions of the same counts."""
    reasons = {category: vocabulary.AUXILIARY for _, category in readings.keys if _names_a_measure(category)}
    for matrix in by_category(readings):
        rows = zip(matrix.names[:MOST_COMPARED], matrix.values, strict=False)
        statistics = {
            name: ColumnStatistics(row, matrix.stations, matrix.hours) for name, row in rows if name not in reasons
        }
        parts = [name for name in statistics if names_traffic(name) or vocabulary.is_count(name)]
        parts = [name for name in parts if name != DEFAULT_CATEGORY]  # The default only means "no name".
        reasons |= find_measures(statistics, parts, matrix.hours, of_one_site=False).reasons
        left = {name: stats for name, stats in statistics.items() if name not in reasons}
        implausible = find_implausible_series(left, list(left) if is_chosen else parts, of_one_site=True)
        reasons |= dict.fromkeys(implausible.flags, FLAGS)
        implausible.settle(report, "name the categories that are counts with --keep-series")
        for pair in combinations([name for name in statistics if name not in reasons], 2):
            limit = COPY_DISPERSION if is_chosen or set(pair) <= set(parts) else UNDERDISPERSED
            if statistics[pair[0]].residual_dispersion(statistics[pair[1]]) < limit:
                raise InputError(
                    f"{listed(pair)} hold nearly the same counts, so they may be two versions of them; "
                    "choose one with --keep-rows, or name their column with --category-columns"
                )
    for reason in dict.fromkeys(reasons.values()):
        is_measure = np.array([reasons.get(category) == reason for _, category in readings.keys])
        if not is_measure.all():
            readings.set_aside(is_measure[readings.series], "category", reason, report)
