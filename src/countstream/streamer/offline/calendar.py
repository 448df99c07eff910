"""Designs made from the local calendar."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from countstream.kernels.arrays import Flags, Integers
from countstream.streamer.contract.calendar import Calendar, year_of
from countstream.streamer.offline.regression.design import (
    NO_COLUMN,
    Block,
    Design,
    Term,
    assemble,
    covariate_block,
    intercept_block,
)
from countstream.streamer.offline.results import FitError
from countstream.streamer.offline.terms import CALENDAR_TERMS, DEFAULT_TERMS
from countstream.streamer.settings.places import check_region, check_timezone

DAY_TYPES = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
HOURS = tuple(f"{hour:02}" for hour in range(24))
FEWEST_DAYS_OF_A_YEAR = 7
SECONDS_PER_YEAR = 365.25 * 86_400


def calendar_design(
    times: ArrayLike,
    *,
    timezone: str | None = None,
    holidays: str | None = None,
    terms: Collection[str] = DEFAULT_TERMS,
    covariates: Mapping[str, ArrayLike] | None = None,
    observed: ArrayLike | None = None,
) -> Design:
    """A design with an intercept, for times in UTC given as datetime64 or as seconds since 1970.

    The terms are hour, day_type (a holiday is a Sunday), year, month, weekend_hour (how the hours of Saturdays and
    Sundays differ) and trend (per year). Levels that no `observed` hour has get no column.
    """
    if unknown := set(terms) - set(CALENDAR_TERMS):
        raise FitError(f"there is no calendar term {min(unknown)!r}: choose from {', '.join(CALENDAR_TERMS)}")
    seconds = np.asarray(times).astype("datetime64[s]").astype(np.int64)
    seen = np.ones(seconds.shape, np.bool_) if observed is None else np.asarray(observed, np.bool_)
    if seconds.ndim != 1 or seen.shape != seconds.shape or not seen.any():
        raise FitError("the times must be one column, with `observed` of the same length and true at least once")
    try:
        calendar = Calendar.named(
            check_timezone(timezone) if timezone else None, check_region(holidays) if holidays else None
        )
    except ValueError as error:
        raise FitError(str(error)) from None
    return design_on(calendar, seconds, terms, covariates or {}, seen)


def design_on(
    calendar: Calendar, seconds: Integers, terms: Collection[str], covariates: Mapping[str, ArrayLike], seen: Flags
) -> Design:
    day, hour = calendar.days_and_hours(seconds)
    day_type, year, weekend = calendar.day_types(day), _years(day, seen), ~calendar.is_working(day)
    weekend_hour = _factor("weekend_hour", hour, HOURS, seen & weekend)
    blocks = [
        _factor("hour", hour, HOURS, seen),
        _factor("day_type", day_type, DAY_TYPES, seen),
        _factor("year", year - year.min(), [str(each) for each in range(year.min(), year.max() + 1)], seen),
        _factor("month", month_of(day), MONTHS, seen),
        Block(weekend_hour.term._replace(reference=None), np.where(weekend, weekend_hour.codes, NO_COLUMN)),
        covariate_block("trend", (seconds - seconds[0]) / SECONDS_PER_YEAR, len(seconds)),
    ]
    chosen = [block for block in blocks if block.term.name in terms]
    extra = [covariate_block(name, values, len(seconds)) for name, values in covariates.items()]
    return assemble(len(seconds), [intercept_block(len(seconds)), *chosen, *extra])


def month_of(days: Integers) -> Integers:
    """January is 0."""
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) % 12


def _years(days: Integers, seen: Flags) -> Integers:
    """A file cut in UTC has an hour or two of the next local year. Such a sliver joins the year beside it."""
    years, sizes = np.unique(year_of(np.unique(days[seen])), return_counts=True)
    whole = years[sizes >= min(FEWEST_DAYS_OF_A_YEAR, sizes.max())]
    return np.clip(year_of(days), whole[0], whole[-1])


def _factor(name: str, levels: Integers, labels: Sequence[str], seen: Flags) -> Block:
    present = np.flatnonzero(np.bincount(levels[seen]))
    columns = tuple(f"{name}={labels[level]}" for level in present.tolist())
    codes = np.full(len(labels), NO_COLUMN)
    codes[present[1:]] = np.arange(len(present[1:]))
    return Block(Term(name, columns[1:], columns[0] if columns else None), codes[levels])
