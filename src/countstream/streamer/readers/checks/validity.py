"""Counts that the file itself marks as invalid, or gives an unusual status. Only the user may leave them out."""

import re
import shlex
from collections.abc import Iterator, Sequence
from glob import escape
from typing import NamedTuple

import numpy as np

from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.spelling import shown
from countstream.streamer.readers.courses import BUSY_ENOUGH, FEW_CODES
from countstream.streamer.readers.layout.roles import Layout
from countstream.streamer.readers.series import NO_SERIES, Cells
from countstream.streamer.readers.statuses import columns_meant, marks_of_faults, relevance, says_sound
from countstream.streamer.settings.reading import ReadingSettings
from countstream.streamer.tables.numbers import holds_numbers
from countstream.streamer.tables.report import EXAMPLES, Report, listed, several
from countstream.streamer.tables.table import Column, Mask, Table, tally_of

USUAL_SHARE = 1 / 3  # of the rows have a status's usual value, whereas a measure has none
FAR_OFF = 3  # the ratio to the mean count at that hour of the day, beyond which a count is out of line
FEWEST_FAR_OFF = 4  # counts, from which a status is taken to mark a fault


class _Finding(NamedTuple):
    status: Column
    texts: list[str]  # that the counts in doubt have
    condition: str  # which keeps the other counts, after the column's name
    counts: int
    lines: str
    evidence: str = ""  # beyond the texts themselves
    is_grave: bool = True


def check_statuses(
    table: Table, layout: Layout, cells: Cells, settled: Sequence[Column], settings: ReadingSettings, report: Report
) -> None:
    """Raises InputError if counts are marked as invalid. The user has already chosen by the `settled` columns.

    A status is taken for a category if it tells the rows of a time apart, so guessed categories are looked at too,
    unless the user has chosen among them.
    """
    key = layout.key.stations if layout.key.is_guessed and not settings.keep_series else layout.key.columns
    used = {*layout.counts, *key, *layout.when.used}
    positions = {column.position for column in settled}
    statuses = [column for column in table.columns if column not in used and column.position not in positions]
    findings = [finding for status in statuses for finding in _findings(status, table, layout, cells)]
    if grave := [finding for finding in findings if finding.is_grave]:
        raise InputError(
            f"{_described(grave)}; to leave them out give {_flag(grave, settings)}, "
            f"or to read them {_flag([finding._replace(condition='=*') for finding in grave], settings)}"
        )
    if findings:
        report.warn(f"{_described(findings)}; they are read, unless you give {_flag(findings, settings)}")


def _findings(status: Column, table: Table, layout: Layout, cells: Cells) -> Iterator[_Finding]:
    marks = marks_of_faults(status)
    kind = relevance(status, layout.counts)
    if not (marks or kind):
        return
    meant = [] if layout.hours else columns_meant(status, layout.counts)
    places = [place for place, column in enumerate(layout.counts) if column in meant or not meant]
    series, values = cells.series[:, places], cells.value[:, places]
    is_count = (series != NO_SERIES) & np.isfinite(values)

    def having(texts: Sequence[str]) -> Mask:
        return np.asarray(is_count & np.isin(status.texts, texts)[status.codes, None])

    def finding(texts: list[str], condition: str, evidence: str = "", is_grave: bool = True) -> _Finding:
        chosen = having(texts)
        lines = table.lines(np.flatnonzero(chosen.any(axis=1)))
        return _Finding(status, texts, condition, int(chosen.sum()), lines, evidence, is_grave)

    if marks and having(marks).any():
        yield finding(marks, f"!={_patterns(marks)}")
        return
    if not kind or (usual := _usual_text(status, (is_count & (values > 0)).any(axis=1))) is None:
        return
    present = dict.fromkeys(status.texts[code] for code in np.unique(status.codes[is_count.any(axis=1)]).tolist())
    if not (others := [text for text in present if text != usual and not says_sound(text)]):
        return
    hours = (layout.timeline.second // 3600 % 24).astype(np.uint8)[layout.timeline.codes]
    slots = series * 24 + (hours[:, places] if hours.shape[1] > 1 else hours)
    is_usual, size = having([usual]), 24 * len(cells.keys)
    if not holds_numbers(status) and not np.isin(np.unique(series[having(others)]), series[is_usual]).any():
        return  # It describes the stations, as a column of federal states does.
    numbers = np.bincount(slots[is_usual], minlength=size)
    means = np.bincount(slots[is_usual], values[is_usual], size) / np.where(numbers, numbers, np.nan)

    def are_far_off(texts: Sequence[str]) -> bool:
        chosen = having(texts)
        low, high = np.sort([values[chosen], means[slots[chosen]]], axis=0)
        is_far = (high > FAR_OFF * low)[high >= BUSY_ENOUGH]
        return bool(is_far.sum() >= max(FEWEST_FAR_OFF, len(is_far) / 2))

    is_coded = len(others) <= FEW_CODES  # Otherwise it is a share, such as the coverage of the hour.
    groups = [[text] for text in others] if is_coded else [others]
    far_off = [text for group in groups if layout.holds != "running-totals" and are_far_off(group) for text in group]
    if far_off or kind == "sure":
        texts = far_off or others
        condition = f"!={_patterns(texts)}" if is_coded else f"={_patterns([usual])}"
        evidence = f", and are far from those with {shown(usual)}" if far_off else f", where most have {shown(usual)}"
        yield finding(texts, condition, evidence, is_grave=bool(far_off) and kind == "sure")


def _usual_text(status: Column, has_traffic: Mask) -> str | None:
    """The status of sound counts. Rows of zeros have no say, since a counter may be dead for most of a file."""
    tally = tally_of(status.codes[has_traffic], len(status.texts))
    if tally.max() < max(USUAL_SHARE * tally.sum(), 1):
        return None
    commonest: list[str] = [status.texts[code] for code in np.argsort(-tally, kind="stable")[:FEW_CODES] if tally[code]]
    return next(filter(says_sound, commonest), commonest[0])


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
    """Without the signs that have a meaning in the flag."""
    return re.sub(r"[,|=<>]|!$", "?", escape(text))


def _flag(findings: Sequence[_Finding], settings: ReadingSettings) -> str:
    conditions = [_pattern(each.status.name or str(each.status.position)) + each.condition for each in findings]
    return "--keep-rows " + shlex.quote(",".join([*settings.keep_rows, *conditions]))
