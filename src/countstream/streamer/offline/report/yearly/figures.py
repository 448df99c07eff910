"""Regroups the tables of `stats` by station for the yearly report, and words the caveats on each station's figures."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cache
from importlib.resources import files
from itertools import groupby, pairwise, product
from typing import NamedTuple

import polars as pl

from countstream.streamer.contract.stations import Station, Stations
from countstream.streamer.offline.calendar import MONTHS
from countstream.streamer.offline.report.yearly.markup import in_words
from countstream.streamer.offline.yearly.annual import FEWEST_DAYS_FOR_AADT, Statistics, Year
from countstream.streamer.offline.yearly.growth import (
    IS_SUSPECT,
    MOST_ABSENT_DAYS,
    compared_months,
    growth_without_suspect_months,
)

WINTER_LATITUDE = 30  # Nearer the equator, no season is called winter.
SEASON_LEEWAY = 30  # A seasonal closure begins or ends within this many days of its date in the year before.
NOTABLE_SHARE = 0.25  # With more of its hours filled or suspect, a year gets a remark.
CAUSES = {"silence": "no valid counts", "zeros": "only zeros"}

NEARLY_AS_LONG = 0.75  # a year is nearly complete if it has this share of the days of the longest year


class Closure(NamedTuple):
    first_day: date
    last_day: date
    cause: str


def season_closed(place: Station, closures: Sequence[Closure], years: int) -> str | None:
    """Return "closed in winter" or "closed for a season" if a closure recurs at the same time of year, or else None.

    It must occur at least twice, and in all but one of the `years` that have counts.
    """
    closures_of_month = defaultdict[int, set[Closure]](set)
    for closure in closures:
        if (closure.last_day - closure.first_day).days < 365:
            for year, month in product((closure.first_day.year, closure.last_day.year), range(1, 13)):
                if closure.first_day <= date(year, month, 15) <= closure.last_day:
                    closures_of_month[month].add(closure)
    recurring = {
        month for month, own in closures_of_month.items() if len(own) >= max(2, years - 1) and _are_yearly(sorted(own))
    }
    latitude = place.latitude if place.latitude is not None else _zone_latitudes().get(place.timezone or "", 0)
    if abs(latitude) >= WINTER_LATITUDE and (1 if latitude > 0 else 7) in recurring:
        return "closed in winter"
    return "closed for a season" if recurring else None


def _are_yearly(closures: Sequence[Closure]) -> bool:
    """Tell whether the closures are a year apart. One end is enough, as the counts may begin or end in a closure."""
    return all(
        min(abs((b.first_day - a.first_day).days - 365), abs((b.last_day - a.last_day).days - 365)) <= SEASON_LEEWAY
        for a, b in pairwise(closures)
    )


def counted_days(year: Year) -> str:
    """Name the days of the week that were counted, for a year in which only some were."""
    names = (year.counted_weekdays or "").split()
    return "a few scattered days" if names == ["none"] else in_words([f"{name}s" for name in names])


def short_remark(year: Year, season: str | None) -> str:
    """Return a few words on why a year's figures need care, for the list of stations."""
    if year.counted_weekdays:
        names = year.counted_weekdays.split()
        days = "few days counted" if names == ["none"] else f"{', '.join(name[:3] for name in names)} only"
        return days if year.complete else f"{days}; partial year"
    if year.complete:
        return "mostly filled" if year.problem else ""
    return season or "partial year"


def remarks(years: Sequence[Year], closures: Sequence[Closure], season: str | None) -> Iterator[str]:
    """Yield the sentences that a reader must see before quoting a station's figures."""
    for days, own in _grouped((counted_days(year), year.year) for year in years if year.counted_weekdays):
        yield (
            f"Counted on {days} only in {own}. The figures of such a year are means of the counted days, "
            "without the filled ones, and it has no AADT, DTV or DWV."
        )
    if closures:
        spans = "; ".join(
            f"{_day(each.first_day)} to {_day(each.last_day)} ({CAUSES[each.cause]})" for each in closures
        )
        heading = f"{season.capitalize()}, as the counts suggest" if season else "Closed or not counted"
        yield f"{heading}: {spans}. Those days are left out of the means."
    problems = (
        (f"under {FEWEST_DAYS_FOR_AADT} whole days" if year.days < FEWEST_DAYS_FOR_AADT else year.problem, year.year)
        for year in years
        if not year.counted_weekdays
    )
    for problem, own in _grouped((problem, year) for problem, year in problems if problem):
        yield f"No AADT or 30th hour for {own}: {problem}."
    for name, column, need in (
        ("FHWA", "aadt_fhwa", "a count of every hour"),
        ("AASHTO", "aadt_aashto", "a whole count"),
    ):
        if lacking := [year.year for year in years if year.aadt is not None and getattr(year, column) is None]:
            yield f"No {name} figure for {_years(lacking)}: it needs {need} of every day of the week in every month."
    for problem, own in _grouped((year.growth_problem, year.year) for year in years[1:] if year.growth_problem):
        yield f"No growth for {own}: {problem}."
    if filled := [year.year for year in years if year.imputed_share > NOTABLE_SHARE and not year.counted_weekdays]:
        yield f"Over a quarter of the hours are filled in {_years(filled)}."
    if suspect := [year.year for year in years if year.suspect_share > NOTABLE_SHARE]:
        yield (
            f"Over a quarter of the hours are suspect in {_years(suspect)}. "
            "They are used as counted, but a change there may come from the counter and not from real traffic."
        )


