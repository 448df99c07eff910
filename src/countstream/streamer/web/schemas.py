"""JSON Schemas of the messages, which are the same in Kafka and over HTTP."""

from typing import Any, get_args

from countstream.streamer.contract.counts import DEFAULT_CATEGORY, INTERVALS, MarkKind
from countstream.streamer.contract.limits import (
    MAX_BY_CHARACTERS,
    MAX_COUNT,
    MAX_FACTOR,
    MAX_MOVE_HOURS,
    MAX_NAME_CHARACTERS,
    MAX_NOTE_CHARACTERS,
    MAX_TOTAL,
    MIN_FACTOR,
)
from countstream.streamer.contract.results import METHODS, STATUSES, AlarmKind, Severity

Schema = dict[str, Any]

DIALECT = "https://json-schema.org/draft/2020-12/schema"
NAME: Schema = {"type": "string", "minLength": 1, "maxLength": MAX_NAME_CHARACTERS}
TEXT: Schema = {"type": "string"}
NUMBER: Schema = {"type": "number"}
AMOUNT: Schema = {"type": "number", "minimum": 0}
WHOLE: Schema = {"type": "integer", "minimum": 0}
DEGREES: Schema = {"type": ["number", "null"], "description": "In degrees."}
UTC_TIME: Schema = {"type": "string", "format": "date-time"}
_ANY_TIME: Schema = {
    "type": "string",
    "pattern": r"^[0-9]{4}-[0-9]{2}-[0-9]{2}[Tt ][0-9]{2}:[0-9]{2}(:00(\.0+)?)?([Zz]|[+-][0-9]{2}(:?[0-9]{2})?)?$",
}


def about(schema: Schema, description: str) -> Schema:
    return schema | {"description": description}


def or_null(schema: Schema, description: str) -> Schema:
    return about(schema | {"type": [schema["type"], "null"]}, description)


def record(description: str, optional: tuple[str, ...] = (), /, **fields: Schema) -> Schema:
    """Other fields stay allowed: senders may add their own, and a later version may add some."""
    required = [name for name in fields if name not in optional]
    return {"description": description, "type": "object", "properties": fields, "required": required}


_WHOLE_OR_TEXT: Schema = {"type": ["integer", "string", "null"], "minimum": 0, "pattern": r"^ *[0-9]+(\.0+)? *$"}
_COUNT = record(
    "A count of one station and category, for an hour or a part of one. It has `count`, `total` or `complete`.",
    ("category", "count", "minutes", "covered_minutes", "total", "complete", "place"),
    station=NAME,
    category=or_null(NAME, "A direction, lane or vehicle class.") | {"default": DEFAULT_CATEGORY},
    time=about(_ANY_TIME, "The start of the interval. Without an offset it is the station's local time."),
    count=about(_WHOLE_OR_TEXT | {"maximum": MAX_COUNT}, "A whole number, also as text. Null says that it is missing."),
    minutes={
        "description": "The length of the interval, also as text. Without it, the series' own times show it.",
        "anyOf": [{"enum": [*INTERVALS, None]}, TEXT | {"pattern": f"^ *({'|'.join(map(str, INTERVALS))})(\\.0+)? *$"}],
    },
    covered_minutes=or_null(
        WHOLE | {"maximum": max(INTERVALS)},
        "Of an hour that was counted in part. With 0, the count is the hour's share of a total for several.",
    ),
    total=about(_WHOLE_OR_TEXT | {"maximum": MAX_TOTAL}, "In place of `count`: a running total, at any `time`."),
    complete={
        "description": "In place of `count`, with `minutes`: categories that have sent no count had no traffic.",
        "type": ["boolean", "null"],
    },
    place={
        "description": "The station's name and position, for people. Any other form is ignored.",
        "properties": {"name": or_null(NAME, "For people."), "latitude": DEGREES, "longitude": DEGREES},
    },
) | {
    "anyOf": [
        {"required": ["count"]},
        {"required": ["total"]},
        {"required": ["complete", "minutes"], "properties": {"complete": {"const": True}}},
    ],
    "examples": [{"station": "0150", "time": "2024-05-01T10:00:00Z", "count": 412}],
}

_NOTE = or_null(TEXT | {"maxLength": MAX_NOTE_CHARACTERS}, "Why, as plain text.")
_BY = or_null(TEXT | {"maxLength": MAX_BY_CHARACTERS}, "Who gave it, as plain text.")


def _kind_needs(kinds: list[str], *fields: str) -> Schema:
    return {"if": {"properties": {"mark": {"enum": kinds}}}, "then": {"required": list(fields)}}


