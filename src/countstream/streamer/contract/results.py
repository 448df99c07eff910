"""The engine's output: estimates, forecasts, alarms and rejections. Times are seconds since 1970 in UTC."""

import traceback
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from countstream.streamer.contract.counts import SeriesKey

# An estimate's status says whether its hour had a usable count, and its method says where its value comes from.
STATUSES = ("observed", "imputed", "replaced")
METHODS = ("count", "forecast", "neighbours", "smoother", "partial", "shared", "withdrawn", "scaled", "moved")
_IS_A_COUNT = np.isin(METHODS, ("count", "scaled", "moved"))
# What became of an incoming count. A "held" count is far in the future, and waits for others to confirm its time.
OUTCOMES = ("accepted", "late", "corrected", "duplicate", "missing", "held", "rejected")
ACCEPTED, DUPLICATE, MISSING, HELD, REJECTED = map(
    OUTCOMES.index, ("accepted", "duplicate", "missing", "held", "rejected")
)

# The estimate of one hour of one series. NaN stands for null. The numbers are already rounded as DECIMALS says.
ESTIMATE = np.dtype(
    [
        ("time", "i8"),
        ("series", "i4"),  # a position in the keys of the Output or the Engine that gave it
        ("observed", "i4"),  # NO_COUNT for null
        ("forecast", "f8"),
        ("forecast_lower", "f8"),
        ("forecast_upper", "f8"),
        ("filtered", "f8"),
        ("value", "f8"),
        ("lower", "f8"),
        ("upper", "f8"),
        ("residual", "f8"),
        ("trend", "f8"),
        ("revision", "i4"),
        ("status", "u1"),  # a position in STATUSES
        ("method", "u1"),  # a position in METHODS
        ("final", "?"),
        ("suspect", "?"),  # The count is kept although an alarm covers it. Only the statistics show this.
    ],
    align=True,
)
FORECAST = np.dtype(
    [("time", "i8"), ("series", "i4"), ("forecast", "f8"), ("lower", "f8"), ("upper", "f8")], align=True
)
DECIMALS = {
    "forecast": 2,
    "forecast_lower": 2,
    "forecast_upper": 2,
    "filtered": 2,
    "value": 2,
    "lower": 2,
    "upper": 2,
    "residual": 2,
    "trend": 4,  # the change of the level per week, as a share of the level
}


def joined(parts: Sequence[NDArray[np.void]]) -> NDArray[np.void]:
    """Concatenate arrays of estimates. They are copied as bytes, since numpy would copy them field by field."""
    if len(parts) == 1:
        return parts[0]
    return np.concatenate([np.empty(0, np.uint8), *(part.view(np.uint8) for part in parts)]).view(ESTIMATE)


def are_counted(estimates: NDArray[np.void]) -> NDArray[np.bool_]:
    """Tell for each estimate whether its value is a count, perhaps scaled or moved, and not filled or withdrawn."""
    return _IS_A_COUNT.take(estimates["method"])


@dataclass(frozen=True)
class Outlook:
    """A series' forecast as FORECAST rows: the coming hours, and the totals of the whole local days among them."""

    hours: NDArray[np.void]
    days: NDArray[np.void]


AlarmKind = Literal["silent", "zeros", "stuck", "spike", "shift", "drift", "clock", "network"]
Severity = Literal["info", "warning", "critical"]


@dataclass(frozen=True)
class Alarm:
    """The alarm of one episode. When it changes or closes, it is published again with the next revision."""

    id: str
    station: str | None  # None for the network
    category: str | None  # None for the whole station
    kind: AlarmKind
    severity: Severity
    start: int
    end: int | None  # the first hour after the episode; None while it is open
    raised: int
    message: str
    revision: int = 0
    acknowledged: bool = False  # Somebody is taking care of it. That ends when its severity rises.
    acknowledged_by: str | None = None
    acknowledged_note: str | None = None


@dataclass(frozen=True)
class Rejection:
    """A count or mark that the engine refused."""

    row: int | None  # its position in the batch; None for a mark, or for a future count from an earlier batch
    station: str
    category: str | None
    time: int
    count: int | None
    reason: str

    @classmethod
    def of(cls, row: int | None, key: SeriesKey, time: int, value: float, reason: str) -> "Rejection":
        """Describe a rejected count. A negative `value` means that the message had no count."""
        return cls(row, key.station, key.category, time, None if value < 0 else round(value), reason)


