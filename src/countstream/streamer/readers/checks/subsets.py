"""Checks that no series is a subset of another, as lorries are of "all vehicles", so that nobody is counted twice.

A subset never exceeds its whole. But lorries never exceed cars either, so names must mostly decide. The numbers help in
two ways: independent series overtake each other in quiet hours, and a subset shares its whole's counting noise.
`thinning` has the likelihood-ratio test for the latter.
"""

import shlex
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.spelling import shown
from countstream.streamer.readers.cells import JOINER
from countstream.streamer.readers.checks.thinning import is_thinned
from countstream.streamer.readers.column_statistics import BUSY_ENOUGH, MIN_STEPS, Floats
from countstream.streamer.readers.double_counting import MOST_STATIONS
from countstream.streamer.readers.matrices import Matrix, by_category, by_station
from countstream.streamer.readers.measures import MANY_STATIONS
from countstream.streamer.readers.modes import Mode, are_of_one_site, mode_of, names_traffic
from countstream.streamer.readers.readings import KeyField, Readings
from countstream.streamer.readers.sums import MOST_COMPARED, ProvenSum
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.report import NoCountsError, Report, listed
from countstream.streamer.tables.table import Codes
from countstream.streamer.tables.vocabulary import folded

MOST_COMPARISONS = 50_000_000  # At most this many pairs of counts are compared among the categories of one site.

_INSIDE = "already counted in another series (--keep-series reads them)"

Advice = Callable[[Sequence[str]], str]  # the flag that reads just these series

SLIPS = 0.01  # In this share of the hours, a part may exceed its whole through rounding or a fault.
MANY_SLIPS = 0.1  # Even this share does not clear a series whose name says that it is a part.
QUIET = 3  # An hour is quiet if two series together have at most this many vehicles.
# If independent series would have overtaken this often and never did, they are not independent.
MISSING_OVERTAKINGS = 15
MOST_PAIRED = 200  # Every pair is tried among up to this many series.
MOST_WHOLES = 12  # The costly thinning test is made only against this many of the largest series.
SURE, VERY_SURE = 2.5, 3.5  # Thresholds of significance, in standard errors.

Verdict = Literal["inside", "doubtful", "unknown"]
VERDICTS: tuple[Verdict, ...] = ("inside", "doubtful", "unknown")


def keep_series(readings: Readings, patterns: Sequence[str], report: Report) -> None:
    """Applies --keep-series. A pattern may match a station, a category, or one of the values joined in a category."""

    wishes = list(map(folded, patterns))

    def is_wanted(station: str, category: str) -> bool:
        names = map(folded, [station, category, *category.split(JOINER)])
        return any(name == wish or fnmatchcase(name, wish) for name in names for wish in wishes)

    is_kept = np.array([is_wanted(*key) for key in readings.keys])
    categories = sorted({key.category for key in readings.keys})
    field: KeyField = "category" if len(categories) > 1 else "station"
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


class Finding(NamedTuple):
    """The part is "inside" the whole, or may well be ("doubtful"), or nothing shows whether it is ("unknown")."""

    verdict: Verdict
    part: str
    whole: str


