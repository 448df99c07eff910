"""The yearly report's section for one station."""

from collections.abc import Iterator, Sequence
from statistics import fmean

from countstream.streamer.offline.calendar import MONTHS
from countstream.streamer.offline.report.formatting import cell, volume
from countstream.streamer.offline.report.yearly.figures import Month, StationFigures, remarks
from countstream.streamer.offline.report.yearly.markup import (
    DAY_TYPES,
    Html,
    change,
    charts,
    element,
    hour_chart,
    interval,
    link,
    month_chart,
    notes,
    share,
    table,
    weekday_chart,
)
from countstream.streamer.offline.yearly.annual import Year
from countstream.streamer.offline.yearly.directions import two_directions
from countstream.streamer.offline.yearly.growth import LARGEST_FILLED_SHARE
from countstream.streamer.offline.yearly.quality import ALARM_KINDS

VOLUME_HEADINGS = ("Days", "AADT", "95% interval", "DTV", "DWV", "Mean counted day", "Growth", "Months compared")
GROWTH_WITHOUT_SUSPECT_HEADING = "Growth without suspect months"
NEARLY_ALL = 0.9  # categories are compared only if each has this share of the days of the most complete one
SIGNS = {"*": "partial month", "†": "over half filled", "‡": "over half of the counts suspect"}


def station_section(figures: StationFigures) -> Iterator[str]:
    years = list(figures.years.values())
    yield f'\n<section class="station" id="{figures.anchor}">{element("h2", figures.title)}'
    yield element("p", _categories_text(figures))
    yield notes(remarks(years, figures.closures, figures.season))
    if years:
        yield _years_table(figures)
        yield _design_table(years)
        yield charts(_charts(figures))
        yield _months_table(figures.months)
    else:
        yield element("p", "There is no whole day of traffic, and so there are no figures.")
    yield _categories_table(figures)
    yield _quality_table(figures)
    yield element("p", link("stations", "Back to the stations"), 'class="back"') + "</section>"


def volume_cells(year: Year) -> list[str]:
    """Return the cells under VOLUME_HEADINGS. Means that would rest on days which nobody counted are withheld."""
    means = (None, None) if year.counted_weekdays else (year.dtv, year.dwv)
    return [
        "-" if year.counted_weekdays else str(year.days),
        volume(year.aadt),
        interval(year.aadt_lower, year.aadt_upper),
        *map(volume, (*means, year.counted_mean)),
        change(year.growth),
        "-" if year.growth is None else str(year.growth_months),
    ]


def growth_without_suspect_cell(figures: StationFigures, year: Year) -> str:
    if year.year not in figures.growth_without_suspect:
        return "-"
    return "too few" if (rate := figures.growth_without_suspect[year.year]) is None else change(rate)


def share_cells(years: Sequence[Year]) -> tuple[str, str]:
    """Return the filled and the suspect share of the hours behind these years' figures.

    Where only part of the week is counted, the figures leave out the filled days, and so does the suspect share.
    """
    whole = [year for year in years if not year.counted_weekdays]
    filled = fmean([year.imputed_share for year in whole], [year.days for year in whole]) if whole else None
    used = sum(year.days * (1 - year.imputed_share if year.counted_weekdays else 1) for year in years)
    return share(filled), share(min(sum(year.days * year.suspect_share for year in years) / used, 1) if used else None)


def _categories_text(figures: StationFigures) -> str:
    names = list(figures.categories)
    if len(names) < 2:
        return (
            f"One series{''.join(f' ({name})' for name in names if name != 'all')}, so there is no directional split."
        )
    if any(year.busier_share for year in figures.years.values()):
        return "The figures are for both directions together."
    return f"The figures add up {len(names)} categories. They are not known to be two directions, so there is no split."


def _year_label(year: Year) -> str:
    return f"{year.year}{'' if year.complete else '*'}"


