"""Finds series that were taken for counts but are implausible: flags, measurements, or near copies of another series.

The evidence is having only two values, no daily pattern, or less than Poisson noise.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

from countstream.streamer.contract.errors import InputError
from countstream.streamer.readers.checks.signs import CEILING, SIGNS, TOO_SMOOTH, signs_of_measures
from countstream.streamer.readers.courses import CALM, FEW_STEPS, Course
from countstream.streamer.readers.measures import MANY_STATIONS
from countstream.streamer.readers.modes import are_of_one_place, mode_of, names_traffic
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.report import Report, listed

# Thresholds on the expected number of twos. Counts lack all of n expected twos with probability exp(-n).
SURELY_A_FLAG, PERHAPS_A_FLAG = 10, 4
NO_RHYTHM, CLEAR_RHYTHM = 0.15, 0.4  # Thresholds on the share of the variance that the time of day explains.
CLOSELY_IN_STEP = 0.9  # The weather seldom reaches this correlation with traffic.

TWO_VALUES, ONLY_ZEROS, ARRHYTHMIC = "only two values", "only zeros", "no daily rhythm"
FLAGS = "only two values, so flags and not counts"


class Unlike(NamedTuple):
    """The names of implausible series by degree of certainty, with what is wrong with those that may yet be counts."""

    flags: list[str]  # certainly not counts
    doubtful: dict[str, str]  # as likely counts as not, so the file is refused
    odd: dict[str, str]  # more likely a rare class or a faulty counter, so they get a warning

    def settle(self, report: Report, advice: str) -> None:
        """Raises InputError for the doubtful series, and warns of the unusual ones."""
        for oddity in (TWO_VALUES, ONLY_ZEROS, ARRHYTHMIC, *SIGNS):
            if names := [name for name, own in self.doubtful.items() if own == oddity]:
                raise InputError(f"{listed(names, 10)} may not be counts, having {oddity}; {advice}")
            if names := [name for name, own in self.odd.items() if own == oddity]:
                report.warn(f"read {listed(names, 10)} as counts, despite {oddity}; otherwise {advice}")


def find_unlike_counts(
    courses: Mapping[str, Course], vouched: Collection[str], of_one_place: bool, in_no_total: Collection[str] = ()
) -> Unlike:
    """Judges the series that are not known to be counts, if some others do behave as counts.

    A flag that is seldom raised looks like a rare class, except that the class would be in its station's total.
    """
    unlike = Unlike([], {}, {})
    lively = [name for name, course in courses.items() if not course.has_two_values]
    suspects = [name for name in courses if name not in vouched and len(courses[name].values) >= FEW_STEPS]
    if not lively:
        return unlike
    is_network = not of_one_place and len(lively) > MANY_STATIONS  # A network always has faulty counters.

    two_valued = [name for name in suspects if name not in lively]
    flags = [name for name in two_valued if courses[name].missing_twos >= SURELY_A_FLAG]
    # Columns of flags tend to be many, and not to be named for who is counted, as the lively ones are.
    stand_out = all(_says_who(name, of_one_place) for name in lively) and len(lively) <= len(two_valued)
    for name in two_valued:
        if (name in flags and not is_network) or (name in in_no_total and not mode_of(name).is_class):
            unlike.flags.append(name)
        elif not courses[name].level:
            if stand_out or (flags and of_one_place):
                unlike.flags.append(name)
            elif of_one_place and not _mentions_traffic(name):
                unlike.odd[name] = ONLY_ZEROS
        elif not is_network and (stand_out or flags or courses[name].missing_twos >= PERHAPS_A_FLAG):
            unlike.doubtful[name] = TWO_VALUES
        elif name in flags or not mode_of(name).is_class:
            unlike.odd[name] = TWO_VALUES

    rhythms = {name: rhythm for name in lively if (rhythm := courses[name].rhythm) is not None}
    has_counts = _are_counts_of_intervals([courses[name] for name in lively])
    oddities = signs_of_measures({name: courses[name] for name in lively}) if suspects and has_counts else {}
    if rhythmic := [name for name, rhythm in rhythms.items() if rhythm >= CLEAR_RHYTHM]:
        oddities |= {name: ARRHYTHMIC for name, rhythm in rhythms.items() if rhythm < NO_RHYTHM}
    sound = [name for name in rhythmic or lively if name not in oddities]
    for name in filter(oddities.__contains__, suspects):
        is_a_station = is_network or (not of_one_place and any(_are_alike(name, other) for other in sound))
        is_grave = not is_a_station and _is_grave(oddities[name], courses[name], [courses[each] for each in sound])
        (unlike.doubtful if is_grave else unlike.odd)[name] = oddities[name]
    return unlike


def _are_counts_of_intervals(courses: Collection[Course]) -> bool:
    """Tells whether some series vary as counts and none is a running total, which is rightly smooth."""
    return any(map(Course.is_lively, courses)) and not any(map(Course.is_running, courses))


def _is_grave(oddity: str, course: Course, counts: Sequence[Course]) -> bool:
    """Tells whether to refuse the file. A series that tracks the counts may be smoothed counts, and is read."""
    if oddity in (TOO_SMOOTH, CEILING):
        return all(course.correlation(other) < CLOSELY_IN_STEP for other in counts)
    return oddity == ARRHYTHMIC


def warn_of_twins(courses: Mapping[str, Course], report: Report) -> None:
    """Warns if two columns agree better than Poisson noise allows, since one may be a bound or a statistic."""
    if len(courses) > MANY_STATIONS or not _are_counts_of_intervals(courses.values()):
        return
    for pair in combinations(courses, 2):
        if _keep_close(courses[pair[0]], courses[pair[1]]):
            report.warn(
                f"{listed(pair)} keep closer than different passers-by could; both are read, unless you name the "
                "counts with --count-columns"
            )
            return


def check_editions(courses: Mapping[str, Course], advice: Callable[[Sequence[str]], str]) -> None:
    """Raises InputError if raw and corrected counts stand side by side, since only the user can choose.

    `advice` gives the flag that reads only certain series.
    """
    by_stem = defaultdict(list)
    for name in courses:
        by_stem[vocabulary.without_edition(name)].append(name)
    pairs = [
        (first, other)
        for first, *others in by_stem.values()
        for other in others
        if (vocabulary.is_edition(first) or vocabulary.is_edition(other))
        and _keep_close(courses[first], courses[other])
    ]
    if pairs:
        firsts = {first for first, _ in pairs}
        raise InputError(
            f"{listed(pairs[0])} may be two versions of the same counts; name the counts, such as "
            f"{advice([name for name in courses if name not in firsts])}"
        )


def _keep_close(course: Course, other: Course) -> bool:
    """Tells whether two series agree better than Poisson noise allows, apart from a factor that may change daily."""
    return min(course.closeness(other), course.by_day.closeness(other.by_day)) < CALM


def warn_of_unknown_names(
    names: Sequence[str], vouched: Collection[str], advice: Callable[[Sequence[str]], str], report: Report
) -> None:
    """Warns of a series with an unknown name beside a site's classes or directions, since it may be any figure.

    `advice` gives the flag that reads only certain series.
    """
    unknown = [name for name in names if name not in vouched and not _mentions_traffic(name)]
    unknown += [name for name in names if name not in vouched and _qualifies_a_class(name, names)]
    has_bare_class = len(names) <= MANY_STATIONS and any(map(_is_bare_class, names))
    if unknown and (has_bare_class or are_of_one_place(names)):
        report.doubted.update(unknown)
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
    return mode.is_class or mode.is_everything or mode.is_numbered_class or are_of_one_place([name])


def _are_alike(name: str, other: str) -> bool:
    """Tells whether two names share a word or both have a number, as the names of stations often do."""
    own, others = ({"0" if word.isdigit() else word for word in vocabulary.words(each)} for each in (name, other))
    return not own.isdisjoint(others)


def _says_who(name: str, of_one_place: bool) -> bool:
    """Tells whether a name says who is counted. Among stations, a name with further words may say where instead."""
    return names_traffic(name) or (mode_of(name).says_count and (of_one_place or not mode_of(name).others))
