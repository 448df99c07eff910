"""The annual table of `stats` as text for the terminal, with notes on closures and missing AADTs."""

import polars as pl

from countstream.streamer.offline.report.formatting import TOTAL, aligned, cell, printable, volume, volume_range
from countstream.streamer.offline.report.yearly.figures import counted_days
from countstream.streamer.offline.yearly.annual import FEWEST_DAYS_FOR_AADT, Year

CAUSES = {"silence": "no valid count", "zeros": "only zeros (a closed road or path, or a dead counter)"}
LEGEND = f"""\
AADT: annual average daily traffic, which needs {FEWEST_DAYS_FOR_AADT} days. AASHTO, FHWA: the same, from counts alone.
DTV: average daily traffic of the days that there are. DWV: that of working days.
K30: the 30th highest hour over the AADT. D30: the busier direction's share of that hour.
Growth is against the same months of the year before.
"""
HEADINGS = (
    *("station", "category", "year", "days", "AADT", "95% interval", "AASHTO", "DTV", "DWV", "K30"),
    *("imputed", "suspect", "FHWA", "D30", "growth"),
)


def annual_text(annual: pl.DataFrame, closures: pl.DataFrame) -> str:
    table = [list(HEADINGS)]
    notes = [
        f"{station} / {category}: {CAUSES[cause]} from {first} to {last}; left out as a closure."
        for station, category, first, last, cause in closures.iter_rows()
    ]
    for station, category, *row in annual.iter_rows():
        year, series = Year(*row), f"{station} / {category or TOTAL}"
        table.append([station, category or TOTAL, *_cells(year)])
        if year.counted_weekdays:
            mean = "" if year.counted_mean is None else f", which average {volume(year.counted_mean)}"
            notes.append(f"{series}: no AADT, DTV or DWV for {year.year}: counted on {counted_days(year)} only{mean}.")
        elif year.problem and year.days >= FEWEST_DAYS_FOR_AADT:  # The table shows it if there are too few days.
            notes.append(f"{series}: no AADT for {year.year}: {year.problem}.")
    return "\n".join([LEGEND, aligned(table, left=2), *([""] if notes else []), *map(printable, notes)])


def _cells(year: Year) -> list[str]:
    means = (None, None) if year.counted_weekdays else (year.dtv, year.dwv)
    return [
        str(year.year),
        str(year.days),
        volume(year.aadt),
        volume_range(year.aadt_lower, year.aadt_upper),
        *map(volume, (year.aadt_aashto, *means)),
        cell(year.k30, ".3f"),
        cell(year.imputed_share, ".1%"),
        cell(year.suspect_share, ".1%"),
        volume(year.aadt_fhwa),
        cell(year.d30, ".3f"),
        cell(year.growth, "+z.1%"),
    ]
