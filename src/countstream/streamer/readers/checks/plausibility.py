"""Finds series that were taken for counts but are implausible: flags, measurements, or near copies of another series.

The evidence is having only two values, no daily pattern, or less than Poisson noise.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

from countstream.streamer.contract.errors import InputError
from countstream.streamer.readers.column_statistics import MIN_STEPS, UNDERDISPERSED, ColumnStatistics
from countstream.streamer.readers.measures import CEILING, MANY_STATIONS, SIGNS, TOO_SMOOTH, signs_of_measures
from countstream.streamer.readers.modes import are_of_one_site, mode_of, names_traffic
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.report import Report, listed

# Thresholds on the expected number of twos. Counts lack all of n expected twos with probability exp(-n).
SURELY_A_FLAG, PERHAPS_A_FLAG = 10, 4
NO_RHYTHM, CLEAR_RHYTHM = 0.15, 0.4  # Thresholds on the share of the variance that the time of day explains.
CLOSELY_IN_STEP = 0.9  # The weather seldom reaches this correlation with traffic.

TWO_VALUES, ONLY_ZEROS, ARRHYTHMIC = "only two values", "only zeros", "no daily rhythm"
FLAGS = "only two values, so flags and not counts"


class ImplausibleSeries(NamedTuple):
    """The names of implausible series by degree of certainty, with what is wrong with those that may yet be counts."""

    flags: list[str]  # certainly not counts
    doubtful: dict[str, str]  # as likely counts as not, so the file is refused
    unusual: dict[str, str]  # more likely a rare class or a faulty counter, so they get a warning

    def settle(self, report: Report, advice: str) -> None:
        """Raises InputError for the doubtful series, and warns of the unusual ones."""
        for anomaly in (TWO_VALUES, ONLY_ZEROS, ARRHYTHMIC, *SIGNS):
            if names := [name for name, own in self.doubtful.items() if own == anomaly]:
                raise InputError(f"{listed(names, 10)} may not be counts, having {anomaly}; {advice}")
            if names := [name for name, own in self.unusual.items() if own == anomaly]:
                report.warn(f"read {listed(names, 10)} as counts, despite {anomaly}; otherwise {advice}")


def find_implausible_series(
    statistics: Mapping[str, ColumnStatistics],
    known_counts: Collection[str],
    of_one_site: bool,
    in_no_total: Collection[str] = (),
) -> ImplausibleSeries:
    """Judges the series that are not known to be counts, if some others do behave as counts.

    A flag that is seldom raised looks like a rare class, except that the class would be in its station's total.
    """
    implausible = ImplausibleSeries([], {}, {})
    varying = [name for name, stats in statistics.items() if not stats.has_two_values]
    suspects = [name for name in statistics if name not in known_counts and len(statistics[name].values) >= MIN_STEPS]
    if not varying:
        return implausible
    is_network = not of_one_site and len(varying) > MANY_STATIONS  # A network always has faulty counters.

    two_valued = [name for name in suspects if name not in varying]
    flags = [name for name in two_valued if statistics[name].missing_twos >= SURELY_A_FLAG]
    # Columns of flags tend to be many, and not to be named for who is counted, as the lively ones are.
    stand_out = all(_says_who(name, of_one_site) for name in varying) and len(varying) <= len(two_valued)
    for name in two_valued:
        if (name in flags and not is_network) or (name in in_no_total and not mode_of(name).is_class):
            implausible.flags.append(name)
        elif not statistics[name].level:
            if stand_out or (flags and of_one_site):
                implausible.flags.append(name)
            elif of_one_site and not _mentions_traffic(name):
                implausible.unusual[name] = ONLY_ZEROS
        elif not is_network and (stand_out or flags or statistics[name].missing_twos >= PERHAPS_A_FLAG):
            implausible.doubtful[name] = TWO_VALUES
        elif name in flags or not mode_of(name).is_class:
            implausible.unusual[name] = TWO_VALUES

    rhythms = {name: rhythm for name in varying if (rhythm := statistics[name].rhythm) is not None}
    has_counts = _are_counts_of_intervals([statistics[name] for name in varying])
    anomalies = signs_of_measures({name: statistics[name] for name in varying}) if suspects and has_counts else {}
    if rhythmic := [name for name, rhythm in rhythms.items() if rhythm >= CLEAR_RHYTHM]:
        anomalies |= {name: ARRHYTHMIC for name, rhythm in rhythms.items() if rhythm < NO_RHYTHM}
    plausible = [name for name in rhythmic or varying if name not in anomalies]
    for name in filter(anomalies.__contains__, suspects):
        is_a_station = is_network or (not of_one_site and any(_are_alike(name, other) for other in plausible))
        refuses_file = not is_a_station and _warrants_refusal(
            anomalies[name], statistics[name], [statistics[each] for each in plausible]
        )
        (implausible.doubtful if refuses_file else implausible.unusual)[name] = anomalies[name]
    return implausible


def _are_counts_of_intervals(statistics: Collection[ColumnStatistics]) -> bool:
    """Tells whether some series vary as counts and none is a running total, which is rightly smooth."""
    return any(map(ColumnStatistics.varies_like_counts, statistics)) and not any(
        map(ColumnStatistics.is_running_total, statistics)
    )


def _warrants_refusal(anomaly: str, stats: ColumnStatistics, counts: Sequence[ColumnStatistics]) -> bool:
    """Tells whether to refuse the file. A series that tracks the counts may be smoothed counts, and is read."""
    if anomaly in (TOO_SMOOTH, CEILING):
        return all(stats.correlation(other) < CLOSELY_IN_STEP for other in counts)
    return anomaly == ARRHYTHMIC


def warn_of_near_copies(statistics: Mapping[str, ColumnStatistics], report: Report) -> None:
    """Warns if two columns agree better than Poisson noise allows, since one may be a bound or a statistic."""
    if len(statistics) > MANY_STATIONS or not _are_counts_of_intervals(statistics.values()):
        return
    for pair in combinations(statistics, 2):
        if _are_near_copies(statistics[pair[0]], statistics[pair[1]]):
            report.warn(
                f"{listed(pair)} keep closer than different passers-by could; both are read, unless you name the "
                "counts with --count-columns"
            )
            return


def check_versions(statistics: Mapping[str, ColumnStatistics], advice: Callable[[Sequence[str]], str]) -> None:
    """Raises InputError if raw and corrected counts stand side by side, since only the user can choose.

    `advice` gives the flag that reads only certain series.
    """
    by_stem = defaultdict(list)
    for name in statistics:
        by_stem[vocabulary.without_version(name)].append(name)
    pairs = [
        (first, other)
        for first, *others in by_stem.values()
        for other in others
        if (vocabulary.is_version(first) or vocabulary.is_version(other))
        and _are_near_copies(statistics[first], statistics[other])
    ]
    if pairs:
        firsts = {first for first, _ in pairs}
        raise InputError(
            f"{listed(pairs[0])} may be two versions of the same counts; name the counts, such as "
            f"{advice([name for name in statistics if name not in firsts])}"
        )


def _are_near_copies(stats: ColumnStatistics, other: ColumnStatistics) -> bool:
    """Tells whether two series agree better than Poisson noise allows, apart from a factor that may change daily."""
    return min(stats.residual_dispersion(other), stats.by_day.residual_dispersion(other.by_day)) < UNDERDISPERSED


def warn_of_unknown_names(
    names: Sequence[str], known_counts: Collection[str], advice: Callable[[Sequence[str]], str], report: Report
) -> None:
    """Warns of a series with an unknown name beside a site's classes or directions, since it may be any figure.

    `advice` gives the flag that reads only certain series.
    """
    unknown = [name for name in names if name not in known_counts and not _mentions_traffic(name)]
    unknown += [name for name in names if name not in known_counts and _qualifies_a_class(name, names)]
    has_bare_class = len(names) <= MANY_STATIONS and any(map(_is_bare_class, names))
    if unknown and (has_bare_class or are_of_one_site(names)):
        report.warned_series.update(unknown)
        report.warn(
            f"read {listed(unknown, 10)} as further passers-by, though no name or total shows that; "
            f"otherwise give {advice([name for name in names if name not in unknown])}"
        )


def _qualifies_a_class(name: str, names: Sequence[str]) -> bool:
    """Tells whether a name adds unknown words to another's class, as "Car occupants" does beside "Cars"."""
    mode = mode_of(name)
    plain = (mode_of(other) for other in names if _is_bare_class(other))
    return mode.is_class and mode.names_a_place and any(other.is_like(mode) for other in plain)


def _is_bare_class(name: str) -> bool:
    """Tells whether a name is just a class, such as "Cars" or "Vehicles", as no station's name is."""
    mode = mode_of(name)
    return (mode.is_class or mode.says_vehicles) and not mode.others


def _mentions_traffic(name: str) -> bool:
    mode = mode_of(name)
    return mode.is_class or mode.is_everything or mode.is_numbered_class or are_of_one_site([name])


def _are_alike(name: str, other: str) -> bool:
    """Tells whether two names share a word or both have a number, as the names of stations often do."""
    own, others = ({"0" if word.isdigit() else word for word in vocabulary.words(each)} for each in (name, other))
    return not own.isdisjoint(others)


def _says_who(name: str, of_one_site: bool) -> bool:
    """Tells whether a name says who is counted. Among stations, a name with further words may say where instead."""
    return names_traffic(name) or (mode_of(name).says_count and (of_one_site or not mode_of(name).others))
