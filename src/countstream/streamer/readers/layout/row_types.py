"""Decides whether a table's rows are counts of intervals, single vehicles, or readings of running totals."""

from collections.abc import Sequence

import numpy as np

from countstream.streamer.readers.column_statistics import MIN_STEPS, ColumnStatistics
from countstream.streamer.readers.layout.sample import Sample, split_groups
from countstream.streamer.readers.timeline import TICK_MINUTES, Timeline
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.clocks import HourLabel
from countstream.streamer.tables.numbers import holds_numbers
from countstream.streamer.tables.table import Codes, Column

SHORTEST_INTERVAL_SECONDS = 10
JITTER = 0.2  # A counter's reports may be early or late by this share of an interval.
# Reports are regular if this share of the gaps are near the median. Between vehicles, about a seventh are.
REGULAR_SHARE = 0.5
LARGEST_PARTY = 2  # In rows of single vehicles, the median of a column of counts is at most this.


def are_single_vehicles(
    sample: Sample, timeline: Timeline, key: Sequence[Column], counts: Sequence[Column], others: Sequence[Column]
) -> bool:
    """Tells whether each row is one vehicle, since vehicles come at any second and counts at regular intervals.

    If the times are whole minutes, that shows only in the lack of any column of numbers.
    """
    seconds = timeline.second[timeline.valid]
    if len(seconds) < MIN_STEPS or ((seconds + 1) % (TICK_MINUTES * 60) <= 1).mean() > 0.5:
        return False
    numeric = [column for column in others if holds_numbers(column) and not vocabulary.is_identifier(column.name)]
    numeric = [column for column in numeric if not sample.is_row_number(column)]
    statistics = sample.statistics([*counts, *numeric], key)
    if any(statistics[column].level > LARGEST_PARTY for column in counts) or any(
        map(ColumnStatistics.is_running_total, statistics.values())
    ):
        return False
    if ((seconds + 1) % 60 <= 1).mean() > 0.5:
        return not statistics
    series = sample.series(key)
    labels = [column for column in others if MIN_STEPS * len(column.present) <= len(column.codes)]
    groupings = [series, *(split_groups(series, column.codes[sample.rows]) for column in labels)]
    return not any(_is_regular(sample, grouping) for grouping in groupings)


def are_running_totals(
    sample: Sample, key: Sequence[Column], counts: Sequence[Column], hours: Sequence[HourLabel]
) -> bool:
    """Tells whether the columns are running totals. They are judged together, since a quiet one hides it."""
    series = sample.series(key)
    order = np.lexsort((sample.time, series))
    groups = [[column] for column in counts]
    if hours:
        by_clock = sorted(zip(hours, counts, strict=True), key=lambda pair: pair[0].clock.second)
        categories = {label.category for label in hours}
        groups = [[column for label, column in by_clock if label.category == category] for category in categories]
    values, owners = [], []
    for index, group in enumerate(groups):
        values.append(np.column_stack([sample.values(column)[order] for column in group]).reshape(-1))
        owners.append(np.repeat(series[order] * len(groups) + index, len(group)))
    return ColumnStatistics(np.concatenate(values), np.concatenate(owners)).is_running_total()


def _is_regular(sample: Sample, series: Codes) -> bool:
    order = np.lexsort((sample.time, series))
    gaps = np.diff(sample.time[order])[np.diff(series[order]) == 0]
    if not len(gaps := gaps[gaps > 0]):
        return False
    usual = np.median(gaps)
    return bool(usual >= SHORTEST_INTERVAL_SECONDS and (abs(gaps - usual) <= JITTER * usual).mean() >= REGULAR_SHARE)
