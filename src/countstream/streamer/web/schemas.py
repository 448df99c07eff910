"""The JSON Schemas of all messages and of the API's answers. Every field is described here, and only here.

MESSAGES has the messages, which are the same in Kafka and over HTTP, and are served under /schemas/. COMPONENTS adds
the objects that only the API gives, for the OpenAPI document.
"""

from collections.abc import Callable
from typing import get_args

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
from countstream.streamer.contract.results import METHODS, OUTCOMES, STATUSES, AlarmKind, Severity

Schema = dict[str, object]
Describe = Callable[[Schema, str], Schema]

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


def array_of(items: Schema) -> Schema:
    return {"type": "array", "items": items}


class NotRequired(Schema):
    """The schema of a field that `record` does not list as required."""


def record(description: str, /, **fields: Schema) -> Schema:
    """Return the schema of an object. It allows other fields, which a sender or a later version may add."""
    required = [name for name, schema in fields.items() if not isinstance(schema, NotRequired)]
    return {"description": description, "type": "object", "properties": fields, "required": required}


def reference(name: str) -> Schema:
    return {"$ref": f"#/components/schemas/{name}"}


def _interval(of: str, percent: int, prefix: str = "", describe: Describe = about) -> dict[str, Schema]:
    """Return the fields `lower` and `upper` of an interval. `of` begins their descriptions, as "its" does."""
    return {
        f"{prefix}{end}": describe(AMOUNT, f"The {end} end of {of} {percent}% interval.") for end in ("lower", "upper")
    }