def _grouped(texts_and_years: Iterator[tuple[str, int]]) -> list[tuple[str, str]]:
    """Pair each distinct text with the years that it applies to, in words."""
    years = defaultdict[str, list[int]](list)
    for text, year in texts_and_years:
        years[text].append(year)
    return [(text, _years(own)) for text, own in years.items()]


def _years(years: Sequence[int]) -> str:
    runs = [[str(year) for _, year in run] for _, run in groupby(enumerate(years), lambda pair: pair[1] - pair[0])]
    return in_words([text for run in runs for text in (run if len(run) < 3 else [f"{run[0]} to {run[-1]}"])])


def _day(day: date) -> str:
    return f"{day.day} {MONTHS[day.month - 1]} {day.year}"


@cache
def _zone_latitudes() -> dict[str, int]:
    """Return the latitude of each time zone's main city, which the tz database gives as in +4723+00832."""
    lines = files("tzdata.zoneinfo").joinpath("zone.tab").read_text("utf-8").splitlines()
    return {fields[2]: int(fields[1][:3]) for fields in (line.split("\t") for line in lines if line[:1] != "#")}


class Month(NamedTuple):
    year: int
    month: int
    mean: float
    complete: bool
    nearly_complete: bool
    filled_share: float | None  # None where the mean is of counted days alone
    suspect: bool


@dataclass
class StationFigures:
    """What the report shows for one station.

    Years, months and weekdays are those of the station's total. In `hours`, the total has the category None.
    """

    station: str
    anchor: str
    place: Station
    years: dict[int, Year] = field(default_factory=dict)
    categories: defaultdict[str, dict[int, Year]] = field(default_factory=lambda: defaultdict(dict))
    months: list[Month] = field(default_factory=list)
    closures: list[Closure] = field(default_factory=list)
    # For each year whose growth rests on suspect months, this is the growth of the other months, if there are enough.
    growth_without_suspect: dict[int, float | None] = field(default_factory=dict)
    year: int = 0  # The fields below are for this year alone: the report's, or the nearest that the station has.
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
    """Return each station's months with the fields of `Month`. If part of the week is never counted, fills are left
    out.
    """
    weeks = station_totals(statistics.annual, statistics.annual).select("station", "year", "counted_weekdays")
    whole_week = pl.col("counted_weekdays").is_null()
    return (
        station_totals(statistics.monthly, statistics.annual)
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
    for station, _, *row in station_totals(statistics.annual, statistics.annual).iter_rows():
        figures[station].years[row[0]] = Year(*row)
    for station, category, *row in statistics.annual.drop_nulls("category").iter_rows():
        figures[station].categories[category][row[0]] = Year(*row)
    for station, *row in shown_months(statistics).iter_rows():
        figures[station].months.append(Month(*row))
    compared = compared_months(station_totals(statistics.monthly, statistics.annual))
    for station, own_year, rate in growth_without_suspect_months(compared).iter_rows():
        figures[station].growth_without_suspect[own_year] = rate
    for station, closure in _closures(statistics):
        figures[station].closures.append(closure)
    for own in figures.values():
        own.year = min(own.years, key=lambda each: (abs(each - year), each), default=year)
    shown = pl.DataFrame({"station": names, "year": pl.Series([own.year for own in figures.values()], dtype=pl.Int64)})
    weekdays, hours, quality = (
        table.join(shown, ["station", "year"], "semi")
        for table in (station_totals(statistics.weekdays, statistics.annual), statistics.hours, statistics.quality)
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
    """Yield each station's closures, which are taken to be those of its busiest category."""
    totals = pl.concat(
        [
            statistics.monthly.drop_nulls("category").select("station", "category", "total"),
            statistics.closures.select("station", "category", total=0.0),
        ]
    )
    totals = totals.group_by("station", "category").sum().sort("total", "category", descending=True)
    busiest = statistics.closures.join(totals.unique("station", keep="first"), ["station", "category"], "semi")
    return ((station, Closure(*row)) for station, _, *row in busiest.sort("first_day").iter_rows())


def station_totals(table: pl.DataFrame, annual: pl.DataFrame) -> pl.DataFrame:
    """Keep the rows of each station's total, or of its only category."""
    alone = annual.filter(pl.col("category").n_unique().over("station") == 1)["station"].unique().implode()
    return table.filter(pl.col("category").is_null() | pl.col("station").is_in(alone))


def main_year(annual: pl.DataFrame) -> int:
    """Return the latest year in which half the stations have an AADT, or else the latest nearly complete year."""
    years = annual.group_by("year").agg(with_aadt=pl.col("aadt").is_not_null().mean(), days=pl.col("days").median())
    candidates = years.filter(pl.col("with_aadt") >= 0.5)
    candidates = (
        candidates if candidates.height else years.filter(pl.col("days") >= NEARLY_AS_LONG * pl.col("days").max())
    )
    return int(max(candidates["year"]))


def common_means(table: pl.DataFrame, levels: list[str], value: str) -> pl.DataFrame:
    """Average `value` over the stations for each level, such as a month, using the same stations at every level.

    A level is kept if half of the stations have it, and a station if it has all those levels. The column `stations`
    gives their number.
    """
    table = table.drop_nulls(value).filter(2 * pl.len().over(levels) >= pl.col("station").n_unique())
    table = table.filter(pl.len().over("station") == pl.struct(levels).n_unique())
    return table.group_by(levels).agg(pl.mean(value), stations=pl.len()).sort(levels)
