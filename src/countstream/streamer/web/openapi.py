"""The API's description in OpenAPI 3.1, and the routes that serve it and the messages' schemas."""

from importlib.metadata import version

from aiohttp import web
from aiohttp.typedefs import Handler

from countstream.streamer.contract.results import OUTCOMES
from countstream.streamer.web.merged_pages import MISSING_HEADER
from countstream.streamer.web.queries import (
    AlarmsQuery,
    ChangesQuery,
    EstimatesQuery,
    ForecastsQuery,
    PageQuery,
    Query,
    RangeQuery,
    SeriesQuery,
    TotalsQuery,
)
from countstream.streamer.web.schemas import (
    AMOUNT,
    DEGREES,
    MESSAGES,
    NAME,
    NUMBER,
    TEXT,
    UTC_TIME,
    WHOLE,
    Schema,
    about,
    message_schema,
    or_null,
    record,
)
from countstream.streamer.web.write_routes import MAX_BODY_BYTES, MAX_MESSAGES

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
    latitude=DEGREES,
    longitude=DEGREES,
    road_type=or_null(TEXT, "Free text."),
    partition=WHOLE,
    series={"type": "array", "items": _SERIES},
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
    date=about(TEXT | {"format": "date"}, "The period's first day, on the station's clock."),
    total=about(AMOUNT, "The sum of the hours' values."),
    lower=about(AMOUNT, "The lower end of its 95% interval."),
    upper=about(AMOUNT, "The upper end of its 95% interval."),
    imputed_share=about(AMOUNT, "The share of its hours that are filled."),
    suspect_share=about(AMOUNT, "The share of its hours whose counts stand although they are doubted."),
    hours=about(WHOLE, "How many hours are in the total."),
    complete={"type": "boolean", "description": "Whether those are all the hours of the period."},
)
_RECEIPT = record(
    "What became of a request's messages.",
    ("marked_hours",),
    received=about(WHOLE, "Messages in the body."),
    outcomes=record("Counts by outcome; those with none may be absent.", OUTCOMES, **dict.fromkeys(OUTCOMES, WHOLE)),
    rejected={
        "type": "array",
        "items": record("A message that was refused.", position=about(WHOLE, "From 0."), reason=TEXT),
    },
    marked_hours=or_null(
        WHOLE, "From /marks: the kept hours that the marks covered. Null with Kafka, where they apply later."
    ),
)
_OF_A_FEED = {
    "type": "object",
    "description": "With the setting `feed`: a message of that feed, with any number of counts.",
}
_MISSING = {
    "description": "The partitions whose entries the page lacks. Always there with `scope=all`, else only if any are.",
    "type": "array",
    "items": record("A partition whose process is away.", partition=WHOLE, reason=TEXT),
}
_ERRORS = {
    "400": "The query or the body cannot be read.",
    "401": "The token is missing or wrong.",
    "403": "The host name is unknown, or the write comes from another site or, with no token set, another machine.",
    "404": "There is no such station or category within the scope.",
    "408": "The body was too slow to arrive.",
    "409": "The daemon reads its counts from Kafka.",
    "413": f"The body has more than {MAX_BODY_BYTES} bytes or {MAX_MESSAGES} messages.",
    "422": "No message was taken. The fields of a receipt may be there too.",
    "429": "Too many requests are under way. See Retry-After.",
    "503": "The daemon is starting, stopping or cut off from its broker, or the station's process is away.",
}
_ANY_ERRORS = ("401", "403", "429")


def _ref(name: str) -> Schema:
    return {"$ref": f"#/components/schemas/{name}"}


def _answer(description: str, schema: Schema, media_type: str = "application/json") -> Schema:
    return {"description": description, "content": {media_type: {"schema": schema}}}


def _errors(*statuses: str) -> Schema:
    errors = {status: _answer(_ERRORS[status], _ref("Error")) for status in sorted((*statuses, *_ANY_ERRORS))}
    if "400" in errors:
        errors["400"]["content"]["text/plain"] = {"schema": about(TEXT, "For a URL or header over 8,190 bytes.")}
    return errors


def _parameters(query: type[Query]) -> list[Schema]:
    def parameter(name: str, field: Schema) -> Schema:
        schema = field.get("anyOf", [field])[0]  # a parameter is left out, never null
        schema = {key: value for key, value in schema.items() if key not in ("title", "description")}
        example = {"example": field["examples"][0]} if "examples" in field else {}
        return {"name": name, "in": "query", "description": field["description"], "schema": schema, **example}

    return [parameter(*entry) for entry in query.model_json_schema()["properties"].items()]


