"""The annual statistics and the comparison of flows, for the terminal."""

from collections.abc import Sequence

import polars as pl

from countstream.streamer.offline.annual import FEWEST_DAYS_FOR_AADT
from countstream.streamer.offline.flows import Comparison
from countstream.streamer.offline.report.text import aligned, printable

GOOD_GEH = 5
SIGNIFICANCE = 0.05
TOTAL = "(total)"
CAUSES = {"silence": "no sound count", "zeros": "only zeros (a closed way, or a dead counter)"}


def annual_text(annual: pl.DataFrame, closures: pl.DataFrame) -> str:
    table = [["station", "category", "year", "days", "AADT", "95% interval", "AASHTO", "DTV", "DWV", "K30"]]
    table[0] += ["imputed", "suspect"]
    for row in annual.iter_rows(named=True):
        labels = [row["station"], row["category"] or TOTAL, str(row["year"]), str(row["days"])]
        aadt = [_volume(row["aadt"]), _range(row["aadt_lower"], row["aadt_upper"])]
        volumes = [_volume(row[column]) for column in ("aadt_aashto", "dtv", "dwv")]
        shares = [_cell(row[column], ".1%") for column in ("imputed_share", "suspect_share")]
        table.append([*labels, *aadt, *volumes, _cell(row["k30"], ".3f"), *shares])
    left_out = [
        printable(f"{station} / {category}: {CAUSES[cause]} from {first} to {last}; left out as a closure.")
        for station, category, first, last, cause in closures.iter_rows()
    ]
    left_out += [
        printable(f"{row['station']} / {row['category'] or TOTAL}: no AADT for {row['year']}: {row['problem']}.")
        for row in annual.iter_rows(named=True)
        if row["problem"] and row["days"] >= FEWEST_DAYS_FOR_AADT  # The table shows it if there are too few days.
    ]
    return "\n".join([aligned(table, left=2), *([""] if left_out else []), *left_out])


def comparison_text(comparisons: Sequence[Comparison]) -> str:
    table = [["station", "category", "hours", "days", "flow", "counted", "95% interval", "9 days in 10", "GEH", "p"]]
    for each in comparisons:
        labels = [each.station, each.category or TOTAL, each.hours, str(each.days)]
        ranges = [_range(each.counted_lower, each.counted_upper), _range(each.day_lower, each.day_upper)]
        tests = [_cell(each.geh, ".1f"), _cell(each.p_value, ".3f")]
        table.append([*labels, _volume(each.flow), _volume(each.counted), *ranges, *tests])
    good = [each.geh < GOOD_GEH for each in comparisons if each.geh is not None]
    differing = [each.p_value < SIGNIFICANCE for each in comparisons if each.p_value is not None]
    return "\n".join(
        [
            aligned(table, left=3),
            "",
            *(printable(f"{each.station}, {each.hours}: {each.problem}") for each in comparisons if each.problem),
            f"GEH is below {GOOD_GEH} for {sum(good)} of {len(good)} flows ({sum(good) / len(good):.0%}).",
            f"{sum(differing)} of {len(differing)} differ from the mean count at the {SIGNIFICANCE:.0%} level.",
        ]
    )


def _cell(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)


def _volume(value: float | None) -> str:
    return _cell(value, ",.1f" if value is not None and value < 100 else ",.0f")


def _range(lower: float | None, upper: float | None) -> str:
    return "-" if lower is None else f"{_volume(lower)} to {_volume(upper)}"
