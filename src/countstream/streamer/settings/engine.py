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
        description="Days of counts and estimates kept per series, for refits and the API.",
    )
    revision_days: int = Field(
        7, ge=1, le=28, description="The least days of hindsight after a gap, before its fills become final."
    )
    overdue_hours: int = Field(
        1, ge=1, le=168, description="A missing hour is imputed once the stream is this many hours past it."
    )
    silent_hours: int = Field(
        3, ge=1, le=2000, description="Hours without a count, beyond a station's usual delay, that raise `silent`."
    )
    impute_days: int = Field(
        90, ge=1, le=3000, description="Imputation stops after this many days, or as many as the series was counted."
    )
    doubt_days: int = Field(
        90,
        ge=1,
        le=3000,
        description="Zeros that last this many days, or `impute_days`, stand, and their alarm stays open.",
    )
    refit_days: int = Field(56, ge=1, le=365, description="Days between refits of a mature series.")
    replace_spikes: bool = Field(False, description="Replace the count of a `spike` instead of keeping it.")
    replace_shifts: bool = Field(False, description="Replace counts while a `shift` is open instead of keeping them.")
    max_series: int = Field(
        10_000, ge=1, le=1_000_000, description="Series per partition; counts of further ones are rejected."
    )

    @model_validator(mode="after")
    def _history_spans_a_gap(self) -> Self:
        if self.history_days < self.impute_days + 2 * self.revision_days + 14:
            raise ValueError("history_days must be at least impute_days + 2 x revision_days + 14")
        return self
