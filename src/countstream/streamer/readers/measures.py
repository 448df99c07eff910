"""Numbers that change much as counts do, but are speeds, shares or occupancies. They show beside true counts."""

from collections.abc import Collection, Mapping
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from countstream.streamer.readers.courses import CALM, FEW_STEPS, NARROW, WIDE, Course, Floats, closeness
from countstream.streamer.readers.sums import NEAREST
from countstream.streamer.readers.table import Codes

SLOWEST, FASTEST = 10, 200  # the usual level of a column of speeds, in any unit
EVEN = 2.5  # a dispersion too low for traffic of that level, which has its peaks
TOO_EVEN = 0.8  # and for any counts at all
NARROWER = 1.5
MANY_STATIONS = 12
HOURS_OF_A_DAY = 20  # different ones, among which some are at night

T = TypeVar("T")


class Measures(NamedTuple, Generic[T]):
    reasons: dict[T, str]  # why these are not counts
    doubtful: list[T]  # these may be speeds, or the counts of a busy few hours


def find_measures(
    courses: Mapping[T, Course], values: Mapping[T, Floats], vouched: Collection[T], clock: Codes, of_one_place: bool
) -> Measures[T]:
    """`values` are by row, and `clock` has the rows' hours of the day. The `vouched` are known to be counts."""
    has_nights = len(np.unique(clock)) >= HOURS_OF_A_DAY
    is_level = {each: _is_level(course) for each, course in courses.items()}
    lively = [each for each, course in courses.items() if course.level and (each in vouched or not is_level[each])]
    has_whole = any(courses[each].fractions < 0.2 for each in lively or courses if courses[each].level)
    reasons, doubtful = {}, []
    for each, course in courses.items():
        others = [other for other in lively[:NEAREST] if other != each]
        if each in vouched or not course.level:
            continue
        if course.fractions > 0.5 and (has_whole or (is_level[each] and others)):
            reasons[each] = "mostly fractions, so not counts"
        elif is_level[each] and others:
            wider = [courses[other] for other in others if courses[other].band >= max(WIDE, course.band**NARROW)]
            if (has_nights and wider) or _is_too_even(course, wider, of_one_place):
                reasons[each] = "too even for counts: a speed, a share or the like"
            elif of_one_place:
                doubtful.append(each)
        elif of_one_place and any(_follows(each, other, courses, values, vouched) for other in others):
            reasons[each] = (
                "too close to another column to be other passers-by: an occupancy, a class within it or the like"
            )
    uneven = [each for each in reasons if courses[each].fractions <= 0.5]
    if not of_one_place and len(courses) > max(MANY_STATIONS, 4 * len(uneven)):  # among many stations, a few are odd
        reasons = {each: reason for each, reason in reasons.items() if each not in uneven}
    return Measures(reasons, doubtful)


def _is_level(course: Course) -> bool:
    if course.is_calm() and course.band < WIDE:
        return True
    return len(course.positive) >= FEW_STEPS and course.band <= NARROW and SLOWEST <= course.level <= FASTEST


def _is_too_even(course: Course, wider: list[Course], of_one_place: bool) -> bool:
    """By day, when counts can be even too. Other stations say less about that than the same station's other columns."""
    is_outdone = any(other.level > course.level for other in wider)
    if of_one_place:
        return is_outdone or course.dispersion < EVEN
    return course.band <= NARROWER and course.dispersion < (EVEN if is_outdone else TOO_EVEN)


def _follows(
    each: T, leader: T, courses: Mapping[T, Course], values: Mapping[T, Floats], vouched: Collection[T]
) -> bool:
    """Of two such columns, the one that is known to be a count leads, or else the larger, or else the earlier."""
    order = list(courses)
    leads = (courses[leader].level, -order.index(leader)) > (courses[each].level, -order.index(each))
    return (leads or leader in vouched) and closeness(values[each], values[leader]) < CALM
