"""Describes the API's routes in OpenAPI 3.1, and serves that document and the messages' schemas.

The fields of bodies come from `schemas.py`, and the query parameters from the models in `queries.py`.
"""

from importlib.metadata import version

from aiohttp import web
from aiohttp.typedefs import Handler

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
    COMPONENTS,
    MESSAGES,
    TEXT,
    Schema,
    about,
    array_of,
    message_schema,
    page_schema,
    reference,
)
from countstream.streamer.web.write_routes import MAX_BODY_BYTES, MAX_MESSAGES

_FEED_MESSAGE: Schema = {
    "type": "object",
    "description": "With the setting `feed`: a message of that feed, with any number of counts.",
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
_ERRORS_OF_EVERY_ROUTE = ("401", "403", "429")


def _answer(description: str, schema: Schema, media_type: str = "application/json") -> Schema:
    return {"description": description, "content": {media_type: {"schema": schema}}}


def _errors(*statuses: str) -> Schema:
    def error(status: str) -> Schema:
        content = {"application/json": {"schema": reference("Error")}}
        if status == "400":
            content["text/plain"] = {"schema": about(TEXT, "For a URL or header over 8,190 bytes.")}
        return {"description": _ERRORS[status], "content": content}

    return {status: error(status) for status in sorted((*statuses, *_ERRORS_OF_EVERY_ROUTE))}


def _parameters(query: type[Query]) -> list[Schema]:
    parameters: list[Schema] = []
    for name, field in query.model_json_schema()["properties"].items():
        schema = field.get("anyOf", [field])[0]  # A parameter may be left out, but is never null.
        schema = {key: value for key, value in schema.items() if key not in ("title", "description")}
        example = {"example": field["examples"][0]} if "examples" in field else {}
        parameters.append(
            {"name": name, "in": "query", "description": field["description"], "schema": schema, **example}
        )
    return parameters


def _listing(name: str, summary: str, query: type[Query]) -> Schema:
    """Describe a GET route that lists things in pages."""
    content = {"application/json": {"schema": page_schema(name, summary)}}
    if "format" in query.model_fields:
        content["text/csv"] = {"schema": TEXT}
    headers = {MISSING_HEADER: {"description": "The partitions that the page lacks, if any.", "schema": TEXT}}
    page = {"description": "A page.", "content": content, "headers": headers}
    responses = {"200": page, **_errors("400", "404", "503")}
    operation = {"operationId": f"list_{name}s", "summary": summary, "parameters": _parameters(query)}
    return {"get": operation | {"responses": responses}}


def _change_feed() -> Schema:
    summary = "The estimates and alarms that have changed since a cursor, in every partition."
    responses = {"200": _answer("A page.", reference("Changes")), **_errors("400", "503")}
    operation = {"operationId": "list_changes", "summary": summary, "parameters": _parameters(ChangesQuery)}
    return {"get": operation | {"responses": responses}}


def _submission(name: str, summary: str, *others: Schema) -> Schema:
    """Describe a POST route that takes one or several messages."""
    message: Schema = {"anyOf": [reference(name.capitalize()), *others]} if others else reference(name.capitalize())
    content = {
        "application/json": {"schema": {"oneOf": [message, array_of(message)]}},
        "application/jsonl": {"schema": about(TEXT, "One message a line.")},
    }
    responses = {
        "200": _answer("The messages that are not listed as rejected are on disk.", reference("Receipt")),
        "202": _answer(
            "With Kafka: the messages that are not listed as rejected are in the topic.", reference("Receipt")
        ),
        **_errors("400", "408", "409", "413", "422", "503"),
    }
    body = {"required": True, "content": content}
    return {"post": {"operationId": f"send_{name}s", "summary": summary, "requestBody": body, "responses": responses}}


def _probe(name: str, summary: str) -> Schema:
    responses = {"200": _answer("Yes.", TEXT, "text/plain"), "503": _answer("No, and why.", TEXT, "text/plain")}
    return {"get": {"operationId": name, "summary": summary, "security": [], "responses": responses}}


def description() -> Schema:
    metrics = {"200": _answer("Prometheus's text format.", TEXT, "text/plain"), **_errors()}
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
            "/rejections": _listing(
                "rejection", "Rejections that came after the receipt, the latest first.", SeriesQuery
            ),
            "/counts": _submission(
                "count", "Send counts to an embedded daemon. Sending one twice is harmless.", _FEED_MESSAGE
            ),
            "/marks": _submission("mark", "Overrule, correct or retire hours, or erase a station.")
            | _listing("mark", "Marks that overlap the range, by station and in the order given.", RangeQuery),
            "/acknowledgements": _submission("acknowledgement", "Say that an open alarm is being taken care of."),
            "/healthz": _probe("health", "Whether the process works. If not, restart it."),
            "/readyz": _probe("readiness", "Whether it has its state and its broker."),
            "/metrics": {"get": {"operationId": "metrics", "summary": "The metrics.", "responses": metrics}},
        },
        "components": {"schemas": COMPONENTS, "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
    }


def description_routes() -> list[web.RouteDef]:
    def serve(document: Schema) -> Handler:
        async def handler(_: web.Request) -> web.Response:
            return web.json_response(document)

        return handler

    documents = {"/openapi.json": description(), **{f"/schemas/{name}.json": message_schema(name) for name in MESSAGES}}
    return [web.get(path, serve(document)) for path, document in documents.items()]
