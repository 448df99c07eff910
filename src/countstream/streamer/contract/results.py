"""The engine's output. Times are seconds since 1970 in UTC."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

STATUSES = ("observed", "imputed", "replaced")
METHODS = ("count", "forecast", "neighbours", "smoother", "partial", "shared")
OUTCOMES = ("accepted", "late", "corrected", "duplicate", "missing", "held", "rejected")

# NaN stands for null. Every number is rounded already: publish it with the decimals of DECIMALS.
ESTIMATE = np.dtype(
    [
        ("time", "i8"),
        ("series", "i4"),  # a position in Engine.keys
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
    """Arrays of estimates, end to end. As bytes, since numpy would copy them field by field."""
    if len(parts) == 1:
        return parts[0]
    return np.concatenate([np.empty(0, np.uint8), *(part.view(np.uint8) for part in parts)]).view(ESTIMATE)


@dataclass(frozen=True)
class Outlook:
    """A series' coming hours, and the totals of the whole local days among them, as FORECAST rows."""

    hours: NDArray[np.void]
    days: NDArray[np.void]


AlarmKind = Literal["silent", "zeros", "stuck", "spike", "shift", "drift", "clock", "network"]
Severity = Literal["info", "warning", "critical"]


@dataclass(frozen=True)
class Alarm:
    """One episode. It is published again, with the same id and the next revision, when it changes or closes."""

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


@dataclass(frozen=True)
class Rejection:
    """A count or mark that the engine refused."""

    row: int | None  # its position in the batch; None for a mark, or a count held since an earlier batch
    station: str
    category: str | None
    time: int
    count: int | None
    reason: str


@dataclass(frozen=True)
class RefitReport:
    series: int
    seconds: float  # measured, so the one figure in an Output that differs between runs
    failure: str | None  # why the last good model stays


@dataclass
class Output:
    """What one call of the engine gave, each part in the order in which it arose."""

    estimates: NDArray[np.void] = field(default_factory=lambda: np.empty(0, ESTIMATE))
    alarms: list[Alarm] = field(default_factory=list)
    rejections: list[Rejection] = field(default_factory=list)
    refits: list[RefitReport] = field(default_factory=list)
    outcomes: dict[str, int] = field(default_factory=dict)  # counts by each of OUTCOMES
    marked_hours: int = 0  # of the station's history, that a mark covered
