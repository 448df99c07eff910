"""The tables of `stats`, taken apart into what the report says of each station."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import polars as pl

from countstream.streamer.contract.stations import Station, Stations
from countstream.streamer.offline.report.yearly.remarks import Closure, season_closed
from countstream.streamer.offline.yearly.annual import Statistics, Year
from countstream.streamer.offline.yearly.growth import (
    IS_SUSPECT,
    MOST_ABSENT_DAYS,
    compared_months,
    growth_without_suspect_months,
)

NEARLY_AS_LONG = 0.75  # This is a share of the days of the year that has the most.


class Month(NamedTuple):
    year: int
    month: int
    mean: float
    complete: bool
    nearly_complete: bool
    filled_share: float | None  # This is None where the mean is of counted days alone.
    suspect: bool


@dataclass
class StationFigures:
    """Years, months and weekdays are those of the station's total. In `hours`, that has the category None."""

    station: str
    anchor: str
    place: Station
    years: dict[int, Year] = field(default_factory=dict)
    categories: defaultdict[str, dict[int, Year]] = field(default_factory=lambda: defaultdict(dict))
    months: list[Month] = field(default_factory=list)
    closures: list[Closure] = field(default_factory=list)
    # For each year whose growth rests on suspect months, this is the growth of the other months, if there are enough.
    sound_growth: dict[int, float | None] = field(default_factory=dict)
    year: int = 0  # The rest is of this year alone: the report's, or the nearest that the station has.
    weekdays: dict[int, float] = field(default_factory=dict)
    hours: defaultdict[tuple[str | None, str], dict[int, float]] = field(default_factory=lambda: defaultdict(dict))
    quality: dict[str, dict[str, int]] = field(default_factory=dict)

    @property
    def title(self) -> str:
        return (
            f"{self.place.name} ({self.station})" if self.place.name not in (None, "", self.station) else self.station
        )

    @property
    def season(self) -> str | None:
        return season_closed(self.place, self.closures, len(self.years))


def shown_months(statistics: Statistics) -> pl.DataFrame:
    """Give the stations' months as `Month`. Where part of the week is never counted, fills are left out."""
    weeks = whole_stations(statistics.annual, statistics.annual).select("station", "year", "counted_weekdays")
    whole_week = pl.col("counted_weekdays").is_null()
    return (
        whole_stations(statistics.monthly, statistics.annual)
        .join(weeks, ["station", "year"], maintain_order="left")
        .with_columns(
            mean=pl.when(whole_week).then("daily_mean").otherwise("counted_mean"),
            nearly_complete=pl.date("year", "month", 1).dt.month_end().dt.day() - pl.col("days") <= MOST_ABSENT_DAYS,
            filled_share=pl.when(whole_week).then("imputed_share"),
            suspect=IS_SUSPECT,
        )
        .drop_nulls("mean")
        .select("station", *Month._fields)
    )


def station_figures(statistics: Statistics, stations: Stations, year: int) -> list[StationFigures]:
    names = statistics.quality["station"].unique().sort()
    figures = {name: StationFigures(name, f"station-{at}", stations[name]) for at, name in enumerate(names, 1)}
    for station, _, *row in whole_stations(statistics.annual, statistics.annual).iter_rows():
        figures[station].years[row[0]] = Year(*row)
    for station, category, *row in statistics.annual.drop_nulls("category").iter_rows():
        figures[station].categories[category][row[0]] = Year(*row)
    for station, *row in shown_months(statistics).iter_rows():
        figures[station].months.append(Month(*row))
    compared = compared_months(whole_stations(statistics.monthly, statistics.annual))
    for station, own_year, rate in growth_without_suspect_months(compared).iter_rows():
        figures[station].sound_growth[own_year] = rate
    for station, closure in _closures(statistics):
        figures[station].closures.append(closure)
    for own in figures.values():
        own.year = min(own.years, key=lambda each: (abs(each - year), each), default=year)
    shown = pl.DataFrame({"station": names, "year": pl.Series([own.year for own in figures.values()], dtype=pl.Int64)})
    weekdays, hours, quality = (
        table.join(shown, ["station", "year"], "semi")
        for table in (whole_stations(statistics.weekdays, statistics.annual), statistics.hours, statistics.quality)
    )
    for station, weekday, mean in weekdays.select("station", "weekday", "daily_mean").iter_rows():
        figures[station].weekdays[weekday] = mean
    for station, category, _, day_type, hour, mean in hours.iter_rows():
        own = figures[station]
        own.hours[category if len(own.categories) > 1 else None, day_type][hour] = mean
    for counts in quality.iter_rows(named=True):
        station, category = counts.pop("station"), counts.pop("category")
        figures[station].quality[category] = counts
    return list(figures.values())


def _closures(statistics: Statistics) -> Iterator[tuple[str, Closure]]:
    """A station's closures are those of its busiest category."""
    totals = pl.concat(
        [
            statistics.monthly.drop_nulls("category").select("station", "category", "total"),
            statistics.closures.select("station", "category", total=0.0),
        ]
    )
    totals = totals.group_by("station", "category").sum().sort("total", "category", descending=True)
    busiest = statistics.closures.join(totals.unique("station", keep="first"), ["station", "category"], "semi")
    return ((station, Closure(*row)) for station, _, *row in busiest.sort("first_day").iter_rows())


def whole_stations(table: pl.DataFrame, annual: pl.DataFrame) -> pl.DataFrame:
    """Keep the rows of each station's total, or of its only category."""
    alone = annual.filter(pl.col("category").n_unique().over("station") == 1)["station"].unique().implode()
    return table.filter(pl.col("category").is_null() | pl.col("station").is_in(alone))


def main_year(annual: pl.DataFrame) -> int:
    """Give the latest year in which half the stations have an AADT, or else the latest that is not much cut short."""
    years = annual.group_by("year").agg(with_aadt=pl.col("aadt").is_not_null().mean(), days=pl.col("days").median())
    sound = years.filter(pl.col("with_aadt") >= 0.5)
    sound = sound if sound.height else years.filter(pl.col("days") >= NEARLY_AS_LONG * pl.col("days").max())
    return int(max(sound["year"]))


def common_means(table: pl.DataFrame, levels: list[str], value: str) -> pl.DataFrame:
    """Give the mean over the `stations` that have every level, such as a month, that half of all stations have."""
    table = table.drop_nulls(value).filter(2 * pl.len().over(levels) >= pl.col("station").n_unique())
    table = table.filter(pl.len().over("station") == pl.struct(levels).n_unique())
    return table.group_by(levels).agg(pl.mean(value), stations=pl.len()).sort(levels)
