"""A column that gives the unit of each row's number, in tables that hold several quantities."""

from collections.abc import Sequence

import numpy as np

from countstream.streamer.readers.modes import names_traffic
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.report import Report, listed, several
from countstream.streamer.tables.table import Column, Mask, Table


def are_in_rates(table: Table, counts: Sequence[Column]) -> bool:
    """Tells whether a column of units says that the counts are per hour."""
    units = _units_of(table, counts)
    others = [unit for unit in units.present if not vocabulary.is_unit_of_measure(unit)] if units else []
    return bool(others) and all(map(vocabulary.is_rate, others))


def rows_of_measures(table: Table, counts: Sequence[Column], report: Report) -> Mask | None:
    """Marks the rows in a unit such as km/h, if other rows have other units.

    A single such unit throughout the table may describe another column, so it marks nothing.
    """
    if (units := _units_of(table, counts)) is None:
        return None
    measures = list(filter(vocabulary.is_unit_of_measure, units.present))
    others = [unit for unit in units.present if unit not in measures]
    unknown = [unit for unit in others if not _is_unit_of_counts(unit)]
    if unknown and len(unknown) < len(others):
        report.warn(f"read the rows in {listed(unknown)} as counts, despite their unit (--keep-series leaves them out)")
    if not (measures and others):
        return None
    rows: Mask = np.isin(units.texts, measures)[units.codes]
    report.set_aside(f"{several(int(rows.sum()), 'row')} (in {listed(measures)})", "not counts, by their unit")
    return rows


def _units_of(table: Table, counts: Sequence[Column]) -> Column | None:
    """Finds the column of units. A column called "Unit" may instead name the counters, even by letters like C and F."""
    for column in table.columns if len(counts) == 1 else ():
        texts = column.present if vocabulary.names_units(column.name) else []
        texts = [text for text in texts if len(text) > 1 or not text.isalpha()]
        if any(vocabulary.is_unit_of_measure(text) or vocabulary.is_rate(text) for text in texts):
            return column
    return None


def _is_unit_of_counts(unit: str) -> bool:
    return vocabulary.is_rate(unit) or vocabulary.is_count(unit) or names_traffic(unit)