def _years_table(figures: StationFigures) -> Html:
    years = figures.years.values()
    rows = [
        [_year_label(y), *volume_cells(y), growth_without_suspect_cell(figures, y), *share_cells([y])] for y in years
    ]
    remark = "" if all(year.complete for year in years) else "* partial year. Compare years by their growth."
    return table("Years", ["Year", *VOLUME_HEADINGS, GROWTH_WITHOUT_SUSPECT_HEADING, "Filled", "Suspect"], rows, remark)


def _design_table(years: Sequence[Year]) -> Html:
    rows = [
        [
            _year_label(year),
            *map(volume, (year.aadt_fhwa, year.aadt_aashto)),
            cell(year.hour_30, ",.0f"),
            *map(share, (year.k30, year.d30)),
            year.busier_direction or "-",
            share(year.busier_share),
        ]
        for year in years
        if year.aadt or year.busier_share
    ]
    headings = ["Year", "AADT (FHWA)", "AADT (AASHTO)", "30th hour", "K30", "D30", "Busier direction", "Its share"]
    return table("Design figures", headings, rows)


def _charts(figures: StationFigures) -> Iterator[Html]:
    year, hours = figures.year, figures.hours
    yield month_chart(
        {
            str(each): {m.month: m.mean for m in figures.months if m.year == each and m.nearly_complete}
            for each in (year, year - 1)
        }
    )
    yield weekday_chart(f"Mean day of the week, {year}", figures.weekdays)
    yield hour_chart(f"Mean hour, {year}", {name: hours[None, day_type] for day_type, name in DAY_TYPES.items()})
    if figures.years[year].busier_share and _have_same_days(figures):
        directions = two_directions(name for name, own in figures.categories.items() if year in own)
        curves = {
            direction: {
                hour: sum(hours[name, "working"].get(hour, 0) for name in names) for hour in hours[None, "working"]
            }
            for direction, names in directions.items()
        }
        yield hour_chart(f"Directions on working days, {year}", curves)


def _have_same_days(figures: StationFigures) -> bool:
    """Tell whether the categories can be compared, which they cannot if one was out for much of the year."""
    days = [own[figures.year].days for own in figures.categories.values() if figures.year in own]
    return min(days) >= NEARLY_ALL * max(days)


def _months_table(months: Sequence[Month]) -> Html:
    rows, used = dict[int, list[str]](), set[str]()
    for month in months:
        flags = (
            not month.complete,
            (month.filled_share or 0) > LARGEST_FILLED_SHARE,
            month.suspect,
        )
        signs = "".join(sign for sign, holds in zip(SIGNS, flags, strict=True) if holds)
        text = Html(volume(month.mean) + (element("sup", signs) if signs else ""))
        rows.setdefault(month.year, [str(month.year), *"–" * 12])[month.month] = text
        used.update(signs)
    remark = "; ".join(f"{sign} {meaning}" for sign, meaning in SIGNS.items() if sign in used)
    return table("Mean day by month", ["Year", *MONTHS], list(rows.values()), remark)


def _categories_table(figures: StationFigures) -> Html:
    years = {name: own[figures.year] for name, own in figures.categories.items() if figures.year in own}
    if len(figures.categories) < 2:
        return Html("")
    traffic = {name: year.dtv * year.days for name, year in years.items()}
    total = sum(traffic.values())
    rows = [
        [name, *volume_cells(year), share(traffic[name] / total if total and _have_same_days(figures) else None)]
        for name, year in years.items()
    ]
    return table(f"Categories, {figures.year}", ["Category", *VOLUME_HEADINGS, "Share of traffic"], rows)


def _quality_table(figures: StationFigures) -> Html:
    columns = ("counted", "missing", "replaced", "suspect", "longest_gap")
    rows = [
        [
            category,
            *(f"{counts[f'{column}_hours']:,}" for column in columns),
            ", ".join(f"{counts[f'alarms_{kind}']} {kind}" for kind in ALARM_KINDS if counts[f"alarms_{kind}"])
            or "none",
        ]
        for category, counts in figures.quality.items()
    ]
    headings = ["Category", "Counted", "Missing", "Replaced", "Suspect", "Longest gap", "Alarms"]
    return Html(f'<div class="worded">{table(f"Hours and alarms, {figures.year}", headings, rows)}</div>')
