"""Copying long stretches of the history into plain arrays, a page at a time. Packed pages stay packed."""

import numpy as np
from numpy.typing import NDArray

from countstream.kernels.arrays import Counts, Integers, unsigned, wide_unsigned
from countstream.kernels.history.cells import NO_COUNT, SUSPECT, is_counted, is_used_for_training
from countstream.kernels.history.packing import COLUMNS, Columns, columns_of
from countstream.kernels.history.pages import NO_ROW, History, locate, row_to_read
from countstream.kernels.hours import WEEK
from countstream.kernels.jit import entry

_JUDGED_COUNT = columns_of("count", "verdict", "mark")


@entry
def copy_columns(history: History, series: Integers, firsts: Integers, column: int, width: int, out: Columns) -> None:
    """Copy `width` of the cells' 16-bit columns, from `column` on, for each series from its hour in `firsts` on.

    `out` has a row for each series, in which the hours follow one another.
    """
    columns, hours, wanted = history.columns, out.shape[1] // width, (1 << width) - 1 << column
    for k in range(len(series)):
        t = 0
        while t < hours:
            page, at = locate(history, series[k], firsts[k] + t)
            row, size = unsigned(row_to_read(history, history.pages[page], wanted)), min(WEEK - at, hours - t)
            # Only one of these loops runs. Whole cells are contiguous, so they are copied in one sweep.
            for i in range(size * COLUMNS if width == COLUMNS else 0):
                out[k, wide_unsigned(t * COLUMNS + i)] = columns[row, wide_unsigned(at * COLUMNS + i)]
            for j in range(width if width < COLUMNS else 0):
                for i in range(size):
                    out[k, unsigned((t + i) * width + j)] = columns[row, unsigned((at + i) * COLUMNS + column + j)]
            t += size


@entry
def gather(history: History, series: Integers, first: int, counts: Counts, innovations: NDArray[np.int16]) -> None:
    """Copy the usable counts of some series from the hour `first` on, by series and hour.

    `innovations` may have fewer hours than `counts`, and gets those of the last hours.
    """
    hours = counts.shape[1]
    skipped = hours - innovations.shape[1]
    for row in range(len(series)):
        t = 0
        while t < hours:
            page, at = locate(history, series[row], first + t)
            size = min(WEEK - at, hours - t)
            for i in range(size):
                counts[row, wide_unsigned(t + i)] = history.signals[page, wide_unsigned(at + i)].usable
            for i in range(max(skipped - t, 0), size):
                signal = history.signals[page, wide_unsigned(at + i)]
                innovations[row, wide_unsigned(t + i - skipped)] = signal.innovation
            t += size


@entry
def gather_counts(history: History, series: Integers, first: int, limits: Integers, counts: Counts) -> None:
    """Copy the whole counts of some series from the hour `first` on, by hour and series. Other hours get NO_COUNT.

    If a series' limit is 0, its counts are copied whatever their verdicts. Otherwise only those that are used for
    training are, and a run of suspect counts is left out if it is as long as the limit or longer.
    """
    signals = history.signals
    for column in range(len(series)):
        t, suspect_run, limit = 0, 0, limits[column]
        while t < len(counts):
            (page, at), row = locate(history, series[column], first + t), NO_ROW
            for i in range(min(WEEK - at, len(counts) - t)):
                count = counts[unsigned(t), column] = signals[page, unsigned(at + i)].usable
                if count >= 0:
                    suspect_run = 0
                else:  # The cells are slower to read, so they are read only where they must be.
                    row = row_to_read(history, history.pages[page], _JUDGED_COUNT) if row == NO_ROW else row
                    cell = history.cells[row, unsigned(at + i)]
                    suspect_run = suspect_run + 1 if cell.verdict == SUSPECT and limit > 0 else 0
                    if is_used_for_training(cell) and suspect_run < limit if limit else is_counted(cell):
                        counts[t, column] = cell.count
                    for back in range(suspect_run if suspect_run == limit else 0):
                        counts[t - back, column] = NO_COUNT
                t += 1
