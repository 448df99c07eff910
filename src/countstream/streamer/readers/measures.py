"""Tells measurements, such as speed, occupancy, temperature and sunshine, from the counts beside them.

`find_measures` compares each column's dispersion with that of the others. `signs_of_measures` looks for traits that
counts do not have, such as a ceiling or negative numbers, in series that passed that test.
"""

from collections.abc import Collection, Mapping
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from countstream.streamer.readers.courses import CALM, WIDE, Course
from countstream.streamer.readers.sums import NEAREST
from countstream.streamer.tables.table import Codes

# Most speeds have a ratio of 90th to 10th percentile below the first, and a median above the second.
NARROWER, SLOW = 1.5, 20
EVEN, TOO_EVEN = 2.5, 0.8  # Dispersions that are too low for traffic with its peaks, and too low for any counts at all.
CLOSE, CLOSE_ROWS = 0.7, 200  # Independent counts do not reach so low a residual dispersion in this many rows.
SOME_FRACTIONS = 0.2  # Up to this share of counts may be fractions, where the agency has filled gaps.
FEW_CLASSES = 4  # Among more classes than this, a column that is flat for a few hours is as likely a count as a speed.
UNRELATED = 0.2  # A speed's correlation with a count stays below this, since speed falls as traffic rises.
MANY_STATIONS = 12  # Among more stations than this, a few faulty counters are to be expected.
HOURS_OF_A_DAY = 20  # A table with this many distinct hours of the day includes the night.

TOO_EVEN_FOR_COUNTS = "too even for counts: a speed, a share or the like"

T = TypeVar("T")


class Measures(NamedTuple, Generic[T]):
    reasons: dict[T, str]  # why these are not counts
    doubtful: list[T]  # these may be measurements, or the counts of a few busy hours


def find_measures(courses: Mapping[T, Course], vouched: Collection[T], clock: Codes, of_one_place: bool) -> Measures[T]:
    """Finds the series that are, or may be, measurements. `clock` has the hours of the day that occur in the table."""
    has_nights = len(np.unique(clock)) >= HOURS_OF_A_DAY
    courses = {each: course for each, course in courses.items() if course.level}
    level = {each for each, course in courses.items() if each not in vouched and course.is_level()}
    lively = [each for each in courses if each not in level]
    has_whole = any(courses[each].fractions < SOME_FRACTIONS for each in lively or courses)
    fractional = {each for each, course in courses.items() if course.fractions > 0.5 and each not in vouched}
    fractional &= set(courses) if has_whole else level if lively else set()
    reasons = {each: "mostly fractions, so not counts" for each in courses if each in fractional}
    doubtful = []
    for each, course in courses.items():
        others = [other for other in lively[:NEAREST] if other != each and other not in fractional]
        if each in vouched or each in fractional:
            continue
        if each in level and not others:
            if of_one_place and course.dispersion < TOO_EVEN:
                doubtful.append(each)
        elif each in level:
            if _is_too_even(course, [courses[other] for other in others], has_nights, of_one_place):
                may_be_the_speed = of_one_place and len(lively) <= FEW_CLASSES and len(level) == 1
                follows = any(course.correlation(courses[other]) > UNRELATED for other in others[:FEW_CLASSES])
                if has_nights or (may_be_the_speed and not follows) or _is_steadier_than_chance(course):
                    reasons[each] = TOO_EVEN_FOR_COUNTS
                else:
                    doubtful.append(each)
            elif of_one_place:
                doubtful.append(each)
        elif of_one_place:
            leaders = [other for other in others if other in vouched or courses[other].level >= course.level]
            closeness = {leader: course.closeness(courses[leader]) for leader in leaders}
            close = [leader for leader in leaders if closeness[leader] < CALM]
            if any((courses[leader].cells <= course.cells).all() for leader in close):
                doubtful.append(each)  # it may be all the traffic, of which the other is a class
            elif any(leader in vouched or _is_scaled_down(course, courses[leader]) for leader in close):
                reasons[each] = "too close to another column to be other passers-by: an occupancy, or a class within it"
            elif close or (min(closeness.values(), default=1) < CLOSE and len(course.positive) >= CLOSE_ROWS):
                doubtful.append(each)
    whole = [each for each in reasons if courses[each].fractions < SOME_FRACTIONS]
    if not of_one_place and len(courses) - len(vouched) > max(MANY_STATIONS, 4 * len(whole)):
        reasons = {each: reason for each, reason in reasons.items() if each not in whole}
    return Measures(reasons, doubtful)


def _is_scaled_down(course: Course, larger: Course) -> bool:
    """Tells whether a series is smaller and smoother than a count, as its occupancy is.

    If it is as noisy as a count, it may be the count, and the larger series its axles.
    """
    return larger.level > 2 * course.level and course.noise < TOO_EVEN


def _is_steadier_than_chance(course: Course) -> bool:
    """Tells whether the log of the dispersion is more than two standard errors below Poisson's."""
    return bool(course.dispersion < np.exp(-2 * np.sqrt(2 / max(len(course.positive) - 1, 1))))


def _is_too_even(course: Course, counts: list[Course], has_nights: bool, of_one_place: bool) -> bool:
    """Tells whether a flat series is too flat to be counts, given the `counts` beside it.

    Daytime counts can be flat too. The same station's other columns say more about that than other stations do.
    """
    wider = [other for other in counts if other.band >= max(WIDE, course.band**2)]
    is_outdone = any(other.level > course.level for other in wider)
    if has_nights and wider:
        return True
    if of_one_place:
        return is_outdone or course.dispersion < EVEN
    return course.band <= NARROWER and course.level >= SLOW and course.dispersion < (EVEN if is_outdone else TOO_EVEN)
