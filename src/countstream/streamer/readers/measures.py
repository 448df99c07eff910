"""Numbers that change much as counts do, but are speeds, shares or occupancies. They show beside true counts."""

from collections.abc import Collection, Mapping
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from countstream.streamer.readers.courses import CALM, FEW_STEPS, NARROW, WIDE, Course, Floats, closeness
from countstream.streamer.readers.sums import NEAREST
from countstream.streamer.readers.table import Codes

SLOWEST, FASTEST = 10, 200  # the usual level of a column of speeds, in any unit
EVEN = 2.5  # a dispersion too low for traffic of that level, which has its peaks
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
            is_sure = any(has_nights or other.level > course.level for other in wider)
            if is_sure or (of_one_place and course.dispersion < EVEN):
                reasons[each] = "too even for counts: a speed, a share or the like"
            elif of_one_place:
                doubtful.append(each)
        elif of_one_place and any(_follows(each, other, courses, values, vouched) for other in others):
            reasons[each] = (
                "too close to another column to be other passers-by: an occupancy, a class within it or the like"
            )
    uneven = [each for each in reasons if courses[each].fractions <= 0.5]
    if not of_one_place and 4 * len(uneven) < len(courses):  # among many stations, a few are odd
        reasons = {each: reason for each, reason in reasons.items() if each not in uneven}
    return Measures(reasons, doubtful)


def _is_level(course: Course) -> bool:
    if course.is_calm() and course.band < WIDE:
        return True
    return len(course.positive) >= FEW_STEPS and course.band <= NARROW and SLOWEST <= course.level <= FASTEST


def _follows(
    each: T, leader: T, courses: Mapping[T, Course], values: Mapping[T, Floats], vouched: Collection[T]
) -> bool:
    """Of two such columns, the one that is known to be a count leads, or else the larger, or else the earlier."""
    order = list(courses)
    leads = (courses[leader].level, -order.index(leader)) > (courses[each].level, -order.index(each))
    return (leads or leader in vouched) and closeness(values[each], values[leader]) < CALM
