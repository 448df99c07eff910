"""The records that hold the results of `fit`. Their field names are the keys of fit.json."""

from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec

from countstream.kernels.arrays import Floats, Integers
from countstream.streamer.offline.regression.diagnostics import Subset

FORMAT = 1  # the version of the JSON document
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
    between_days: Estimate | None = None  # the effect of one unit more in every hour of a day
    within_day: Estimate | None = None  # the effect of one unit more in one hour than in the rest of its day
    problem: str | None = None  # why there is no effect between days


@dataclass(frozen=True)
class Figure:
    """A model's parameter, with its standard error if the method gives one."""

    value: float
    standard_error: float | None = None


@dataclass(frozen=True)
class CountedAndFitted:
    """A quantity as counted and as fitted, with the 95% interval of the fitted one. NaN if nothing was counted."""

    counted: float
    fitted: float
    lower: float
    upper: float


@dataclass(frozen=True)
class DailyTotal(CountedAndFitted):
    day_type: str


@dataclass(frozen=True)
class HourlyMean(CountedAndFitted):
    days: str  # "working" or "off"
    hour: int


@dataclass(frozen=True)
class Growth(CountedAndFitted):
    """The relative change from the year before."""

    year: int


@dataclass(frozen=True)
class ModelFindings:
    model: str
    failure: str | None = None  # why the model could not be fitted; the other fields are then empty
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
    expected: float  # the total that the other days predict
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
    faulty_hours: int  # left out, because they were marked or came from a stuck or dead counter
    terms: tuple[str, ...]
    term_selection: list[Subset]  # the path of forward selection, from no term to all
    influential_days: list[InfluentialDay]
    covariate_effects: list[CovariateEffect]
    models: list[ModelFindings]


class ModelCurves(NamedTuple):
    """What the report plots for one model. `counts`, `fitted` and `residuals` are a random sample of the hours."""

    daily: Floats  # fitted totals
    counts: Floats
    fitted: Floats
    residuals: Floats
    quantiles: Floats  # the quantiles of all the residuals that correspond to NORMAL_SCORES
    autocorrelation: Floats  # the residuals' autocorrelation, by lag in hours


class Study(NamedTuple):
    """The findings for one series, and the further data that the report's plots need."""

    findings: SeriesFindings
    days: Integers
    daily: Floats  # counted totals
    references: dict[str, str]  # by factor, its reference level, which has no coefficient
    curves: dict[str, ModelCurves]  # by model


def as_document(**content: object) -> dict[str, object]:
    """Convert to plain JSON values and add the format's version. A number that is not finite becomes None."""
    document: dict[str, object] = msgspec.json.decode(msgspec.json.encode({"format": FORMAT, **content}))
    return document
