"""A region's holidays and weekends, from the `holidays` package. Days are counted from 1970, and Monday is 0."""

import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cache
from typing import TYPE_CHECKING

from countstream.streamer.contract.zones import FIRST_YEAR, LAST_YEAR

if TYPE_CHECKING:
    from holidays import HolidayBase

MONDAY, TUESDAY, WEDNESDAY, THURSDAY, FRIDAY, SATURDAY, SUNDAY = range(7)
EPOCH = date(1970, 1, 1)
PUBLIC = "public"
# The package does not say on which day of the weekend most places are closed. We take the first of these days that is
# in the weekend.
_REST_DAYS, _OWN_REST_DAYS = (SUNDAY, FRIDAY, SATURDAY), {"IL": (SATURDAY,), "ISR": (SATURDAY,)}


@dataclass(frozen=True)
class Weekend:
    """The weekdays that make up the weekend from the day `since` on. Some countries have changed theirs."""

    since: int = 0
    weekdays: tuple[int, ...] = (SATURDAY, SUNDAY)
    rest_day: int = SUNDAY  # the one that a holiday is most like


@dataclass(frozen=True)
class DaysOff:
    """A region's holidays and weekends as numbers and names, so that stored ones do not depend on the package."""

    holidays: tuple[int, ...] = ()  # in order
    names: tuple[str, ...] = ()
    weekends: tuple[Weekend, ...] = (Weekend(),)  # in order
    worked: tuple[int, ...] = ()  # weekend days that are worked to make up for a holiday, as in China

    def including(self, more: Mapping[int, str]) -> "DaysOff":
        """Return a copy with more holidays, given as names by day. A day that is a holiday already keeps its name."""
        named = dict(sorted({**more, **dict(zip(self.holidays, self.names, strict=True))}.items()))
        return replace(self, holidays=tuple(named), names=tuple(named.values()))


def day_number(day: date) -> int:
    return (day - EPOCH).days


@cache
def days_off_of(region: str | None, categories: tuple[str, ...] = ()) -> DaysOff:
    """Look up the public holidays of a region such as "DK" or "CH-ZH", and its holidays of the other `categories`."""
    if region is None:
        return DaysOff()
    found = _look_up(region, range(FIRST_YEAR, LAST_YEAR + 1), categories)
    days = sorted(day for day in found if FIRST_YEAR <= day.year <= LAST_YEAR)
    return DaysOff(
        tuple(map(day_number, days)),
        tuple(found[day] for day in days),
        tuple(_weekends(found, _OWN_REST_DAYS.get(region.partition("-")[0], _REST_DAYS))),
        tuple(sorted(map(day_number, found.weekend_workdays))),
    )


def categories_of(region: str) -> tuple[str, ...]:
    return _look_up(region, ()).supported_categories


@cache
def regional_holidays(region: str, year: int, categories: tuple[str, ...] = ()) -> dict[str, str]:
    """Find the holidays that only some of a country's regions have, the most widely kept first.

    The result maps each holiday's name to one region that has it. It is empty if `region` is already a part of a
    country.
    """
    if "-" in region:
        return {}
    whole = _look_up(region, [year], categories)
    kept_by, example = Counter[str](), dict[str, str]()
    for part in (f"{region}-{code}" for code in whole.subdivisions):
        names = dict.fromkeys(name for day, name in _look_up(part, [year], categories).items() if day not in whole)
        kept_by.update(list(names))
        example = dict.fromkeys(names, part) | example
    return {name: example[name] for name, _ in kept_by.most_common()}


def _look_up(region: str, years: Iterable[int], categories: Collection[str] = ()) -> "HolidayBase":
    import holidays  # slow to import, and `--help` has no use for it

    country, _, part = region.partition("-")
    offered = holidays.country_holidays(country).supported_categories if categories else ()
    chosen = [PUBLIC, *(category for category in categories if category in offered)]
    # The package warns that it lacks lunar feasts for some of these years.
    with warnings.catch_warnings(action="ignore"):
        return holidays.country_holidays(
            country, subdiv=part or None, years=years, expand=False, language="en_US", categories=chosen
        )


def _weekends(found: "HolidayBase", rest_days: tuple[int, ...]) -> Iterable[Weekend]:
    """Yield a Weekend for the first week, and one for each later week in which the weekend's days change."""
    latest, week = None, [timedelta(days) for days in range(7)]
    for since in range(-THURSDAY, day_number(date(LAST_YEAR + 1, 1, 1)), 7):
        monday = EPOCH + timedelta(since)
        weekdays = tuple(weekday for weekday, days in enumerate(week) if found.is_weekend(monday + days))
        if weekdays != latest:
            yield Weekend(since, weekdays, next((day for day in rest_days if day in weekdays), SUNDAY))
        latest = weekdays