_DATE = TEXT | {"format": "date"}
_COORDINATES = {"latitude": DEGREES, "longitude": DEGREES}
_WHOLE_OR_TEXT: Schema = {"type": ["integer", "string", "null"], "minimum": 0, "pattern": r"^ *[0-9]+(\.0+)? *$"}
_COUNT = record(
    "A count of one station and category, for an hour or a part of one. It has `count`, `total` or `complete`.",
    station=NAME,
    category=NotRequired(or_null(NAME, "A direction, lane or vehicle class.") | {"default": DEFAULT_CATEGORY}),
    time=about(_ANY_TIME, "The start of the interval. Without an offset it is the station's local time."),
    count=NotRequired(
        about(_WHOLE_OR_TEXT | {"maximum": MAX_COUNT}, "A whole number, also as text. Null says that it is missing.")
    ),
    minutes=NotRequired(
        {
            "description": "The length of the interval, also as text. Without it, the series' own times show it.",
            "anyOf": [
                {"enum": [*INTERVALS, None]},
                TEXT | {"pattern": f"^ *({'|'.join(map(str, INTERVALS))})(\\.0+)? *$"},
            ],
        }
    ),
    covered_minutes=NotRequired(
        or_null(
            WHOLE | {"maximum": max(INTERVALS)},
            "The minutes that were counted, of an hour that was counted in part. With 0, only the total of several "
            "hours is known, and the count is this hour's share of it.",
        )
    ),
    total=NotRequired(
        about(_WHOLE_OR_TEXT | {"maximum": MAX_TOTAL}, "In place of `count`: a running total, at any `time`.")
    ),
    complete=NotRequired(
        {
            "description": "Send `true` in place of `count`, with `minutes`, when an interval is over. The station's "
            "categories that have sent no count for it then get 0.",
            "type": ["boolean", "null"],
        }
    ),
    place=NotRequired(
        {
            "description": "The station's name and position, for people. Any other form is ignored.",
            "properties": {"name": or_null(NAME, "For people."), **_COORDINATES},
        }
    ),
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
    """Return the rule that marks of these kinds must have these fields."""
    return {"if": {"properties": {"mark": {"enum": kinds}}}, "then": {"required": list(fields)}}


_MARK = record(
    "An operator's verdict on a range of hours, or the order to forget a station.",
    station=NAME,
    category=NotRequired(or_null(NAME, "Without it, every category of the station.")),
    mark={
        "description": "`faulty` fills the hours, `genuine` keeps their counts, `scale` multiplies them, `move` puts "
        "them at other hours, `retired` stops fills and alarms, and `clear` withdraws earlier marks. "
        "`erase` forgets the station, and has no category and no times.",
        "enum": list(get_args(MarkKind)),
    },
    start=NotRequired(about(_ANY_TIME, "The first hour. Without an offset it is the station's local time.")),
    end=NotRequired(
        or_null(_ANY_TIME, "The first hour after the range. Without it, the mark holds until it is cleared.")
    ),
    factor=NotRequired(
        or_null(NUMBER | {"minimum": MIN_FACTOR, "maximum": MAX_FACTOR}, "With `scale`: what to multiply by.")
    ),
    hours=NotRequired(
        or_null(
            {"type": "integer", "minimum": -MAX_MOVE_HOURS, "maximum": MAX_MOVE_HOURS, "not": {"const": 0}},
            "With `move`: how many hours later the counts belong, or earlier if it is negative.",
        )
    ),
    note=NotRequired(_NOTE),
    by=NotRequired(_BY),
    open=NotRequired(
        {
            "description": "Whether it has no end. Its `end` is then listed as 2200-01-01T00:00:00Z.",
            "type": "boolean",
            "readOnly": True,
        }
    ),
    entered=NotRequired(or_null(UTC_TIME, "When it first came. Null if it is from a file or an older version.")),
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
    alarm=about(NAME, "The alarm's id."),
    by=NotRequired(_BY),
    note=NotRequired(_NOTE),
) | {"examples": [{"alarm": "5d41402abc4b2a76b971", "by": "depot", "note": "A van goes on Monday"}]}

_ESTIMATE = record(
    "One hour of one station and category.",
    station=NAME,
    category=NAME,
    time=about(UTC_TIME, "The start of the hour."),
    observed=or_null(WHOLE, "The count as received; in a moved hour, the one that belongs there."),
    forecast=or_null(AMOUNT, "The expected count, from earlier hours only."),
    **_interval("the forecast's", 90, "forecast_", or_null),
    filtered=or_null(AMOUNT, "The Kalman-filtered intensity, given this hour too."),
    value=about(AMOUNT, "The count to use."),
    **_interval("the value's", 90),
    residual=or_null(NUMBER, "The standardised innovation."),
    trend=or_null(NUMBER, "The change of the level per week, as a share of the level."),
    revision=about(WHOLE, "Grows each time the hour is published again."),
    status={"enum": list(STATUSES), "description": "`replaced` is for a count judged faulty, scaled or moved."},
    method={"enum": list(METHODS), "description": "How the value was obtained."},
    final={"type": "boolean", "description": "Whether only a late or corrected count, or a mark, can still change it."},
)

_FORECAST = record(
    "A coming hour, or the total of a coming local day, of one station and category.",
    station=NAME,
    category=NAME,
    time=about(UTC_TIME, "The start of the hour or the day."),
    forecast=about(AMOUNT, "The expected count."),
    **_interval("its", 90, "forecast_"),
    date=NotRequired(about(_DATE, "Of a day, on the station's clock.")),
)

_ALARM = record(
    "One episode, published when it opens, changes and closes.",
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
    # These three are optional because a topic may still hold alarms of older versions.
    acknowledged=NotRequired({"type": "boolean", "description": "Whether somebody is taking care of it."}),
    acknowledged_by=NotRequired(or_null(TEXT, "Who acknowledged it.")),
    acknowledged_note=NotRequired(or_null(TEXT, "The acknowledgement's note.")),
)

_REJECTION = record(
    "A message from Kafka that was refused.",
    reason=TEXT,
    topic=TEXT,
    partition=WHOLE,
    offset=or_null(WHOLE, "Null for a count that was far in the future, and had waited since an earlier batch."),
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

_SERIES = record(
    "One category of a station.",
    category=NAME,
    first=or_null(UTC_TIME, "The earliest hour still kept."),
    last=or_null(UTC_TIME, "The latest hour with an estimate."),
    last_count=or_null(UTC_TIME, "The latest hour with a real count."),
    filled=or_null(AMOUNT, "The share of the last 7 days' estimates that are imputed or replaced."),
    trend=or_null(NUMBER, "As in an estimate."),
)
_STATION = record(
    "A station that has sent a count, with what the stations file says of it.",
    station=NAME,
    name=or_null(TEXT, "A name for people."),
    timezone=or_null(TEXT, "Such as Europe/Zurich."),
    holidays=or_null(TEXT, "Such as CH-ZH."),
    **_COORDINATES,
    road_type=or_null(TEXT, "Free text."),
    partition=WHOLE,
    series=array_of(_SERIES),
)
_LISTED_REJECTION = record(
    "A count or a mark that was refused after its sender had had an answer.",
    station=NAME,
    category=or_null(NAME, "Null for a mark on a whole station."),
    time=about(UTC_TIME, "The count's time, or the mark's start."),
    count=or_null(WHOLE, "Null for a missing count, and for a mark."),
    reason=TEXT,
    rejected=about(UTC_TIME, "When it was refused."),
)
_TOTAL = record(
    "The traffic of one local day, month or year. A month or a year adds up its whole days.",
    station=NAME,
    category=or_null(NAME, "Null for the whole station."),
    date=about(_DATE, "The period's first day, on the station's clock."),
    total=about(AMOUNT, "The sum of the hours' values."),
    **_interval("its", 95),
    imputed_share=about(AMOUNT, "The share of its hours that are filled."),
    suspect_share=about(AMOUNT, "The share of its hours whose counts are kept although they are suspect."),
    hours=about(WHOLE, "How many hours are in the total."),
    complete={"type": "boolean", "description": "Whether those are all the hours of the period."},
)
_RECEIPT = record(
    "What became of a request's messages.",
    received=about(WHOLE, "Messages in the body."),
    outcomes=record("Counts by outcome; those with none may be absent.", **dict.fromkeys(OUTCOMES, NotRequired(WHOLE))),
    rejected={
        "type": "array",
        "items": record("A message that was refused.", position=about(WHOLE, "From 0."), reason=TEXT),
    },
    marked_hours=NotRequired(
        or_null(WHOLE, "From /marks: the kept hours that the marks covered. Null with Kafka, where they apply later.")
    ),
)
_MISSING_PARTITIONS: Schema = {
    "description": "The partitions whose entries the page lacks. Always there with `scope=all`, else only if any are.",
    "type": "array",
    "items": record("A partition whose process does not answer.", partition=WHOLE, reason=TEXT),
}
_CHANGES = record(
    "A page of the change feed. It may repeat an estimate or an alarm.",
    erased={"description": "Stations to delete first, with their alarms.", "type": "array", "items": NAME},
    estimates=array_of(reference("Estimate")),
    alarms=array_of(reference("Alarm")),
    cursor=about(TEXT, "Give it as `since` in the next request."),
    more={"type": "boolean", "description": "Whether to ask again at once."},
    missing_partitions=about(_MISSING_PARTITIONS, "The partitions that are away. A later poll gets their changes."),
)

# The API lists rejections in another form than the topic has them, so its schema takes the place of the message's.
COMPONENTS = {name.capitalize(): schema for name, schema in MESSAGES.items()} | {
    "Station": _STATION,
    "Rejection": _LISTED_REJECTION,
    "Receipt": _RECEIPT,
    "Total": _TOTAL,
    "Changes": _CHANGES,
    "Error": record("A refusal.", error=TEXT),
}


def page_schema(name: str, description: str) -> Schema:
    """Return the schema of one page of a list, such as that of `/estimates` for the name "estimate"."""
    return record(
        description,
        **{f"{name}s": array_of(reference(name.capitalize()))},
        next=or_null(TEXT, "Path and query of the next page."),
        missing_partitions=NotRequired(_MISSING_PARTITIONS),
    )


def message_schema(name: str) -> Schema:
    """Return a message's schema as a document of its own."""
    return {"$schema": DIALECT, "title": name.capitalize(), **MESSAGES[name]}
