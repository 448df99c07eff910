"""The records of one hour of one series, and the rules by which its verdict and its mark decide how it is used.

The kernels apply the rules to one cell at a time. The functions at the end apply the same rules to arrays, in numpy.
The numbers of the verdicts, marks and methods are stored.
"""

import math
from typing import Annotated, NamedTuple, NewType

import numpy as np

from countstream.kernels.arrays import Codes, Flags, Floats
from countstream.kernels.jit import inlined
from countstream.kernels.records import F4, I2, I4, U1, U2, Record, Table

NO_COUNT = -1
NO_DEPARTURE = -32768  # `Signal.departure` has this value if the hour has none.
WHOLE, SHARED_OUT = 60, 0  # `Cell.covered` of a whole hour, and of one that has a share of several hours' total.

# What is published for an hour: its count, a fill for a missing count, or a fill in place of a false one.
Status = NewType("Status", int)
OBSERVED, IMPUTED, REPLACED = map(Status, range(3))

# How an hour's value was made.
Method = NewType("Method", int)
BY_COUNT, BY_FORECAST, BY_NEIGHBOURS, BY_SMOOTHER, BY_PARTS, BY_SHARING, BY_WITHDRAWAL = map(Method, range(7))
BY_SCALING, BY_MOVING = map(Method, range(7, 9))

# An operator's mark. One that scales or moves counts leaves them UNMARKED, since they are judged like any others.
MarkCode = NewType("MarkCode", int)
UNMARKED, MARKED_FAULTY, MARKED_GENUINE, MARKED_RETIRED = map(MarkCode, range(4))

# What the engine makes of an hour. The order matters, since the three groups are told apart by comparing the numbers.
Verdict = NewType("Verdict", int)
# The hour has no whole count:
BLANK = Verdict(0)  # It lies further into a gap than gaps are filled.
MISSING = Verdict(1)
MISSING_CLOSED = Verdict(2)  # It is missing while the way is closed, so it is filled with 0.
PARTIAL = Verdict(3)  # Only some of its minutes were counted.
SHARED = Verdict(4)  # It is one of several hours of which only the total is known.
# Its count is replaced by a fill:
FAULTY = Verdict(5)
BACKLOG = Verdict(6)  # The count is the total of this hour and of the gap before it.
SUSPECT_REPLACED = Verdict(7)  # It is a part of a spike or a shift, and the settings ask for those to be replaced.
# Its count stands:
VALID = Verdict(8)
SUSPECT = Verdict(9)  # It trains the series' own filters, but neither refits nor other series use it.
UNCONFIRMED = Verdict(10)  # It may be the start of a fault, so it is not used for training until more is known.
CLOSED = Verdict(11)  # It is true, but says nothing about the traffic of an open way.

_LARGEST_U2, _LARGEST_I2 = 65535, 32767


class Cell(Record):
    """All that is kept of an hour in order to publish it."""

    count: I4  # It is NO_COUNT if none has come.
    forecast: F4  # The count that was predicted, or NaN.
    filtered: F4  # The Kalman filter's estimate after this hour, or NaN.
    fill: F4  # The value that is published, unless the count stands.
    forecast_below: U2  # The intervals are kept as distances from the value, rounded outwards, to their bounds.
    forecast_above: U2
    fill_below: U2
    fill_above: U2
    residual: I2  # The standardised innovation, in hundredths.
    trend: I2  # The level's relative change per week, in ten-thousandths.
    published: U2  # The number of the next revision, which is 0 if the hour has never been published.
    verdict: Annotated[Verdict, np.uint8]
    mark: Annotated[MarkCode, np.uint8]
    method: Annotated[Method, np.uint8]  # How the fill was made. It is BY_COUNT until there is one.
    covered: U1  # The count covers this many minutes.
    final: bool
    shown: U1  # The status and finality last published (see `revisions.showing`), or 0 if a number has changed.


class Signal(Record):
    """The same hour as other series see it, kept apart so that they read little memory."""

    usable: I4  # The count if other series may use it, or NO_COUNT.
    innovation: I2  # The clipped standardised innovation, in thousandths.
    departure: I2  # The logarithm of the count over its usual size, in thousandths.


