"""What a reader must know about a station before quoting its figures."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from functools import cache
from importlib.resources import files
from itertools import groupby, pairwise, product
from typing import NamedTuple

from countstream.streamer.contract.stations import Station
from countstream.streamer.offline.report.yearly.charts import MONTHS
from countstream.streamer.offline.report.yearly.markup import in_words
from countstream.streamer.offline.yearly.annual import FEWEST_DAYS_FOR_AADT, Year

WINTER_LATITUDE = 30  # Nearer the equator, no season is called winter.
SEASON_LEEWAY = 30  # A seasonal closure begins or ends within so many days of its date in the year before.
NOTABLE_SHARE = 0.25  # With more of its hours filled or suspect, a year gets a remark.
CAUSES = {"silence": "no sound counts", "zeros": "only zeros"}


class Closure(NamedTuple):
    first_day: date
    last_day: date
    cause: str


def season_closed(place: Station, closures: Sequence[Closure], years: int) -> str | None:
    """Name the season if it has a closure at least twice, and in all but one of the `years` that have counts."""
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
    """One end is enough, since the counts may begin or end within a closure."""
    return all(
        min(abs((b.first_day - a.first_day).days - 365), abs((b.last_day - a.last_day).days - 365)) <= SEASON_LEEWAY
        for a, b in pairwise(closures)
    )


def counted_days(year: Year) -> str:
    """Name the days of the week of a year in which only some were counted."""
    names = (year.counted_weekdays or "").split()
    return "a few scattered days" if names == ["none"] else in_words([f"{name}s" for name in names])


def short_remark(year: Year, season: str | None) -> str:
    if year.counted_weekdays:
        names = year.counted_weekdays.split()
        days = "few days counted" if names == ["none"] else f"{', '.join(name[:3] for name in names)} only"
        return days if year.complete else f"{days}; partial year"
    if year.complete:
        return "mostly filled" if year.problem else ""
    return season or "partial year"


def remarks(years: Sequence[Year], closures: Sequence[Closure], season: str | None) -> Iterator[str]:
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
            "They stand as counted, but a change there may be the counter's and not the traffic's."
        )


def _grouped(texts_and_years: Iterator[tuple[str, int]]) -> list[tuple[str, str]]:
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
    """The time zone database gives the place of each zone's main city, as in +4723+00832."""
    lines = files("tzdata.zoneinfo").joinpath("zone.tab").read_text("utf-8").splitlines()
    return {fields[2]: int(fields[1][:3]) for fields in (line.split("\t") for line in lines if line[:1] != "#")}
