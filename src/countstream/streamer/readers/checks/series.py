"""Checks that no series is a subset of another, as lorries are of "all vehicles", so that nobody is counted twice.

A subset never exceeds its whole. But lorries never exceed cars either, so names must mostly decide. The numbers help in
two ways: independent series overtake each other in quiet hours, and a subset shares its whole's counting noise.
`thinning` has the likelihood-ratio test for the latter.
"""

import shlex
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase
from typing import Literal

import numpy as np

from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.spelling import shown
from countstream.streamer.readers.checks.nesting import MOST_PAIRED, VERDICTS, SubsetSearch
from countstream.streamer.readers.measures import MANY_STATIONS
from countstream.streamer.readers.modes import are_of_one_site, mode_of
from countstream.streamer.readers.overlaps import MOST_STATIONS
from countstream.streamer.readers.readings import Readings
from countstream.streamer.readers.samples import Matrix, by_category, by_station
from countstream.streamer.readers.series import JOINER
from countstream.streamer.readers.sums import ProvenSum
from countstream.streamer.tables.report import NoCountsError, Report, listed
from countstream.streamer.tables.vocabulary import folded

MOST_COMPARISONS = 50_000_000  # At most this many pairs of counts are compared among the categories of one site.

_INSIDE = "already counted in another series (--keep-series reads them)"

Advice = Callable[[Sequence[str]], str]  # the flag that reads just these series


def keep_series(readings: Readings, patterns: Sequence[str], report: Report) -> None:
    """Applies --keep-series. A pattern may match a station, a category, or one of the values joined in a category."""

    wishes = list(map(folded, patterns))

    def is_wanted(station: str, category: str) -> bool:
        names = map(folded, [station, category, *category.split(JOINER)])
        return any(name == wish or fnmatchcase(name, wish) for name in names for wish in wishes)

    is_kept = np.array([is_wanted(*key) for key in readings.keys])
    categories = sorted({key.category for key in readings.keys})
    field: Literal["station", "category"] = "category" if len(categories) > 1 else "station"
    if not is_kept.any():
        names = sorted({getattr(key, field) for key in readings.keys})
        raise NoCountsError(f"--keep-series matches none of {listed(names, 10)}")
    readings.set_aside(~is_kept[readings.series], field, "not named by --keep-series", report)


def advice_to_keep(names: Sequence[str]) -> str:
    return "--keep-series " + shlex.quote(",".join(name.replace(",", "?") for name in names))


def check_nested_categories(readings: Readings, sums: Sequence[ProvenSum], advice: Advice, report: Report) -> None:
    """Sets aside the categories that lie inside others, and raises InputError for those that may."""
    inside = [series for matrix in by_category(readings) for series in _inside(matrix, sums, True, advice, report)]
    if inside:
        readings.set_aside(np.isin(readings.series, inside), "category", _INSIDE, report)


def check_nested_stations(
    readings: Readings, sums: Sequence[ProvenSum], advice: Advice, report: Report, *, has_one_code: bool = False
) -> None:
    """Sets aside the stations that lie inside others, and raises InputError for those that may.

    Classes are mistaken for stations where they are a table's only columns, or a workbook's sheets. That is likely if
    most or the largest are named as classes, or if they add up to a total and the table `has_one_code` throughout,
    which may be the true station.
    """
    names = {key.station for key in readings.keys}
    if not 1 < len(names) <= MOST_STATIONS:
        return
    matrix = by_station(readings)
    largest = mode_of(matrix.names[np.nansum(matrix.values, axis=1).argmax()])
    is_likely = (largest.is_class and not largest.others) or (has_one_code and bool(sums))
    of_one_site = are_of_one_site(names) or (is_likely and len(names) <= MANY_STATIONS)
    if inside := _inside(matrix, sums, of_one_site, advice, report):
        readings.set_aside(np.isin(readings.series, inside), "station", _INSIDE, report)


def _inside(matrix: Matrix, sums: Sequence[ProvenSum], of_one_site: bool, advice: Advice, report: Report) -> list[int]:
    """Returns the series that are surely subsets. It raises InputError for likely ones, and warns of possible ones."""
    hours = MOST_COMPARISONS // min(len(matrix.names), MOST_PAIRED) ** 2 if of_one_site else None
    values, stations = matrix.values[:, :hours], matrix.stations[:hours]
    search = SubsetSearch(matrix.names, values, matrix.hours[:hours], stations, sums, of_one_site)
    findings = list(search.findings())
    inside, doubtful, unknown = ([each for each in findings if each.verdict == verdict] for verdict in VERDICTS)
    for unsettled in filter(None, (doubtful, unknown)):
        others = [name for name in matrix.names if name not in {each.part for each in [*inside, *unsettled]}]
        parts, whole = listed([each.part for each in unsettled], 10), shown(unsettled[0].whole or "the others")
        if doubtful:
            raise InputError(
                f"the passers-by in {parts} may also be in {whole}, which is larger; to leave them out give "
                f"{advice(others)}, or else --keep-series '*'"
            )
        if not report.warned_series.issuperset(each.part for each in unknown):
            report.warn(f"{parts} may be in {whole}, which is larger; both are read, unless you give {advice(others)}")
    if inside:
        tell = report.note if of_one_site else report.warn  # a station may be called "Central Bus"
        tell(f"{shown(inside[0].part)} lies inside {shown(inside[0].whole)}, by its name and in every hour")
    return [series for each in inside for series in matrix.series[matrix.names.index(each.part)]]
