"""Finds the counts that their own file marks as invalid, as unusual, or as covering only part of their interval.

A column is suspected for its words, or because the counts beside some of its values differ from the mean count of
their series at that hour. The result is a warning or a refusal: only the user may leave counts out.
"""

import re
import shlex
from collections import Counter
from collections.abc import Sequence
from glob import escape
from typing import NamedTuple

import numpy as np

from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.spelling import shown
from countstream.streamer.readers.cells import NO_SERIES, Cells
from countstream.streamer.readers.checks.coverage import CLEARLY_PARTIAL, Coverage, find_coverage
from countstream.streamer.readers.column_statistics import BUSY_ENOUGH, MOST_CODES, Floats
from countstream.streamer.readers.layout.roles import Layout
from countstream.streamer.readers.layout.sample import MOST_ROWS
from countstream.streamer.readers.layout.time_columns import is_temporal
from countstream.streamer.readers.statuses import (
    columns_meant,
    is_about_a_measure,
    is_status,
    marks_of_faults,
    says_computed,
    says_valid,
)
from countstream.streamer.settings.reading import ReadingSettings
from countstream.streamer.tables.numbers import holds_numbers
from countstream.streamer.tables.report import EXAMPLES, Report, listed, several
from countstream.streamer.tables.table import Codes, Column, Mask, Table, tally_of
from countstream.streamer.tables.vocabulary import words

USUAL_SHARE = 1 / 3  # At least this share of the rows have a status's usual value. A measurement has no such value.
FAR_OFF = 3  # A count is an outlier if its ratio to the mean for its hour of the day is beyond this.
FAR_OFF_UNNAMED = 5  # The same ratio for a column that is not named as a status, and may only mark Sundays.
FEWEST_FAR_OFF = 4  # It takes this many outliers to conclude that a status marks a fault.
MOSTLY_LOST = 0.5  # At or below this share of full coverage, a count is too short to be read with just a warning.
# This share of the partly covered counts, weighted by their usual size, must fall with the coverage.
PROPORTIONAL_SHARE = 0.7
FEWEST_EXPECTED = 20  # With fewer vehicles than this to be expected in all, noise hides any shortfall.


class _Finding(NamedTuple):
    status: Column
    texts: list[str]  # the column's values beside the suspect counts
    condition: str  # the operator and values with which --keep-rows keeps the other counts
    counts: int
    lines: str
    evidence: str  # the end of the message, which says why the counts are suspect
    refuses_file: bool


def check_statuses(
    table: Table, layout: Layout, cells: Cells, settled: Sequence[Column], settings: ReadingSettings, report: Report
) -> None:
    """Warns of suspect counts, and raises InputError if counts are marked as invalid.

    The `settled` columns are skipped, since --keep-rows already chooses by them. A status is mistaken for a category if
    it tells the rows of one time apart, so guessed categories are checked too, unless the user has chosen among them.
    """
    key = layout.key.stations if layout.key.is_guessed and not settings.keep_series else layout.key.columns
    used = {*layout.counts, *key, *layout.time_columns.used}
    positions = {column.position for column in settled}
    statuses = [column for column in table.columns if column not in used and column.position not in positions]
    findings = [finding for status in statuses if (finding := _finding(status, table, layout, cells))]
    if grave := [finding for finding in findings if finding.refuses_file]:
        raise InputError(
            f"{_described(grave)}; to leave them out give {_flag(grave, settings)}, "
            f"or to read them {_flag([finding._replace(condition='=*') for finding in grave], settings)}"
        )
    if findings:
        report.warn(f"{_described(findings)}; they are read, unless you give {_flag(findings, settings)}")


def _finding(status: Column, table: Table, layout: Layout, cells: Cells) -> _Finding | None:
    """Judges a column both as a set of codes and as coverage, whose --keep-rows condition is preferred."""
    by_coverage = None if marks_of_faults(status) else _partial_coverage(status, table, layout, cells)
    by_codes = _unusual_codes(status, table, layout, cells)
    if by_coverage and by_codes and by_codes.refuses_file:
        return by_coverage._replace(refuses_file=True)
    return by_coverage or by_codes


def _partial_coverage(column: Column, table: Table, layout: Layout, cells: Cells) -> _Finding | None:
    """Finds the counts beside low values of a column that measures how much of each interval was counted.

    The numbers decide whether it is such a column. It gets a warning, unless its name also says that it is a status.
    """
    if layout.file_values in ("running-totals", "vehicles"):
        return None
    if (coverage := find_coverage(column, table, layout.timeline, cells)) is None:
        return None
    name = set(words(column.name))  # "Quay samples" is about the counts in "Quay".
    named = [each for each in layout.counts if set() < set(words(each.name)) < name]
    counts = _Counts(column, columns_meant(column, layout.counts) or named, layout, cells)
    if not counts.fall_in_proportion(coverage) or coverage.is_interval_length(layout.timeline):
        return None
    chosen = counts.in_rows(coverage.is_partial)
    rows = np.flatnonzero(chosen.any(axis=1))
    texts = [column.texts[code] for code in np.unique(column.codes[rows]).tolist()]
    evidence = (
        f", where most have {listed(coverage.full_values())}, and are lower in proportion, as if only part of their "
        "interval was counted"
    )
    refuses_file = is_status(column, layout.counts) and bool(
        (coverage.shares[rows] <= MOSTLY_LOST).sum() >= FEWEST_FAR_OFF
    )
    return _Finding(column, texts, coverage.condition(), int(chosen.sum()), table.lines(rows), evidence, refuses_file)


