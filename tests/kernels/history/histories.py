"""Small histories, and plain arrays of the same hours to compare them with."""

import numpy as np

from countstream.kernels.history import cells, pages
from countstream.kernels.hours import WEEK
from countstream.kernels.records import table
from countstream.streamer.engine import paged_history
from tests.kernels.compiling import compiled

START = 2800 * WEEK  # the first hour of a week
VERDICTS, MARKS = range(cells.CLOSED + 1), range(cells.MARKED_RETIRED + 1)


def empty_history(series=2, weeks=12):
    history = paged_history.widened(paged_history.new_history(weeks), series)
    history.spans["first"] = history.spans["last"] = START
    return history


def blank_cells(hours):
    made = table(cells.Cell, hours)
    made["count"], made["forecast"], made["filtered"] = cells.NO_COUNT, np.nan, np.nan
    return made


def random_cells(hours, seed=0):
    """Verdicts and marks come in runs of a few hours, as they do in real histories."""
    random, made = np.random.default_rng(seed), blank_cells(hours)

    def in_runs(usual, others):
        values = np.where(random.random(hours) < 0.6, usual, random.choice(others, hours))
        return np.repeat(values, random.integers(1, 7, hours))[:hours]

    made["verdict"] = in_runs(cells.VALID, [*VERDICTS, cells.SUSPECT, cells.SUSPECT])
    made["mark"] = in_runs(cells.UNMARKED, MARKS)
    made["method"] = in_runs(cells.BY_SMOOTHER, [cells.BY_FORECAST, cells.BY_WITHDRAWAL])
    made["published"] = in_runs(1, [0, 2])
    made["count"] = np.where(made["verdict"] >= cells.PARTIAL, in_runs(1, [0, 1000]) * random.poisson(90, hours), -1)
    made["fill"], made["forecast"] = random.integers(0, 800, (2, hours)) / 4
    made["residual"] = random.integers(-300, 300, hours)
    return made


@compiled
def write(history, s, first, new):
    """Store cells hour by hour, as the live step does. Each signal's innovation is its cell's residual."""
    for t in range(len(new)):
        pages.keep(history, s, first + t)
        pages.edit(history, s, first + t)
        page, at = pages.locate(history, s, first + t)
        history.cells[history.pages[page].row, at] = new[t]
        history.signals[page, at].usable = cells.usable(new[t])
        history.signals[page, at].innovation = new[t].residual


@compiled
def _read(history, s, first, found):
    for t in range(len(found)):
        found[t] = pages.cell_at(history, s, first + t)


def read(history, s, first, end):
    """Read cells hour by hour, which unpacks their pages."""
    found = table(cells.Cell, end - first)
    _read(history, s, first, found)
    return found


def packed_history(series=3, weeks=9):
    """Give a history whose older weeks are packed, and its cells from START on, by series and hour."""
    history = empty_history(series)
    plain = [random_cells(weeks * WEEK, seed=s) for s in range(series)]
    for s in range(series):
        write(history, s, START, plain[s])
    pages.pack_old_weeks(history)
    return history, plain


def allocated(history):
    """Count the pages, rows and blocks in use, beyond the blank and scratch ones."""
    pool = history.pool[0]
    reserved = ((pool.pages, 1), (pool.rows, 2), (pool.blocks, 1))
    return tuple(int(free_list.used - free_list.free) - own for free_list, own in reserved)


def same(one, other):
    return one.tobytes() == other.tobytes()