_MARK = record(
    "An operator's verdict on a range of hours, or the order to forget a station.",
    ("category", "start", "end", "factor", "hours", "note", "by", "open", "entered"),
    station=NAME,
    category=or_null(NAME, "Without it, every category of the station."),
    mark={
        "description": "`faulty` fills the hours, `genuine` keeps their counts, `scale` multiplies them, `move` puts "
        "them at other hours, `retired` stops fills and alarms, and `clear` withdraws earlier marks. "
        "`erase` forgets the station, and has no category and no times.",
        "enum": list(get_args(MarkKind)),
    },
    start=about(_ANY_TIME, "The first hour. Without an offset it is the station's local time."),
    end=or_null(_ANY_TIME, "The first hour after the range. Without it, the mark holds until it is cleared."),
    factor=or_null(NUMBER | {"minimum": MIN_FACTOR, "maximum": MAX_FACTOR}, "With `scale`: what to multiply by."),
    hours=or_null(
        {"type": "integer", "minimum": -MAX_MOVE_HOURS, "maximum": MAX_MOVE_HOURS, "not": {"const": 0}},
        "With `move`: how many hours later the counts belong, or earlier if it is negative.",
    ),
    note=_NOTE,
    by=_BY,
    open={
        "description": "Whether it has no end. Its `end` is then listed as 2200-01-01T00:00:00Z.",
        "type": "boolean",
        "readOnly": True,
    },
    entered=or_null(UTC_TIME, "When it first came. Null if it is from a file or an older version."),
) | {
    "allOf": [
        _kind_needs([kind for kind in get_args(MarkKind) if kind != "erase"], "start"),
        _kind_needs(["scale"], "factor"),
        _kind_needs(["move"], "hours"),
    ],
    "examples": [{"station": "0150", "mark": "faulty", "start": "2024-05-01T10:00Z", "end": "2024-05-01T16:00Z"}],
}

_ACKNOWLEDGEMENT = record(
    "Somebody has seen an open alarm, and is taking care of it.",
    ("by", "note"),
    alarm=about(NAME, "The alarm's id."),
    by=_BY,
    note=_NOTE,
) | {"examples": [{"alarm": "5d41402abc4b2a76b971", "by": "depot", "note": "A van goes on Monday"}]}

_ESTIMATE = record(
    "One hour of one station and category.",
    station=NAME,
    category=NAME,
    time=about(UTC_TIME, "The start of the hour."),
    observed=or_null(WHOLE, "The count as received; in a moved hour, the one that belongs there."),
    forecast=or_null(AMOUNT, "The expected count, from earlier hours only."),
    forecast_lower=or_null(AMOUNT, "The lower end of the forecast's 90% interval."),
    forecast_upper=or_null(AMOUNT, "The upper end of the forecast's 90% interval."),
    filtered=or_null(AMOUNT, "The Kalman-filtered intensity, given this hour too."),
    value=about(AMOUNT, "The count to use."),
    lower=about(AMOUNT, "The lower end of the value's 90% interval."),
    upper=about(AMOUNT, "The upper end of the value's 90% interval."),
    residual=or_null(NUMBER, "The standardised innovation."),
    trend=or_null(NUMBER, "The change of the level per week, as a share of the level."),
    revision=about(WHOLE, "Grows each time the hour is published again."),
    status={"enum": list(STATUSES), "description": "`replaced` is for a count judged faulty, scaled or moved."},
    method={"enum": list(METHODS), "description": "How the value was obtained."},
    final={"type": "boolean", "description": "Whether only a late or corrected count, or a mark, can still change it."},
)

_FORECAST = record(
    "A coming hour, or the total of a coming local day, of one station and category.",
    ("date",),
    station=NAME,
    category=NAME,
    time=about(UTC_TIME, "The start of the hour or the day."),
    forecast=about(AMOUNT, "The expected count."),
    forecast_lower=about(AMOUNT, "The lower end of its 90% interval."),
    forecast_upper=about(AMOUNT, "The upper end of its 90% interval."),
    date=about(TEXT | {"format": "date"}, "Of a day, on the station's clock."),
)

_ALARM = record(
    "One episode, published when it opens, changes and closes.",
    ("acknowledged", "acknowledged_by", "acknowledged_note"),  # A topic may still hold alarms of older versions.
    id=TEXT,
    station=or_null(NAME, "Null for the network."),
    category=or_null(NAME, "Null for the whole station."),
    kind={"enum": list(get_args(AlarmKind))},
    severity={"enum": list(get_args(Severity))},
    start=about(UTC_TIME, "The first hour of the episode."),
    end=or_null(UTC_TIME, "The first hour after it; null while it is open."),
    raised=about(UTC_TIME, "The hour that triggered it."),
    message=about(TEXT, "What happened, and what to check."),
    revision=about(WHOLE, "Grows each time the alarm is published again."),
    acknowledged={"type": "boolean", "description": "Whether somebody is taking care of it."},
    acknowledged_by=or_null(TEXT, "Who acknowledged it."),
    acknowledged_note=or_null(TEXT, "The acknowledgement's note."),
)

_REJECTION = record(
    "A message from Kafka that was refused.",
    reason=TEXT,
    topic=TEXT,
    partition=WHOLE,
    offset=or_null(WHOLE, "Null for a count that had been held back since an earlier batch."),
    key=or_null(TEXT, "The beginning of the message's key."),
    message=or_null(TEXT, "The beginning of the message."),
)

MESSAGES = {
    "count": _COUNT,
    "mark": _MARK,
    "acknowledgement": _ACKNOWLEDGEMENT,
    "estimate": _ESTIMATE,
    "alarm": _ALARM,
    "forecast": _FORECAST,
    "rejection": _REJECTION,
}


def message_schema(name: str) -> Schema:
    return {"$schema": DIALECT, "title": name.capitalize(), **MESSAGES[name]}