def _unusual_codes(status: Column, table: Table, layout: Layout, cells: Cells) -> _Finding | None:
    """Finds the counts beside words for faults, or beside other codes if the counts or the name are suspect."""
    marks, is_named = marks_of_faults(status), is_status(status, layout.counts)
    if not (marks or _may_mark_counts(status, is_named, cells)):
        return None
    counts = _Counts(status, columns_meant(status, layout.counts), layout, cells)

    def found(texts: list[str], condition: str, evidence: str, refuses_file: bool) -> _Finding:
        chosen = counts.having(texts)
        lines = table.lines(np.flatnonzero(chosen.any(axis=1)))
        return _Finding(status, texts, condition, int(chosen.sum()), lines, evidence, refuses_file)

    if marks and counts.having(marks).any():
        return found(marks, f"!={_patterns(marks)}", "", refuses_file=True)
    usual = counts.usual_text()
    others = [text for text in counts.texts() if text != usual and not says_valid(text)]
    if usual is None or not others:
        return None
    is_coded = len(others) <= MOST_CODES  # Otherwise it is a share, such as the coverage of the hour.
    groups = [[text] for text in others] if is_coded else [others]
    far_off = (
        []
        if layout.file_values == "running-totals"
        else counts.far_off(groups, usual, FAR_OFF if is_named else FAR_OFF_UNNAMED)
    )
    if not (texts := far_off or (others if is_named else list(filter(says_computed, others)))):
        return None
    condition = f"!={_patterns(texts)}" if is_coded else f"={_patterns([usual])}"
    evidence = f", and are far from those with {shown(usual)}" if far_off else f", where most have {shown(usual)}"
    return found(texts, condition, evidence, refuses_file=bool(far_off) and is_named)


def _may_mark_counts(column: Column, is_named: bool, cells: Cells) -> bool:
    """Tells whether a column may be a status: it must change within a series, as a federal state does not."""
    if not is_named and (len(column.present) > MOST_CODES or is_temporal(column) or is_about_a_measure(column)):
        return False
    if np.count_nonzero(column.tally) < 2:
        return False
    if is_named and holds_numbers(column):
        return True
    step = 1 if is_named else len(column.codes) // MOST_ROWS + 1
    series, codes = cells.series[::step].max(axis=1), column.codes[::step]
    series, codes = series[series != NO_SERIES], codes[series != NO_SERIES]
    one_of_each = np.zeros(len(cells.keys), codes.dtype)
    one_of_each[series] = codes
    return bool((one_of_each[series] != codes).any())


