"""Design matrices whose terms come from the local calendar: hour, day type, month, year and so on."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from countstream.kernels.arrays import Flags, Integers
from countstream.streamer.contract.calendar import Calendar, weekday_of, year_of
from countstream.streamer.offline.options import (
    ADDITIVE_TERMS,
    CALENDAR_TERMS,
    HOLIDAY_HOUR,
    WEEK_HOUR,
    WITHIN_WEEK_HOUR,
)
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
from countstream.streamer.settings.zones_and_regions import check_region, check_timezone

DAY_TYPES = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
HOURS = tuple(f"{hour:02}" for hour in range(24))
WEEK_HOURS = tuple(f"{day} {hour}" for day in DAY_TYPES for hour in HOURS)
FEWEST_DAYS_OF_A_YEAR = 7  # with fewer counted days, a year at either end gets no coefficient of its own
SECONDS_PER_YEAR = 365.25 * 86_400


def calendar_design(
    times: ArrayLike,
    *,
    timezone: str | None = None,
    holidays: str | None = None,
    terms: Collection[str] = ADDITIVE_TERMS,
    covariates: Mapping[str, ArrayLike] | None = None,
    observed: ArrayLike | None = None,
) -> Design:
    """Build a design with an intercept and calendar terms, for UTC times given as datetime64 or seconds since 1970.

    The terms are hour, day_type (a holiday is the region's day of rest), year, month, weekend_hour (how the hours of
    days off differ), trend (per year) and week_hour. That has a level for each hour of the week, and one for each hour
    of a holiday, and so takes the place of hour, day_type and weekend_hour. Levels that no `observed` hour has get
    no column.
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
    """Do the work of `calendar_design` on checked arguments. `seen` flags the hours that have a count."""
    day, hour = calendar.days_and_hours(seconds)
    day_type, year, weekend = calendar.day_types(day), _years(day, seen), ~calendar.is_working(day)
    weekend_hour = _factor("weekend_hour", hour, HOURS, seen & weekend)
    blocks = [
        _factor("hour", hour, HOURS, seen),
        _factor("day_type", day_type, DAY_TYPES, seen),
        *(_week_blocks(calendar, day, hour, seen) if WEEK_HOUR in terms else ()),
        _factor("year", year - year.min(), [str(each) for each in range(year.min(), year.max() + 1)], seen),
        _factor("month", month_of(day), MONTHS, seen),
        Block(weekend_hour.term._replace(reference=None), np.where(weekend, weekend_hour.codes, NO_COLUMN)),
        covariate_block("trend", (seconds - seconds[0]) / SECONDS_PER_YEAR, len(seconds)),
    ]
    wanted = {*terms, HOLIDAY_HOUR}.difference(WITHIN_WEEK_HOUR if WEEK_HOUR in terms else ())
    chosen = [block for block in blocks if block.term.name in wanted]
    extra = [covariate_block(name, values, len(seconds)) for name, values in covariates.items()]
    return assemble(len(seconds), [intercept_block(len(seconds)), *chosen, *extra])


def week_levels(calendar: Calendar, day: Integers, hour: Integers) -> tuple[Integers, Flags]:
    """Return each hour's number within the week, from 0 to 167, and whether it lies in a holiday on a working day.

    A holiday keeps its own weekday. A latent-process model estimates from the changes between consecutive hours, so if
    a holiday jumped to Sunday's levels, the unusual change at its midnights would bias the estimates for every Sunday.
    """
    holiday = calendar.is_holiday(day)
    weekday = np.where(holiday, weekday_of(day), calendar.day_types(day))
    return len(HOURS) * weekday + hour, holiday & ~calendar.is_weekend(day)


def week_or_holiday_levels(calendar: Calendar, day: Integers, hour: Integers) -> Integers:
    """Return each hour's number within the week, or for a holiday on a working day 168 plus the hour of the day."""
    week_hour, holiday = week_levels(calendar, day, hour)
    return np.where(holiday, len(WEEK_HOURS) + hour, week_hour)


def month_of(days: Integers) -> Integers:
    """Return the month of each day since 1970, where January is 0."""
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) % 12


def _years(days: Integers, seen: Flags) -> Integers:
    """Return the year of each day, merging a first or last year that has only a few counted days into its neighbour.

    A file that is cut at New Year in UTC has an hour or two of another local year.
    """
    years, sizes = np.unique(year_of(np.unique(days[seen])), return_counts=True)
    whole = years[sizes >= min(FEWEST_DAYS_OF_A_YEAR, sizes.max())]
    return np.clip(year_of(days), whole[0], whole[-1])


def _week_blocks(calendar: Calendar, day: Integers, hour: Integers, seen: Flags) -> tuple[Block, Block]:
    """Build the terms week_hour and holiday_hour."""
    week_hour, holiday = week_levels(calendar, day, hour)
    # A holiday's effect can be estimated only against an ordinary day of the same weekday.
    comparable = seen & holiday & np.isin(week_hour, week_hour[seen & ~holiday])
    hours = np.unique(hour[comparable])
    term = Term(HOLIDAY_HOUR, tuple(f"{HOLIDAY_HOUR}={HOURS[each]}" for each in hours.tolist()))
    codes = np.where(holiday & np.isin(hour, hours), np.searchsorted(hours, hour), NO_COLUMN)
    return _factor(WEEK_HOUR, week_hour, WEEK_HOURS, seen), Block(term, codes)


def _factor(name: str, levels: Integers, labels: Sequence[str], seen: Flags) -> Block:
    """Build a factor with a column for each level that has a count, except the first, which is the reference."""
    present = np.flatnonzero(np.bincount(levels[seen]))
    columns = tuple(f"{name}={labels[level]}" for level in present.tolist())
    codes = np.full(len(labels), NO_COLUMN)
    codes[present[1:]] = np.arange(len(present[1:]))
    return Block(Term(name, columns[1:], columns[0] if columns else None), codes[levels])
