"""Settings as keyword arguments. They are listed here so that editors and type checkers know them."""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import tzinfo
from inspect import currentframe
from os import PathLike
from pathlib import Path
from typing import Literal, TypedDict

from countstream.streamer.contract.errors import InputError
from countstream.streamer.settings import Settings
from countstream.streamer.settings.loading import settings_from_keywords
from countstream.streamer.settings.reading import FileValues

FilePath = str | PathLike[str]


class EngineKeywords(TypedDict, total=False):
    holiday_categories: Sequence[str]
    days_off: FilePath | None
    stations: FilePath | None
    history_days: int
    revision_days: int
    overdue_hours: int
    silent_hours: int
    impute_days: int
    doubt_days: int
    refit_days: int
    replace_spikes: bool
    replace_shifts: bool
    max_series: int


class ReadingKeywords(TypedDict, total=False):
    stations: FilePath | None
    station_columns: Sequence[str]
    category_columns: Sequence[str]
    time_columns: Sequence[str]
    count_columns: Sequence[str]
    keep_series: Sequence[str]
    keep_rows: Sequence[str]
    file_values: FileValues | None
    station_name: str | None
    header_row: int | None
    date_order: Literal["dmy", "mdy", "ymd"] | None
    time_label: Literal["start", "end"] | None
    interval_minutes: int | None
    day_start: int | None
    file_timezone: str | None
    decimal_mark: Literal["point", "comma"] | None
    missing_values: Sequence[int]
    encoding: str | None


def settings_of(keywords: Mapping[str, object], others: Mapping[str, object], **named: object) -> Settings:
    """Check the `named` settings and the `keywords`, which must be among the `others` that the function takes."""
    given = {key: str(value) if isinstance(value, tzinfo) else value for key, value in {**keywords, **named}.items()}
    return settings_from_keywords(given, [*named, *others])


def path_of(path: FilePath) -> Path:
    """No shell has expanded a leading ~, and pandas and polars do so themselves."""
    return Path(path).expanduser()


def with_keywords(message: str) -> str:
    """Messages name settings by their flags, such as --date-order, for which Python has the keyword date_order."""

    def keyword(flag: re.Match[str]) -> str:
        name = flag[1].replace("-", "_")
        return name if name in Settings.model_fields else flag[0]

    return re.sub(r"(?<![\w-])--([a-z][a-z-]+)", keyword, message)


@contextmanager
def errors_with_keywords() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(with_keywords(str(error))) from None


def warn(message: str) -> None:
    """The warning points at the line of the user's program that called countstream."""
    frame, level = currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("countstream."):
        frame, level = frame.f_back, level + 1
    warnings.warn(with_keywords(message), stacklevel=level)
