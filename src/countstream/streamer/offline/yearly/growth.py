"""Traffic growth against the same months of the year before, for one series and for the network.

Only months that both years cover are compared, so a station or a category that comes or goes is not taken for growth.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from countstream.kernels.arrays import Flags, Floats
from countstream.streamer.offline.totals import RARE_SHARE
from countstream.streamer.offline.yearly.days import Days, group_means, month_lengths

MOST_ABSENT_DAYS = 3  # A month that lacks more days is not compared.
LARGEST_FILLED_SHARE = 0.5  # A month with a larger share of filled hours is not compared.
FEWEST_MONTHS = 3  # With fewer months, the change would mostly reflect their weather and holidays.


# A month is suspect if over half of its counted hours are. Filled hours are ignored, since they follow those counts.
IS_SUSPECT = pl.col("suspect_share") > (1 - pl.col("imputed_share")) / 2


class Growth(NamedTuple):
    """The mean day of each month, in a year and in the year before. Both are NaN for a month that is not compared."""

    year: int
    current: Floats
    previous: Floats
    has_year_before: bool = True

    @property
    def months(self) -> int:
        return int(np.isfinite(self.current).sum())

    @property
    def problem(self) -> str | None:
        if not self.has_year_before:
            return "no counts of the year before"
        if self.months < FEWEST_MONTHS:
            return f"under {FEWEST_MONTHS} months can be compared with the year before"
        return None if np.nansum(self.previous) else "no traffic in the same months of the year before"

    @property
    def rate(self) -> float | None:
        lengths = month_lengths(self.year)
        return (
            None if self.problem else float(np.nansum(lengths * self.current) / np.nansum(lengths * self.previous) - 1)
        )


def growth(days: Days, year: int, categories: Mapping[str, Days]) -> Growth:
    """Compare the months that both years have, on the days of the week that were counted in both.

    `categories` are those of which the series is the total. A month in which they differ is not compared.
    """
    if year - 1 not in days.uncounted_weekdays:
        return Growth(year, np.full(12, np.nan), np.full(12, np.nan), has_year_before=False)
    on_common_weekday = ~(days.uncounted_weekdays[year] | days.uncounted_weekdays[year - 1])[days.weekdays]
    current, previous = (_comparable_month_means(days, each, on_common_weekday) for each in (year, year - 1))
    compared = np.isfinite(current + previous) & _have_same_categories(categories, year)
    return Growth(year, np.where(compared, current, np.nan), np.where(compared, previous, np.nan))


def _comparable_month_means(days: Days, year: int, on_common_weekday: Flags) -> Floats:
    """Return each month's mean daily total, or NaN if the month lacks too many days or is mostly filled."""
    whole = days.whole(year)
    absent = month_lengths(year) - np.bincount(days.months[whole], minlength=12)
    filled = group_means(days.months[whole & on_common_weekday], days.filled_share[whole & on_common_weekday], 12)
    means = days.monthly_means(days.representative(year) & on_common_weekday)
    return np.where((absent <= MOST_ABSENT_DAYS) & (filled <= LARGEST_FILLED_SHARE), means, np.nan)


def _have_same_categories(categories: Mapping[str, Days], year: int) -> Flags:
    """Flag the months in which every category that is not rare has about as many whole days in both years."""
    years = (year, year - 1)
    means = np.array(
        [[category.monthly_means(category.whole(each)) for each in years] for category in categories.values()]
    )
    matters = (means >= RARE_SHARE * np.nansum(means, axis=0)).reshape(-1, 2, 12).any(axis=1)
    same = np.ones(12, bool)
    for category, category_matters in zip(categories.values(), matters, strict=True):
        current, previous = (np.bincount(category.months[category.whole(each)], minlength=12) for each in years)
        same &= ~category_matters | (np.abs(current - previous) <= MOST_ABSENT_DAYS + 1)  # A leap year has a day more.
    return same


class NetworkGrowth(NamedTuple):
    stations: int
    rate: float


def compared_months(monthly: pl.DataFrame) -> pl.DataFrame:
    """Return the station-months that enter growth, with the volumes `current` and `previous`, and `suspect`."""
    before = monthly.select("station", "month", year=pl.col("year") + 1, suspect_before=IS_SUSPECT)
    length = pl.date("year", "month", 1).dt.month_end().dt.day()
    return (
        monthly.drop_nulls("compared_mean")
        .filter(pl.len().over("station", "year") >= FEWEST_MONTHS)
        .join(before, ["station", "year", "month"], maintain_order="left")
        .select(
            "station",
            "year",
            "month",
            current=length * pl.col("compared_mean"),
            previous=length * pl.col("previous_mean"),
            suspect=IS_SUSPECT | pl.col("suspect_before"),
        )
    )


def network_growth(compared: pl.DataFrame) -> NetworkGrowth | None:
    """Return the growth of the summed traffic of these station-months, or None if the year before had none."""
    if not (previous := compared["previous"].sum()):
        return None
    return NetworkGrowth(compared["station"].n_unique(), float(compared["current"].sum()) / float(previous) - 1)


def growth_without_suspect_months(compared: pl.DataFrame) -> pl.DataFrame:
    """Return the `rate` of each station and year that has suspect months. It is null if too few others are left."""
    current, previous = (pl.col(name).filter(~pl.col("suspect")) for name in ("current", "previous"))
    is_enough = (current.len() >= FEWEST_MONTHS) & (previous.sum() > 0)
    return (
        compared.filter(pl.col("suspect").any().over("station", "year"))
        .group_by("station", "year")
        .agg(rate=pl.when(is_enough).then(current.sum() / previous.sum() - 1))
    )


def most_influential_station(compared: pl.DataFrame) -> tuple[str, float] | None:
    """Return the station whose removal changes the network's growth most, and the growth without it.

    With fewer than three stations, return None.
    """
    own = compared.group_by("station").agg(pl.sum("current", "previous")).sort("station")
    current, previous = pl.col("current"), pl.col("previous")
    without = (current.sum() - current) / (previous.sum() - previous)
    moves = own.select("station", rate=without - 1, by=(without - current.sum() / previous.sum()).abs())
    if (moves := moves.filter(pl.col("by").is_finite())).height < 3:
        return None
    station, rate, _ = moves.sort("by", maintain_order=True).row(-1)
    return station, rate