class _Counts:
    """The cells of counts that one status column describes."""

    def __init__(self, status: Column, meant: Sequence[Column], layout: Layout, cells: Cells) -> None:
        meant = [] if layout.hours else meant
        self._indexes = [layout.counts.index(column) for column in meant] or slice(None)
        self._status, self._timeline, self._slots = status, layout.timeline, 24 * len(cells.keys)
        self._series, self._values = cells.series[:, self._indexes], cells.value[:, self._indexes]
        self._is_count = (self._series != NO_SERIES) & np.isfinite(self._values)

    def having(self, texts: Sequence[str]) -> Mask:
        return self.in_rows(np.isin(self._status.texts, texts)[self._status.codes])

    def in_rows(self, rows: Mask) -> Mask:
        return np.asarray(self._is_count & rows[:, np.newaxis])

    def texts(self) -> list[str]:
        return list(self._tally(self._is_count))

    def usual_text(self) -> str | None:
        """Returns the status of valid counts. Zeros are ignored, since a counter may be dead for most of a file."""
        tally = self._tally(self._is_count & (self._values > 0))
        commonest = [text for text, _ in tally.most_common(MOST_CODES)]
        if not tally or tally[commonest[0]] < USUAL_SHARE * tally.total():
            return None
        return next(filter(says_valid, commonest), commonest[0])

    def far_off(self, groups: Sequence[list[str]], usual: str, ratio: float) -> list[str]:
        """Returns the texts whose counts mostly differ by `ratio` from the mean of their series and hour."""
        slots = self._series * 24 + self._of_cells(self._timeline.second // 3600 % 24)
        means = self._means(slots, self.having([usual]), self._slots)
        found = []
        for texts in groups:
            chosen = self.having(texts)
            own, expected = self._values[chosen], means[slots[chosen]]
            low, high = np.minimum(own, expected), np.maximum(own, expected)
            is_far = (high > ratio * low)[high >= BUSY_ENOUGH]
            if is_far.sum() >= max(FEWEST_FAR_OFF, len(is_far) / 2):
                found += texts
        return found

    def fall_in_proportion(self, coverage: Coverage) -> bool:
        """Tells whether most partly covered counts are nearer to their share of the usual traffic than to all of it.

        The usual traffic is the mean of the fully covered counts of the same series, hour and kind of day, so that a
        code for weekends does not pass for coverage. It is scaled to the rest of the day, which shares the weather.
        Counts are compared by their square roots, which have even noise.
        """
        chosen = self.in_rows(coverage.shares <= CLEARLY_PARTIAL)
        if not chosen.any():
            return False
        is_weekend = ~np.is_busday(self._timeline.day.astype("datetime64[D]"))
        slots = self._series * 48 + self._of_cells(24 * is_weekend + self._timeline.second // 3600 % 24)
        is_full = self.in_rows(coverage.is_full)
        by_hour = self._means(slots, is_full, 2 * self._slots).reshape(-1, 24)
        between = (np.roll(by_hour, 1, axis=1) + np.roll(by_hour, -1, axis=1)) / 2  # for a file of a single day
        means = np.where(np.isnan(by_hour), between, by_hour).reshape(-1)

        counted, usual, shares = self._values[chosen], means[slots[chosen]], coverage.shares[chosen.nonzero()[0]]
        usual *= self._levels_of_days(chosen, is_full, means[slots[is_full]])
        # Many columns, such as a mean speed, are 0 when nobody passes. That is no outage if the hour is always quiet.
        is_compared = usual >= np.where(shares > 0, 0, BUSY_ENOUGH)
        counted, usual, shares = counted[is_compared], usual[is_compared], shares[is_compared]
        is_nearer = 2 * np.sqrt(counted) < np.sqrt(shares * usual) + np.sqrt(usual)
        return bool(usual.sum() >= FEWEST_EXPECTED and usual[is_nearer].sum() >= PROPORTIONAL_SHARE * usual.sum())

    def _levels_of_days(self, chosen: Mask, is_full: Mask, usual: Floats) -> Floats:
        """Returns for each chosen count the ratio of its day's fully covered counts to their `usual` values."""
        days = np.broadcast_to(self._timeline.day[self._timeline.codes[:, :1]], self._series.shape)
        own, others = (days[cells] * self._slots + self._series[cells] for cells in (chosen, is_full))
        wanted, positions = np.unique(own, return_inverse=True)
        is_wanted = np.isin(others, wanted)
        groups = np.searchsorted(wanted, others[is_wanted])
        counted, expected = (
            np.bincount(groups, each[is_wanted], len(wanted)) for each in (self._values[is_full], usual)
        )
        return np.asarray((counted + FEWEST_EXPECTED) / (expected + FEWEST_EXPECTED))[positions]

    def _of_cells(self, by_moment: Codes) -> Codes:
        """Looks up a small number for the moment of each cell."""
        found = by_moment.astype(np.uint8)[self._timeline.codes]
        return found[:, self._indexes] if found.shape[1] > 1 else found

    def _means(self, slots: Codes, chosen: Mask, size: int) -> Floats:
        numbers = np.bincount(slots[chosen], minlength=size)
        return np.bincount(slots[chosen], self._values[chosen], size) / np.where(numbers, numbers, np.nan)

    def _tally(self, chosen: Mask) -> Counter[str]:
        rows = tally_of(self._status.codes[chosen.any(axis=1)], len(self._status.texts))
        tally: Counter[str] = Counter()
        for code in np.flatnonzero(rows).tolist():
            tally[self._status.texts[code]] += int(rows[code])
        return tally


def _described(findings: Sequence[_Finding]) -> str:
    more = f"; so it is with {several(len(findings) - EXAMPLES, 'more column')}" if len(findings) > EXAMPLES else ""
    return (
        "; ".join(
            f"{several(each.counts, 'count')} ({each.lines}) {'has' if each.counts == 1 else 'have'} "
            f"{listed(each.texts)} in {shown(each.status.label)}{each.evidence}"
            for each in findings[:EXAMPLES]
        )
        + more
    )


def _patterns(texts: Sequence[str]) -> str:
    return "|".join(map(_pattern, texts))


def _pattern(text: str) -> str:
    """Escapes a text for --keep-rows, with a wildcard for each sign that has a meaning there."""
    return re.sub(r"[,|=<>]|!$", "?", escape(text))


def _flag(findings: Sequence[_Finding], settings: ReadingSettings) -> str:
    conditions = [_pattern(each.status.name or str(each.status.position)) + each.condition for each in findings]
    return "--keep-rows " + shlex.quote(",".join([*settings.keep_rows, *conditions]))
