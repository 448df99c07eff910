"""Tables in which a row holds half a day, under twelve columns."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.limits import MAX_COUNT
from countstream.streamer.contract.spelling import shown
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.hour_labels import HourLabel
from countstream.streamer.tables.numbers import number
from countstream.streamer.tables.table import Column

SAMPLE_ROWS = 2000
NIGHT_RATIO = 2  # Hours 1 to 4 must be quieter by this ratio in the rows of the morning than in the others.


class HalfDayRows(NamedTuple):
    """How the rows of a table with twelve hour columns divide into mornings and afternoons."""

    lag: Column  # 00:00 or 12:00
    column: Column | None  # the column that marks the half, or None if only the order of the rows does
    remainder: Column | None  # what else that column says


def is_half_a_day(hours: Sequence[HourLabel]) -> bool:
    return sorted(label.clock.second / 3600 for label in hours) in (list(range(12)), list(range(1, 13)))


def find_half_day_rows(hours: Sequence[Column], others: Sequence[Column], is_sure: bool) -> HalfDayRows | None:
    """Finds what marks a row as morning or afternoon. The morning is the half with the quiet night hours.

    If the counts do not show that, and the columns are surely hours, the half that comes first is the morning.
    """
    rows = range(min(len(hours[0].codes), SAMPLE_ROWS))
    counts = np.clip([[number(column[row]) or 0 for row in rows] for column in hours], 0, MAX_COUNT)
    choices = []
    for mark, column, remainder in _marks(others, len(hours[0].codes)):
        signs = np.array(mark.texts)[mark.codes[:SAMPLE_ROWS]]
        labels = [
            sign for sign in dict.fromkeys(signs.tolist()) if sign in mark.present and counts[:, signs == sign].any()
        ]
        if len(labels) != 2:
            continue
        early = [(counts[1:5, signs == sign].sum() + 1) / (counts[7:11, signs == sign].sum() + 1) for sign in labels]
        contrast = max(early) / min(early)
        is_decisive = contrast >= NIGHT_RATIO and NIGHT_RATIO * min(early) < 1
        is_plain = column is not None and (remainder is not None or not vocabulary.is_known(column.name))
        if is_decisive or (is_sure and is_plain and NIGHT_RATIO * max(early) > 1):
            is_reversed = early[0] > early[1] if is_decisive else labels[0].upper() == "PM"
            lags = dict(zip(labels[::-1] if is_reversed else labels, ("00:00", "12:00"), strict=True))
            lag = replace(mark, name="", texts=[lags.get(text, "") for text in mark.texts])
            choices.append(((is_decisive, column is not None, contrast), HalfDayRows(lag, column, remainder)))
    if is_sure and (not choices or (len(choices) > 1 and not any(score[0] for score, _ in choices))):
        raise InputError(
            f"{shown(hours[0].name)} to {shown(hours[-1].name)} are half a day, but nothing shows which rows are the "
            "morning; add a column that says AM or PM"
        )
    return max(choices, key=lambda choice: choice[0])[1] if choices else None


def _marks(columns: Sequence[Column], rows: int) -> Iterator[tuple[Column, Column | None, Column | None]]:
    """Yields what may mark the half: a column, its first or last character, or only the order of the rows."""
    for column in columns:
        if len(column.present) == 2:
            yield column, column, None
        elif len(column.present) > 2:
            for sign, others in ((slice(-1, None), slice(-1)), (slice(1), slice(1, None))):
                mark, remainder = column.mapped(itemgetter(sign)), column.mapped(itemgetter(others))
                if len(mark.present) == 2 and len(remainder.present) < len(column.present):
                    yield mark, column, remainder
    yield Column("", 0, ["first", "second"], np.arange(rows) % 2), None, None
