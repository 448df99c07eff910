"""Checks and converts the arguments of the Python interface: settings given as keywords, paths, and marks.

The keywords are listed in typed dicts, so that editors and type checkers know them. A mark is converted to the message
that the daemon would receive, and is then checked in the same way.
"""

import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date, tzinfo
from inspect import currentframe
from os import PathLike
from pathlib import Path
from typing import Literal, TypeAlias, TypedDict

import msgspec
import numpy as np

from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.spelling import nearest, shown
from countstream.streamer.contract.stations import Stations
from countstream.streamer.python.frames import AnyFrame, is_frame, is_null, name_of, records_of
from countstream.streamer.replay.marks import COLUMNS, MarksFile, read_marks
from countstream.streamer.settings import Settings
from countstream.streamer.settings.loading import settings_from_keywords
from countstream.streamer.settings.reading import FileValues

FilePath = str | PathLike[str]

Marks: TypeAlias = "Iterable[Mapping[str, object]] | AnyFrame | FilePath"

# GET /marks adds these fields. They are allowed, so that its response can be passed in as it is.
_LISTED_FIELDS = ("open", "entered")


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


def settings_of(keywords: Mapping[str, object], allowed: Mapping[str, object], **named: object) -> Settings:
    """Build checked settings from keyword arguments.

    `named` are the caller's explicit parameters. `keywords` are its further ones, whose names must be in `allowed`.
    """
    given = {key: str(value) if isinstance(value, tzinfo) else value for key, value in {**keywords, **named}.items()}
    return settings_from_keywords(given, [*named, *allowed])


def path_of(path: FilePath) -> Path:
    """Convert to a Path and expand a leading ~, as pandas and polars do."""
    return Path(path).expanduser()


def with_keywords(message: str) -> str:
    """Replace the command-line flags in a message by their Python keywords, such as --date-order by date_order."""

    def keyword(flag: re.Match[str]) -> str:
        name = flag[1].replace("-", "_")
        return name if name in Settings.model_fields else flag[0]

    return re.sub(r"(?<![\w-])--([a-z][a-z-]+)", keyword, message)


@contextmanager
def errors_with_keywords() -> Iterator[None]:
    """Reword any InputError that is raised inside, so that it names keywords and not flags."""
    try:
        yield
    except InputError as error:
        raise InputError(with_keywords(str(error))) from None


def warn(message: str) -> None:
    """Issue a warning that points at the line of the user's program that called countstream."""
    frame, level = currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("countstream."):
        frame, level = frame.f_back, level + 1
    warnings.warn(with_keywords(message), stacklevel=level)


def marks_in(marks: Marks, stations: Stations) -> MarksFile:
    """Read marks and acknowledgements from a file, a frame or a list of dicts."""
    if isinstance(marks, str | PathLike):
        return read_marks(path_of(marks), stations, date_order=None)
    found = MarksFile([], [])
    for position, fields in enumerate(records_of(marks) if is_frame(marks) else marks):
        if not isinstance(fields, Mapping):
            raise TypeError("marks must be a list of dicts, a frame, or the path of a file")
        add_mark(found, fields, stations, f"marks[{position}]")
    return found


def add_mark(found: MarksFile, fields: Mapping[str, object], stations: Stations, origin: str) -> None:
    """Check one mark or acknowledgement, and add it to `found`. Errors begin with `origin`.

    A message may carry extra fields of its sender's, but here an unknown field is refused as a likely typo.
    """
    for name in fields:
        if name not in (*COLUMNS, *_LISTED_FIELDS):
            raise InputError(f"{origin}: unknown field {shown(name)}; did you mean {nearest(str(name), COLUMNS)}?")
    given = {name: _json_value(name, value) for name, value in fields.items() if not is_null(value) and value != ""}
    if "mark" not in given and "alarm" not in given:
        raise InputError(f"{origin}: the field mark is missing, or for an acknowledgement the field alarm")
    found.add(msgspec.json.encode(given, enc_hook=str), stations, origin)


def _json_value(name: str, value: object) -> object:
    if isinstance(value, np.datetime64):
        return str(value.astype("datetime64[us]"))
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, date):
        return value.isoformat()
    return name_of(value) if name in ("station", "category") else value
