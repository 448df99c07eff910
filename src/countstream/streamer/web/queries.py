"""The API's query parameters as pydantic models, from which the OpenAPI document is also made, and list cursors."""

import base64
import re
from typing import TYPE_CHECKING, Literal, TypeVar

import msgspec
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from countstream.streamer.contract.counts import SeriesKey
from countstream.streamer.contract.limits import EARLIEST_TIME, LATEST_TIME, MAX_NAME_CHARACTERS
from countstream.streamer.contract.results import AlarmKind, Severity
from countstream.streamer.offline.options import Period
from countstream.streamer.web.backend import RequestError
from countstream.streamer.wire.fields import parse_time

if TYPE_CHECKING:  # A replay's report uses these models too, and aiohttp takes a quarter of a second to import.
    from aiohttp import web

DEFAULT_PAGE = 1000
MAX_PAGE = 10_000
MAX_ESTIMATES_PAGE = 100_000  # more hours than the longest history, so that one series fits one CSV file
MAX_FORECAST_DAYS = 28
FORECAST_SERIES_PER_PAGE = 100  # Each takes milliseconds, during which its partition takes no counts.

_DATE = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)
_PLUS_AS_SPACE = re.compile(r"(?<=:\d\d) (?=\d\d(:?\d\d)?$)", re.ASCII)

Position = TypeVar("Position")


class Query(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class PageQuery(Query):
    station: str | None = Field(None, max_length=MAX_NAME_CHARACTERS, description="Only this station.")
    limit: int = Field(DEFAULT_PAGE, ge=1, le=MAX_PAGE, description="The most entries on a page.")
    cursor: str | None = Field(None, description="Where to go on. Follow `next` rather than making one.")
    scope: Literal["process", "all"] | None = Field(
        None, description="This process's partitions, or those of all. By default `all` with `station`, else `process`."
    )

    @property
    def page_size(self) -> int:
        return self.limit

    def covers(self, key: SeriesKey) -> bool:
        return self.station in (None, key.station)


class SeriesQuery(PageQuery):
    category: str | None = Field(None, max_length=MAX_NAME_CHARACTERS, description="Only this category.")

    def covers(self, key: SeriesKey) -> bool:
        return super().covers(key) and self.category in (None, key.category)


class RangeQuery(SeriesQuery):
    start: str | None = Field(
        None,
        description="From this time or date. Without an offset it is local time.",
        examples=["2024-05-01T10:00:00Z"],
    )
    end: str | None = Field(None, description="Up to, but not including, this one.", examples=["2024-06-01"])

    def span(self, timezone: str | None) -> tuple[int, int]:
        start = EARLIEST_TIME if self.start is None else _time("start", self.start, timezone)
        end = LATEST_TIME if self.end is None else _time("end", self.end, timezone)
        if end < start:
            raise RequestError("end is before start")
        return start, end


class RowsQuery(SeriesQuery):
    limit: int = Field(DEFAULT_PAGE, ge=1, le=MAX_ESTIMATES_PAGE, description="The most entries on a page.")
    format: Literal["json", "csv"] = Field("json", description="With CSV, the next page is in the Link header.")


class EstimatesQuery(RowsQuery, RangeQuery):
    pass


class TotalsQuery(RowsQuery, RangeQuery):
    period: Period = Field("day", description="Days, months or years, on the station's clock.")


class ChangesQuery(Query):
    since: str = Field("", description="The `cursor` of the last answer. Without it, everything is listed.")
    limit: int = Field(
        DEFAULT_PAGE, ge=1, le=MAX_ESTIMATES_PAGE, description="The most estimates and alarms on a page."
    )


class ForecastsQuery(RowsQuery):
    days: int = Field(7, ge=1, le=MAX_FORECAST_DAYS, description="How far to look past the latest hour that is due.")
    period: Literal["hour", "day"] = Field("hour", description="Hours, or the totals of whole local days.")

    @property
    def page_size(self) -> int:
        return min(self.limit, FORECAST_SERIES_PER_PAGE * self.days * (24 if self.period == "hour" else 1))


class AlarmsQuery(RangeQuery):
    open: bool | None = Field(None, description="Only open alarms, or only closed ones.")
    kind: AlarmKind | None = Field(None, description="Only this kind.")
    severity: Severity | None = Field(None, description="Only this severity.")


Q = TypeVar("Q", bound=Query)


def parse_query(request: "web.Request", model: type[Q]) -> Q:
    """Check a request's parameters. An unknown or repeated one is refused, since ignoring it would mislead."""
    given = dict(request.query)
    for name in given:
        if name not in model.model_fields:
            raise RequestError(f"unknown parameter {name!r}; there are {', '.join(model.model_fields)}")
        if len(request.query.getall(name)) > 1:
            raise RequestError(f"{name} is given more than once")
    try:
        return model.model_validate(given)
    except ValidationError as error:
        first = error.errors()[0]
        raise RequestError(f"{first['loc'][0]}: {first['msg'].replace('Input should', 'should')}") from None


def encode_cursor(position: object) -> str:
    return base64.urlsafe_b64encode(msgspec.json.encode(position)).decode().rstrip("=")


def decode_cursor(cursor: str | None, first: Position) -> Position:
    """Decode a cursor into a named tuple of the same type as `first`. Without a cursor, return `first`."""
    if cursor is None:
        return first
    try:
        return msgspec.json.decode(base64.urlsafe_b64decode(cursor + "=="), type=type(first))
    except (ValueError, msgspec.DecodeError, RecursionError):
        raise RequestError("cursor is not one that this route gave; leave it out to start again") from None


def _time(name: str, text: str, timezone: str | None) -> int:
    text = f"{text}T00:00" if _DATE.fullmatch(text) else _PLUS_AS_SPACE.sub("+", text)  # as in a URL typed by hand
    try:
        return parse_time(name, text, timezone or "UTC")
    except ValueError as error:
        raise RequestError(str(error)) from None
