"""Recognises columns of bare numbers as dates, hours or minutes by their values, where their names say nothing."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from countstream.streamer.contract.errors import InputError
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.clocks import DAY_MINUTES, HOUR_MINUTES, NUMBERED_INTERVALS
from countstream.streamer.tables.dates import has_date, is_month_name, spelled_out
from countstream.streamer.tables.numbers import whole_number
from countstream.streamer.tables.report import listed
from countstream.streamer.tables.table import STRIDE, Column, joined
from countstream.streamer.tables.vocabulary import TimePart

YEARS = range(1980, 2100)
FEWEST_HOURS = 6  # This many consecutive numbers are more likely hours than lanes or classes.
STEPPING_SHARE = 0.7  # At least this share of the changes in a column of hours are to the next hour.

# 20240513, perhaps with its time of day; or Unix time from 2001 to 2039, in seconds or less.
_COMPACT = re.compile(r"(19[89]|20\d)\d(0[1-9]|1[0-2])[0-3]\d(\d\d){0,3}|(1\d|2[01])\d{8}(000){0,3}")


def compact_dates(columns: Sequence[Column]) -> Column | None:
    """Finds a column of dates such as 20240513. One identifier may look like a date, but many do not."""
    found = [column for column in columns if column.mostly(_COMPACT.fullmatch)]
    found = [column for column in found if all(has_date(spelled_out(text)) for text in column.sample if text.isdigit())]
    found = [column for column in found if not vocabulary.is_identifier(column.name)]
    return max(found, key=lambda column: len(column.present), default=None)


def dates_in_pieces(columns: Sequence[Column], named: dict[TimePart, Column]) -> list[list[Column]]:
    """Returns the ways to read a column of years and the two beside it as year, month and day."""
    for index, year in enumerate(columns):
        if named.get("year", year) is not year or not _within(year, YEARS):
            continue
        for steps in ([(1, 2)], [(-1, -2), (-2, -1)]):
            ways = [
                [year, month, day]
                for to_month, to_day in steps
                if 0 <= index + to_month < len(columns) and 0 <= index + to_day < len(columns)
                if _is_piece(month := columns[index + to_month], "month", named)
                if _is_piece(day := columns[index + to_day], "day", named)
            ]
            if ways:
                return ways
    return []


def minutes_of(hour: Column, columns: Sequence[Column]) -> Column | None:
    """Finds the column of minutes, such as 0, 15, 30 and 45. With only two values, it must follow the hour's column."""
    for column in sorted(columns, key=lambda column: abs(column.position - hour.position - 1)):
        numbers = _numbers(column) if column is not hour else []
        is_likely = column.position == hour.position + 1 or (len(numbers) > 2 and _is_balanced(column, is_likely=True))
        if len(numbers) > 1 and is_likely and [*numbers, HOUR_MINUTES] == list(range(0, HOUR_MINUTES + 1, numbers[1])):
            return column
    return None


def time_of_day(columns: Sequence[Column], date: Column | None, after: Column | None) -> tuple[Column, Column] | None:
    """Returns a column that steps through each day, and the times it stands for. `after` is the date's last column."""

    def is_hinted(column: Column) -> bool:
        return vocabulary.mentions_time(column.name) or (after is not None and column.position == after.position + 1)

    def ranking(column: Column) -> tuple[bool, bool, bool, int]:
        return not is_hinted(column), _is_row_number(column), len(_numbers(column)) != 24, -len(column.present)

    found = [
        (column, times)
        for column in sorted(columns, key=ranking)
        if (times := _as_times(column, date, is_hinted(column))) is not None
    ]
    best = [column for column, _ in found if ranking(column) == ranking(found[0][0])]
    if len(best) > 1 and not np.array_equal(_ranks(best[0]), _ranks(best[1])):
        names = listed([column.label for column in best])
        raise InputError(f"several columns could be the hour ({names}); name it and the date with --time-columns")
    return found[0] if found else None