class Correction(Record):
    """What a mark has made of an hour's count, by scaling it or by moving another one there.

    The cell holds the corrected count, so that filters, refits and reviews need to know nothing of such marks. The
    count as it was received is kept here, so that a later mark can start from it again. This record is all zeros for an
    hour whose cell holds the count as received.
    """

    factor: float  # The cell's count has been multiplied by this, if the method is BY_SCALING.
    received: I4  # This count came with the hour's stamp. It may be NO_COUNT.
    covered: U1  # It covers this many minutes.
    # It is BY_SCALING or BY_MOVING, or BY_COUNT if the hour has been left without a count.
    method: Annotated[Method, np.uint8]
    is_corrected: bool


class Fills(NamedTuple):
    """Fills and their intervals, by hour. The method is BY_COUNT for an hour that is to be left as it is."""

    value: Floats
    lower: Floats
    upper: Floats
    method: Codes


@inlined
def is_counted(cell: Cell) -> bool:
    """Tell whether the hour has a whole count, be it true or false."""
    return cell.verdict >= FAULTY


@inlined
def status(cell: Cell) -> Status:
    """Give the status that is published. For an hour that has a count, a mark overrides the verdict."""
    if not is_counted(cell):
        return IMPUTED
    if cell.mark == UNMARKED:
        return OBSERVED if cell.verdict >= VALID else REPLACED
    return REPLACED if cell.mark == MARKED_FAULTY else OBSERVED


@inlined
def needs_fill(cell: Cell) -> bool:
    return cell.verdict != BLANK and status(cell) != OBSERVED


@inlined
def is_used_for_training(cell: Cell) -> bool:
    """Tell whether the series' own filters are updated with the count."""
    return VALID <= cell.verdict <= SUSPECT and cell.mark != MARKED_FAULTY


@inlined
def usable(cell: Cell) -> int:
    """Give the count if refits and other series may use it, and otherwise NO_COUNT."""
    return cell.count if cell.verdict == VALID and cell.mark != MARKED_FAULTY else NO_COUNT


@inlined
def set_forecast(cell: Cell, forecast: float, lower: float, upper: float) -> None:
    cell.forecast, cell.shown = forecast, 0
    cell.forecast_below, cell.forecast_above = _distances(cell.forecast, lower, upper)


@inlined
def set_fill(cell: Cell, value: float, lower: float, upper: float, method: Method) -> None:
    cell.fill, cell.method, cell.shown = value, method, 0
    cell.fill_below, cell.fill_above = _distances(cell.fill, lower, upper)
    if math.isnan(cell.filtered):
        cell.filtered = value


@inlined
def _distances(value: float, lower: float, upper: float) -> tuple[int, int]:
    """Give the distances from a value, rounded outwards, to its bounds, rounded to whole numbers."""
    value = float(np.float64(value))  # numba rounds single precision by a call, and double precision in place.
    below = math.floor(value) - max(math.floor(lower + 0.5), 0)
    above = math.floor(min(upper, 1e9) + 0.5) - math.ceil(value)
    return min(max(below, 0), _LARGEST_U2), min(max(above, 0), _LARGEST_U2)


@inlined
def fixed(value: float, scale: float) -> int:
    """Convert to a 16-bit fixed-point number in units of 1/scale, clipped to that range."""
    return math.floor(min(max(value * scale, -1.0 * _LARGEST_I2), 1.0 * _LARGEST_I2) + 0.5)


def are_observed(hours: Table[Cell]) -> Flags:
    """Tell for each hour whether its `status` is OBSERVED."""
    return would_be_observed(hours["verdict"], hours["mark"])


def would_be_observed(verdicts: Codes, marks: Codes) -> Flags:
    """Tell for each hour whether its `status` would be OBSERVED with these verdicts and marks."""
    return np.asarray(np.where(marks == UNMARKED, verdicts >= VALID, (marks != MARKED_FAULTY) & (verdicts >= FAULTY)))


def needs_fills(hours: Table[Cell]) -> Flags:
    """Apply `needs_fill` to each hour."""
    return np.asarray((hours["verdict"] != BLANK) & ~are_observed(hours))


def are_used_for_training(hours: Table[Cell]) -> Flags:
    """Apply `is_used_for_training` to each hour."""
    return np.asarray((hours["verdict"] >= VALID) & (hours["verdict"] <= SUSPECT) & (hours["mark"] != MARKED_FAULTY))
