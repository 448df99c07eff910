"""The settings that say how to read a file of counts, where its layout cannot be detected."""

import codecs
import re
from typing import Literal, NamedTuple

from pydantic import Field, field_validator

from countstream.streamer.contract.spelling import shown
from countstream.streamer.settings.fields import Group
from countstream.streamer.settings.zones_and_regions import check_timezone

FileValues = Literal["counts", "counts-without-zeros", "rates", "running-totals", "vehicles"]

_CONDITION = re.compile(r"([^=]+?) *(?:(!?=) *(.*)|([<>]=) *(-?\d+(?:\.\d+)?))")


class RowCondition(NamedTuple):
    """One condition of the setting `keep_rows`, such as `coverage>=95`."""

    column: str
    operator: str  # =, !=, >= or <=
    values: list[str]

    @classmethod
    def parse(cls, text: str) -> "RowCondition":
        if not (found := _CONDITION.fullmatch(text)) or found[1].endswith(("<", ">", "!")):
            raise ValueError(f"{shown(text)} is not a condition such as valid=true, status!=4|8 or coverage>=95")
        values = found[3] if found[2] else found[5]
        return cls(found[1], found[2] or found[4], [value.strip() for value in values.split("|")])


class ReadingSettings(Group):
    """Reading files, where detection is not enough"""

    station_columns: tuple[str, ...] = Field(
        (),
        description="The columns that together name the station. Here and below, give a column by its name, a "
        "pattern, or its number from 1.",
    )
    category_columns: tuple[str, ...] = Field(
        (), description="The columns that give the direction, lane or vehicle class."
    )
    time_columns: tuple[str, ...] = Field(
        (), description="The columns that together give the time: date and hour, or year, month, day, hour, minute."
    )
    count_columns: tuple[str, ...] = Field((), description="The columns that hold the counts.")
    keep_series: tuple[str, ...] = Field(
        (),
        description="Read only these stations or categories, given by name or pattern. They are taken to count "
        "different traffic, unless one is the sum of others.",
    )
    keep_rows: tuple[str, ...] = Field(
        (),
        description="Conditions that a row must meet to be read, such as valid=true, status!=4 or coverage>=95.",
    )
    file_values: FileValues | None = Field(
        None,
        description="What the rows of a file hold: counts, counts with the zeros left out, rates per hour, readings "
        "of a running total, or one vehicle or person each.",
    )
    station_name: str | None = Field(
        None,
        description="The name of the station in a file that has no station column. {file} stands for the name of the "
        "file.",
    )
    header_row: int | None = Field(
        None, ge=0, le=200, description="The number of the line that holds the column names, or 0 if there is none."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        None, description="The order of day, month and year in dates."
    )
    time_label: Literal["start", "end"] | None = Field(
        None, description="Whether a time is the start or the end of its interval."
    )
    interval_minutes: Literal[1, 2, 3, 5, 6, 10, 12, 15, 20, 30, 60] | None = Field(
        None, description="The minutes that one count covers."
    )
    day_start: int | None = Field(
        None,
        ge=0,
        le=23,
        description="The hour at which a day starts in the file. Earlier hours belong to the next date.",
    )
    file_timezone: str | None = Field(
        None,
        description="The time zone of times that have no offset, if it differs from the station's: UTC, for example.",
    )
    decimal_mark: Literal["point", "comma"] | None = Field(
        None, description="The decimal separator. The other of the two is taken to separate thousands."
    )
    missing_values: tuple[int, ...] = Field((), description="Numbers that stand for a missing count, such as 9999.")
    encoding: str | None = Field(None, description="The encoding of text that is not Unicode, such as cp1250.")

    @field_validator("keep_rows")
    @classmethod
    def _are_conditions(cls, texts: tuple[str, ...]) -> tuple[str, ...]:
        for text in texts:
            RowCondition.parse(text)
        return texts

    @field_validator("file_timezone")
    @classmethod
    def _file_timezone_exists(cls, name: str | None) -> str | None:
        return name and check_timezone(name)

    @field_validator("encoding")
    @classmethod
    def _is_a_text_encoding(cls, name: str | None) -> str | None:
        try:
            "\n".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f"unknown encoding {shown(name)}; try cp1252, cp1250, cp1251 or shift_jis") from None
        return name and codecs.lookup(name).name
