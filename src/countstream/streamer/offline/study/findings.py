"""What a study of one series found. These are also the records of the JSON output."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import msgspec

from countstream.kernels.arrays import Floats, Integers
from countstream.streamer.offline.regression.diagnostics import Subset

FORMAT = 1
SHARED_DIAGNOSTICS = ("fit_error", "residual_spread", "residual_lag_1", "residual_lag_24", "residual_lag_168")


@dataclass(frozen=True)
class Effect:
    """A coefficient on the scale of the log mean, with its 95% interval."""

    name: str
    term: str
    estimate: float
    standard_error: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Estimate:
    """The change of the log mean for one unit of a covariate, with its 95% interval."""

    estimate: float
    standard_error: float
    lower: float
    upper: float


@dataclass(frozen=True)
class CovariateEffect:
    name: str
    between_days: Estimate | None = None  # of a unit more in every hour of a day
    within_day: Estimate | None = None  # of a unit more in one hour than in the rest of its day
    problem: str | None = None  # why there is no effect between days


@dataclass(frozen=True)
class Figure:
    value: float
    standard_error: float | None = None


@dataclass(frozen=True)
class Quote:
    """A figure as counted and as fitted, with the 95% interval of the fit. NaN if nothing was counted."""

    counted: float
    fitted: float
    lower: float
    upper: float


@dataclass(frozen=True)
class DailyTotal(Quote):
    day_type: str


@dataclass(frozen=True)
class HourlyMean(Quote):
    days: str  # "working" or "off"
    hour: int


@dataclass(frozen=True)
class Growth(Quote):
    """The change from the year before, as a share of it."""

    year: int


@dataclass(frozen=True)
class ModelFindings:
    model: str
    failure: str | None = None  # why there is nothing else
    warnings: tuple[str, ...] = ()  # where it contradicts the counts, or disagrees with the GLM
    daily_totals: list[DailyTotal] = field(default_factory=list)
    hourly_profile: list[HourlyMean] = field(default_factory=list)
    growth: list[Growth] = field(default_factory=list)
    coefficients: list[Effect] = field(default_factory=list)
    parameters: dict[str, Figure] = field(default_factory=dict)
    diagnostics: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class InfluentialDay:
    date: str
    count: float
    expected: float  # from the other days
    leverage: float
    studentised: float
    cooks_distance: float


@dataclass(frozen=True)
class SeriesFindings:
    station: str
    category: str
    first_day: str
    last_day: str
    counted_hours: int
    missing_hours: int
    faulty_hours: int  # marked, or of a stuck or dead counter, and left out
    terms: tuple[str, ...]
    term_selection: list[Subset]  # the forward path, from no term to all
    influential_days: list[InfluentialDay]
    covariate_effects: list[CovariateEffect]
    models: list[ModelFindings]


class ModelCurves(NamedTuple):
    """A model's hours, thinned out for drawing."""

    daily: Floats  # fitted totals
    counts: Floats
    fitted: Floats
    residuals: Floats
    quantiles: Floats  # of all the residuals, at the normal scores of NORMAL_SCORES
    autocorrelation: Floats


class Study(NamedTuple):
    findings: SeriesFindings
    days: Integers
    daily: Floats  # counted totals
    references: dict[str, str]  # by factor, its level without a coefficient
    curves: dict[str, ModelCurves]  # by model


def as_document(**content: object) -> dict[str, Any]:
    """Plain values with the format's version, where a number that is not finite has become None."""
    document: dict[str, Any] = msgspec.json.decode(msgspec.json.encode({"format": FORMAT, **content}))
    return document