def _listing(name: str, summary: str, query: type[Query]) -> Schema:
    entries = {f"{name}s": {"type": "array", "items": _ref(name.capitalize())}}
    rest = {"next": or_null(TEXT, "Path and query of the next page."), "missing_partitions": _MISSING}
    page = _answer("A page.", record(summary, ("missing_partitions",), **entries, **rest))
    page["headers"] = {MISSING_HEADER: {"description": "The partitions that the page lacks, if any.", "schema": TEXT}}
    if "format" in query.model_fields:
        page["content"]["text/csv"] = {"schema": TEXT}
    responses = {"200": page, **_errors("400", "404", "503")}
    operation = {"operationId": f"list_{name}s", "summary": summary, "parameters": _parameters(query)}
    return {"get": operation | {"responses": responses}}


def _change_feed() -> Schema:
    summary = "The estimates and alarms that have changed since a cursor, in every partition."
    responses = {"200": _answer("A page.", _ref("Changes")), **_errors("400", "503")}
    operation = {"operationId": "list_changes", "summary": summary, "parameters": _parameters(ChangesQuery)}
    return {"get": operation | {"responses": responses}}


def _changes() -> Schema:
    return record(
        "A page of the change feed. It may repeat an estimate or an alarm.",
        erased={"description": "Stations to delete first, with their alarms.", "type": "array", "items": NAME},
        estimates={"type": "array", "items": _ref("Estimate")},
        alarms={"type": "array", "items": _ref("Alarm")},
        cursor=about(TEXT, "Give it as `since` in the next request."),
        more={"type": "boolean", "description": "Whether to ask again at once."},
        missing_partitions=about(_MISSING, "The partitions that are away. A later poll gets their changes."),
    )


def _submission(name: str, summary: str, *others: Schema) -> Schema:
    message = {"anyOf": [_ref(name.capitalize()), *others]} if others else _ref(name.capitalize())
    content = {
        "application/json": {"schema": {"oneOf": [message, {"type": "array", "items": message}]}},
        "application/jsonl": {"schema": about(TEXT, "One message a line.")},
    }
    responses = {
        "200": _answer("The messages that are not listed as rejected are on disk.", _ref("Receipt")),
        "202": _answer("With Kafka: the messages that are not listed as rejected are in the topic.", _ref("Receipt")),
        **_errors("400", "408", "409", "413", "422", "503"),
    }
    body = {"required": True, "content": content}
    return {"post": {"operationId": f"send_{name}s", "summary": summary, "requestBody": body, "responses": responses}}


def _probe(name: str, summary: str) -> Schema:
    responses = {"200": _answer("Yes.", TEXT, "text/plain"), "503": _answer("No, and why.", TEXT, "text/plain")}
    return {"get": {"operationId": name, "summary": summary, "security": [], "responses": responses}}


def description() -> Schema:
    metrics = {"200": _answer("Prometheus's text format.", TEXT, "text/plain"), **_errors()}
    schemas = {name.capitalize(): MESSAGES[name] for name in MESSAGES}
    # The API lists rejections in another form than the topic has them.
    schemas |= {"Station": _STATION, "Rejection": _LISTED_REJECTION, "Receipt": _RECEIPT}
    schemas |= {"Total": _TOTAL, "Changes": _changes()}
    schemas |= {"Error": record("A refusal.", error=TEXT)}
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "countstream",
            "version": version("countstream"),
            "description": "With `station` or `scope=all`, any process answers for all. All under /ui/ is private.",
        },
        "security": [{}, {"token": []}],
        "paths": {
            "/stations": _listing("station", "Stations, in order of their identifiers.", PageQuery),
            "/estimates": _listing("estimate", "Latest revisions, by station, category and time.", EstimatesQuery),
            "/totals": _listing("total", "Days, months or years, by station, category and date.", TotalsQuery),
            "/changes": _change_feed(),
            "/alarms": _listing("alarm", "Alarms that overlap the range, the latest raised first.", AlarmsQuery),
            "/forecasts": _listing("forecast", "Coming hours or days, by station, category and time.", ForecastsQuery),
            "/rejections": _listing("rejection", "What no receipt told of, the latest first.", SeriesQuery),
            "/counts": _submission(
                "count", "Send counts to an embedded daemon. Sending one twice is harmless.", _OF_A_FEED
            ),
            "/marks": _submission("mark", "Overrule, correct or retire hours, or erase a station.")
            | _listing("mark", "Marks that overlap the range, by station and in the order given.", RangeQuery),
            "/acknowledgements": _submission("acknowledgement", "Say that an open alarm is being taken care of."),
            "/healthz": _probe("health", "Whether the process works. If not, restart it."),
            "/readyz": _probe("readiness", "Whether it has its state and its broker."),
            "/metrics": {"get": {"operationId": "metrics", "summary": "The metrics.", "responses": metrics}},
        },
        "components": {"schemas": schemas, "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
    }


def description_routes() -> list[web.RouteDef]:
    def serve(document: Schema) -> Handler:
        async def handler(_: web.Request) -> web.Response:
            return web.json_response(document)

        return handler

    documents = {"/openapi.json": description(), **{f"/schemas/{name}.json": message_schema(name) for name in MESSAGES}}
    return [web.get(path, serve(document)) for path, document in documents.items()]