@dataclass(frozen=True)
class SubsetSearch:
    """Searches the categories of one site, or a set of stations, for series that are subsets of others."""

    names: Sequence[str]
    values: Floats  # a row for each name, with NaN where there is no count
    hours: Codes  # the hour of the day for each column of values
    stations: Codes  # a number for each column of values, which changes where the next station's hours begin
    sums: Sequence[ProvenSum]  # the sums that were found among the file's series
    of_one_site: bool

    def findings(self) -> Iterator[Finding]:
        """Yields the most certain finding for each series that may lie inside another."""
        for part in self.names:
            found = [*self._among_sums(part), *self._among_series(part)]
            if found:
                yield min(found, key=lambda each: VERDICTS.index(each.verdict))

    def _among_series(self, part: str) -> Iterator[Finding]:
        siblings = {part}.union(*(each.parts for each in self.sums if part in each.parts))
        may_be_any = self.of_one_site or mode_of(part).is_motor_class or mode_of(part).says_of_which
        for whole in self._largest_first if may_be_any and len(self.names) <= MOST_PAIRED else self._named_as_wholes:
            if whole in siblings:
                continue
            own, larger = self._row[part], self._row[whole]
            if verdict := self._by_names(part, whole, self._is_total(whole)):
                if _stays_below(own, larger):
                    is_shown = verdict == "unknown" and self._follows(part, whole)
                    yield Finding("doubtful" if is_shown else verdict, part, whole)
                elif verdict == "inside" and _stays_below(own, larger, MANY_SLIPS):
                    yield Finding("doubtful", part, whole)
            elif self.of_one_site and _stays_below(own, larger):
                is_unknown = not names_traffic(part) and not mode_of(part).is_class
                if (is_unknown and self._follows(part, whole)) or _missing_overtakings(
                    own, larger
                ) >= MISSING_OVERTAKINGS:
                    yield Finding("doubtful", part, whole)
                elif not _are_told_apart(part, whole):
                    yield Finding("unknown", part, whole)

    def _follows(self, part: str, whole: str) -> bool:
        """Tells whether the part tracks the whole as a random share of it would, or as an earlier version of it."""
        own, larger = self._row[part], self._row[whole]
        if _is_binomial_share(own, larger) or _is_mostly_equal(own, larger):
            return True
        is_tried = whole in self._largest_first[:MOST_WHOLES]
        return is_tried and is_thinned(own, larger, self.hours, self.stations, among=len(self.names))

    def _among_sums(self, part: str) -> Iterator[Finding]:
        """Yields findings for a series that is in no sum: it is outside the total, or inside one of its parts."""
        own = self._row[part]
        is_rare = 2 * (own > 0).sum() < np.isfinite(own).sum()  # A sum can hold in most hours without a rare part.
        if any(part == each.total or part in each.parts for each in self.sums):
            return
        for each in (each for each in self.sums if not is_rare or part in each.outside):
            members = [self._row[name] for name in (each.total, *each.parts) if name in self._row]
            holders = [member for member in members if _stays_below(own, member)]
            if members and not holders and each.total not in self._row:  # it may be spread over all the parts
                total = np.sum(members, axis=0)
                holders = [total] if _stays_below(own, total) else []
            if not holders:
                continue
            verdict = self._by_names(part, each.total, is_sum=True)
            is_direction = verdict is None and vocabulary.is_part(part) and not mode_of(part).is_class
            if verdict != "inside" and self.of_one_site and not (is_direction or mode_of(part).is_unmotorised):
                is_in_total = each.total in self._row and _stays_below(own, self._row[each.total])
                may_follow = (_may_follow(own, holder, self.hours) for holder in holders)
                verdict = "doubtful" if is_in_total or any(may_follow) else "unknown"
            if verdict:
                yield Finding(verdict, part, each.total)

    def _by_names(self, part_name: str, whole_name: str, is_sum: bool) -> Verdict | None:
        """Returns what the names imply if the part stays below the whole.

        `is_sum` says that the whole's parts are known.
        """
        part, whole = mode_of(part_name), mode_of(whole_name)
        is_at_its_place = whole.others <= part.others
        is_just_there = whole.others == part.others
        if part.says_of_which and not whole.says_of_which:
            return "inside" if is_at_its_place or not part.others else "doubtful"
        if whole.is_class:
            return self._within_a_class(part, whole) if is_at_its_place and whole.classes <= part.classes else None
        if not is_at_its_place:  # lorries beside an unknown word or a lane, where nothing else stands for the cars
            is_bare_class = part.is_motor_class and (self.of_one_site or not part.names_a_place)
            may_be_everything = part.others <= whole.others and not (self._has_cars or whole.is_numbered_class)
            return "doubtful" if is_bare_class and may_be_everything and not is_sum else None
        if part.is_unmotorised:  # "Total" may or may not include bicycles, and "Vehicles" does not
            is_total = whole.is_everything and not (whole.says_vehicles or is_sum)
            return "doubtful" if is_total and (self.of_one_site or is_just_there) else None
        if part.is_motor_class and is_just_there:  # "NB HGV" beside "NB", or "Lorries" beside "All vehicles"
            return "inside"
        if not whole.is_everything:
            return None
        if not self.of_one_site:  # "Bridge East" beside "Bridge Total"
            return "doubtful" if not part.is_everything and (whole.says_vehicles or not is_sum) else None
        is_share = part.is_motor_class or vocabulary.is_part(" ".join(part.others - whole.others))
        return "inside" if is_share else "doubtful"

    def _within_a_class(self, part: Mode, whole: Mode) -> Verdict | None:
        """Judges a part of a class: rigid trucks are among "All trucks", but cars with trailers seldom among "Cars"."""
        if whole.says_total and not part.says_total:
            return "inside" if self.of_one_site or whole.others == part.others else "doubtful"
        return "unknown" if self.of_one_site and whole.classes == part.classes else None

    def _is_total(self, name: str) -> bool:
        return any(each.total == name for each in self.sums)

    @cached_property
    def _row(self) -> dict[str, Floats]:
        return dict(zip(self.names, self.values, strict=True))

    @cached_property
    def _largest_first(self) -> list[str]:
        return sorted(self.names, key=lambda name: -np.nansum(self._row[name]))

    @cached_property
    def _named_as_wholes(self) -> list[str]:
        return [name for name in self.names if mode_of(name).is_everything][:MOST_COMPARED]

    @cached_property
    def _has_cars(self) -> bool:
        return any(mode_of(name).is_cars for name in self.names)