@dataclass(frozen=True)
class ListedRejection:
    """A rejection as it is stored for `GET /rejections`, where its sender can look it up."""

    number: int  # a sequence number within the partition
    rejected: int  # when it was rejected, by the wall clock
    station: str
    category: str | None
    time: int
    count: int | None
    reason: str


@dataclass(frozen=True)
class Erased:
    """A station that has been erased, with its published estimates and alarms that the state still held."""

    station: str
    hours: dict[str, NDArray[np.int64]]  # These are the times of the estimates, by category.
    alarms: list[Alarm]


@dataclass(frozen=True)
class RefitReport:
    """How one refit of a series' model went, for the log and the metrics."""

    key: SeriesKey
    seconds: float  # This is measured, so it is the only figure in an Output that differs between runs.
    failure: str | None  # why the refit failed, in which case the last good model stays in use


Work = Literal["message", "tick", "review", "forecast"]


@dataclass(frozen=True)
class Failure:
    """An exception in our own code. The work that it interrupted has been undone."""

    work: Work
    key: SeriesKey | None
    reason: str
    trace: str

    @classmethod
    def of(cls, work: Work, key: SeriesKey | None, error: Exception) -> "Failure":
        return cls(work, key, f"{type(error).__name__}: {error}"[:500], "".join(traceback.format_exception(error)))

    @property
    def refusal(self) -> str:
        """The reason that the sender of the message is given."""
        return f"countstream failed on this message ({self.reason}); please report that, and send it again once mended"


@dataclass
class Output:
    """Everything that one call of the engine produced. Each list is in the order in which its entries arose."""

    keys: Sequence[SeriesKey] = ()  # of the estimates' series, some of which the engine may have dropped by now
    estimates: NDArray[np.void] = field(default_factory=lambda: np.empty(0, ESTIMATE))
    alarms: list[Alarm] = field(default_factory=list)
    # each with the watermark at which it was made
    forecasts: list[tuple[SeriesKey, int, Outlook]] = field(default_factory=list)
    rejections: list[Rejection] = field(default_factory=list)
    erased: list[Erased] = field(default_factory=list)  # The output then has no estimates or alarms of these stations.
    refits: list[RefitReport] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    row_outcomes: NDArray[np.uint8] = field(default_factory=lambda: np.empty(0, np.uint8))  # positions in OUTCOMES
    later_outcomes: Counter[str] = field(default_factory=Counter)  # of future counts from earlier rows, now decided
    marked_hours: int = 0  # the number of stored hours that a mark covered
    reviews: int = 0

    @property
    def outcomes(self) -> dict[str, int]:
        """How many of the batch's own rows had each outcome."""
        return {
            name: rows for name, rows in zip(OUTCOMES, np.bincount(self.row_outcomes).tolist(), strict=False) if rows
        }

    @classmethod
    def joined(cls, outputs: Sequence["Output"]) -> "Output":
        """Combine the outputs of consecutive slices of one batch into the output of the whole batch."""
        whole, rows, estimates = cls(outputs[-1].keys if outputs else ()), 0, []
        for output in outputs:
            estimates.append(output.estimates)
            if output.keys is not whole.keys and len(output.estimates):  # Series have been renumbered since.
                numbers = {key: s for s, key in enumerate(dict.fromkeys([*whole.keys, *output.keys]))}
                estimates[-1] = output.estimates.copy()
                estimates[-1]["series"] = np.array([numbers[key] for key in output.keys])[output.estimates["series"]]
                whole.keys = list(numbers)
            whole.alarms += output.alarms
            whole.forecasts += output.forecasts
            whole.rejections += [r if r.row is None else replace(r, row=rows + r.row) for r in output.rejections]
            whole.erased += output.erased
            whole.refits += output.refits
            whole.failures += output.failures
            whole.later_outcomes += output.later_outcomes
            whole.marked_hours, whole.reviews = whole.marked_hours + output.marked_hours, whole.reviews + output.reviews
            rows += len(output.row_outcomes)
        whole.estimates = joined(estimates)
        whole.row_outcomes = np.concatenate([whole.row_outcomes, *(output.row_outcomes for output in outputs)])
        return whole