def _as_times(column: Column, date: Column | None, is_hinted: bool) -> Column | None:
    """Reads a column as hours, as intervals numbered through the day, or as times such as 730."""
    numbers = _numbers(column)
    if len(numbers) < 2 or vocabulary.is_identifier(column.name) or vocabulary.is_count(column.name):
        return None
    if date is not None and not _divides_days(column, date):
        return None
    is_a_stretch = len(numbers) > FEWEST_HOURS and numbers[-1] - numbers[0] == len(numbers) - 1
    if not (_steps_by_one(column) or _is_balanced(column, is_likely=is_hinted or is_a_stretch or len(numbers) >= 24)):
        return None
    is_part_of_day = len(numbers) >= FEWEST_HOURS and numbers[0] != 1 and not _is_row_number(column)
    is_part_of_one_day = len(numbers) > 2 and numbers[0] >= FEWEST_HOURS and (date is None or len(date.present) == 1)
    if numbers[-1] <= 24 and (is_hinted or len(numbers) >= 24 or is_part_of_day or is_part_of_one_day):
        return column
    step = numbers[1] - numbers[0]
    is_even = all(later - earlier == step for earlier, later in pairwise(numbers))
    if is_even and len(numbers) in (24, *NUMBERED_INTERVALS) and numbers[0] in (0, step) and step != 100:
        return _intervals(column, numbers)
    if 100 <= numbers[-1] <= 2400 and all(each % 100 in range(0, HOUR_MINUTES, 5) for each in numbers):
        return column.mapped(lambda text: re.sub(r"^(\d\d)(\d\d)$", r"\1:\2", text and text.zfill(4)))
    return None


def _intervals(column: Column, numbers: list[int]) -> Column:
    length = DAY_MINUTES // len(numbers)
    edges = ["{:02}:{:02}".format(*divmod(minute, HOUR_MINUTES)) for minute in range(0, DAY_MINUTES + 1, length)]
    spans = dict(zip(numbers, map("-".join, pairwise(edges)), strict=True))
    texts = {text: spans[whole] for text in column.texts if (whole := whole_number(text)) in spans}
    return column.mapped(lambda text: texts.get(text, text))


def _divides_days(column: Column, date: Column) -> bool:
    if len(date.present) > 1 and _is_row_number(column):
        return False
    return len(joined([date, column], " ").present) >= 2 * len(date.present)


def _is_row_number(column: Column) -> bool:
    return len(column.codes) <= DAY_MINUTES and _numbers(column)[:1] in ([0], [1]) and column.tally.max() == 1


def _is_balanced(column: Column, is_likely: bool) -> bool:
    """Tells whether each value has about as many rows as any other, as hours do in whatever order they come."""
    rows = column.tally[[text != "" for text in column.texts] & (column.tally > 0)]
    return bool(np.quantile(rows, 0.9) <= 1.5 * np.quantile(rows, 0.2) and (is_likely or rows.min() > 1))


def _steps_by_one(column: Column) -> bool:
    """Tells whether the values mostly step to the next or the previous one, wrapping round at the end."""
    steps = np.diff(_ranks(column))
    steps, size = steps[steps != 0], len(_numbers(column))
    return len(steps) > 0 and any(np.isin(way * steps, (1, 1 - size)).mean() >= STEPPING_SHARE for way in (1, -1))


def _ranks(column: Column) -> NDArray[np.int64]:
    """Returns the rank of each of the first rows' numbers among all the column's distinct numbers."""
    rank: dict[int | None, int] = {each: index for index, each in enumerate(_numbers(column))}
    return np.array([rank.get(whole_number(text), -len(rank)) for text in column.texts])[column.codes[:STRIDE]]


def _is_piece(column: Column, part: TimePart, named: dict[TimePart, Column]) -> bool:
    if part in named or column in named.values() or vocabulary.is_auxiliary(column.name):
        return named.get(part) is column
    is_month = part == "month"
    return _within(column, range(1, 13 if is_month else 32)) or (is_month and column.mostly(is_month_name))


def _within(column: Column, allowed: range) -> bool:
    numbers = _numbers(column)
    return bool(numbers) and numbers[0] in allowed and numbers[-1] in allowed


def _numbers(column: Column) -> list[int]:
    """Returns a column's distinct whole numbers in order, or none if it holds other things or too many."""
    if len(column.present) > DAY_MINUTES + 1:
        return []
    if 10 * sum(whole_number(text) is None for text in column.sample) > len(column.sample):
        return []
    cells = zip(map(whole_number, column.texts), column.tally.tolist(), strict=True)
    rows = [(whole, times) for whole, times in cells if whole is not None and times]
    numbers = sorted({whole for whole, _ in rows})
    has_total = (
        len(column.codes) > FEWEST_HOURS
        and len(numbers) > 1
        and sum(whole * times for whole, times in rows) == 2 * numbers[-1]
    )
    return numbers[:-1] if has_total else numbers
