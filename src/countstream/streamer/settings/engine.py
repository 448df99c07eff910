"""The settings of the engine: how much history it keeps, when it fills gaps, and when it raises alarms."""

from typing import Self

from pydantic import Field, model_validator

from countstream.streamer.settings.fields import Group

LONGEST_HISTORY_DAYS = 4000


class EngineSettings(Group):
    """The estimator"""

    history_days: int = Field(
        735,
        ge=120,
        le=LONGEST_HISTORY_DAYS,
        description="How many days of counts and estimates are kept for each series. Refits and the API use them.",
    )
    revision_days: int = Field(
        7, ge=1, le=28, description="The fills of a gap become final no sooner than this many days after it has ended."
    )
    overdue_hours: int = Field(
        1,
        ge=1,
        le=168,
        description="A missing hour is filled once the counts of other stations are this many hours past it.",
    )
    silent_hours: int = Field(
        3,
        ge=1,
        le=2000,
        description="A `silent` alarm opens when a station has sent nothing for this many hours beyond its usual "
        "delay.",
    )
    impute_days: int = Field(
        90,
        ge=1,
        le=3000,
        description="A gap is filled for at most this many days, and for no longer than the series had been counted.",
    )
    doubt_days: int = Field(
        90,
        ge=1,
        le=3000,
        description="A run of zeros that lasts this many days, or `impute_days`, is kept as counted instead of being "
        "filled. Its alarm stays open.",
    )
    refit_days: int = Field(
        56,
        ge=1,
        le=365,
        description="The days between two refits of a series' model, once the series has a long history.",
    )
    replace_spikes: bool = Field(
        False, description="Replace a count that raises a `spike` alarm with an estimate, instead of keeping it."
    )
    replace_shifts: bool = Field(
        False, description="Replace counts with estimates while a `shift` alarm is open, instead of keeping them."
    )
    max_series: int = Field(
        10_000,
        ge=1,
        le=1_000_000,
        description="The most series that one partition takes. Counts of further series are rejected.",
    )

    @model_validator(mode="after")
    def _history_spans_a_gap(self) -> Self:
        if self.history_days < self.impute_days + 2 * self.revision_days + 14:
            raise ValueError("history_days must be at least impute_days + 2 x revision_days + 14")
        return self