def _are_told_apart(part: str, whole: str) -> bool:
    """Tells whether the larger series is named as a class, a direction or a number, and so is not all traffic.

    A class does not rule out a series of unknown name, which may be those of its vehicles that were speeding.
    """
    smaller, larger = mode_of(part), mode_of(whole)
    own = larger.others - smaller.others
    marks = {word for word in own if vocabulary.is_part(word) or word.isdigit() or word in ("plus", "minus")}
    is_unexplained = not smaller.is_any_class and smaller.has_unknown_words_beyond(larger)
    if larger.is_any_class and is_unexplained:
        return bool(marks) and not larger.is_numbered_class
    return bool(marks) or larger.is_class or smaller.is_unmotorised


def _stays_below(part: Floats, whole: Floats, slips: float = SLIPS) -> bool:
    is_shared = np.isfinite(part) & np.isfinite(whole)
    if 2 * is_shared.sum() < np.isfinite(part).sum():
        return False
    part, whole = part[is_shared], whole[is_shared]
    return bool(0 < part.sum() < whole.sum() and (part > whole).sum() <= slips * (part > 0).sum())


def _missing_overtakings(part: Floats, whole: Floats) -> float:
    """Returns the number of quiet hours in which an independent smaller series should have led, if it never did.

    If two series are independent, each vehicle belongs to the smaller one with a fixed probability. That is estimated
    from the hours with two or three vehicles. A lone vehicle must then often be the smaller series' too.
    """
    both = part + whole
    is_few = (both > 1) & (both <= QUIET)
    if (part > whole).any() or is_few.sum() < MIN_STEPS:
        return 0
    return float((both == 1).sum() * part[is_few].sum() / both[is_few].sum())


def _is_mostly_equal(part: Floats, whole: Floats) -> bool:
    """Tells whether two series are equal in most busy hours, as raw counts are to those whose gaps were filled."""
    is_busy = part + whole > BUSY_ENOUGH
    return bool(2 * (part == whole)[is_busy].sum() > max(is_busy.sum(), MIN_STEPS))


def _is_binomial_share(part: Floats, whole: Floats) -> bool:
    """Tells whether the part varies as a binomial share p of the whole would, and less than an independent series.

    Against a multiple of the whole, an independent series has a chi-squared of 1 for each hour, and such a part has (1
    - p) / (1 + p). A series that is far closer still is left to the check for copies.
    """
    is_busy = part + whole > QUIET
    part, whole = part[is_busy], whole[is_busy]
    if len(part) < MIN_STEPS:
        return False
    share = part.sum() / whole.sum()
    if not 0 < share < 1:
        return False
    misses = (part - share * whole) / np.sqrt(share * (part + whole))
    ratio, error = np.mean(misses**2), np.sqrt(2 / (len(part) - 1))
    if misses[1:] @ misses[:-1] > SURE * ratio * np.sqrt(len(part)):  # chance does not carry over to the next hour
        return False
    is_too_close = np.cbrt(ratio) < 1 - error**2 / 9 - VERY_SURE * error / 3  # after Wilson and Hilferty
    return bool(is_too_close and ratio > (1 - share) / (1 + share) * np.exp(-VERY_SURE * error))


def _may_follow(part: Floats, whole: Floats, hours: Codes) -> bool:
    """Tells whether the part may be a share p of the whole, by regressing their deviations from the hourly means.

    A subset has a slope of p. A series is cleared if its slope is nearer to 0 than to p, and significantly below p.
    """
    is_shared = np.isfinite(part + whole)
    part, whole, hours = part[is_shared], whole[is_shared], hours[is_shared]
    part_mean, whole_mean = (np.bincount(hours, row)[hours] / np.bincount(hours)[hours] for row in (part, whole))
    own, others = ((row - mean) / np.sqrt(whole_mean + 1) for row, mean in ((part, part_mean), (whole, whole_mean)))
    freedom, spread = len(hours) - len(np.unique(hours)) - 1, others @ others
    if freedom < 3 * MIN_STEPS or not spread:
        return True
    slope = own @ others / spread
    error = np.sqrt(((own - slope * others) ** 2).sum() / freedom / spread)
    return bool(abs(slope) + max(abs(slope), SURE * error) >= part.sum() / whole.sum())
