"""The POST routes /counts, /marks and /acknowledgements.

They split a body into messages and hand those to the daemon, which checks their content.
"""

import asyncio
import codecs
from collections.abc import Collection
from functools import partial
from http import HTTPStatus

import msgspec
from aiohttp import web

from countstream.streamer.web.backend import RequestError, UnavailableError
from countstream.streamer.web.queries import Query
from countstream.streamer.web.scatter_gather import Group, ScatterGather
from countstream.streamer.wire.framing import split_messages
from countstream.streamer.wire.marks import KINDS
from countstream.streamer.wire.native import KindFields, parse_kind_fields
from countstream.streamer.wire.outgoing import engine_id


class WriteRoutes:
    def __init__(self, group: Group) -> None:
        self._group = group
        self._backend = group.backend
        self._open_alarms = ScatterGather(group, "open-alarms", Query, set[str], self._open_alarms_here)

    def routes(self) -> list[web.RouteDef]:
        return [
            web.post("/counts", self._take_counts),
            web.post("/marks", self._take_marks),
            web.post("/acknowledgements", self._take_acknowledgements),
            self._open_alarms.route(),
        ]

    async def _take_counts(self, request: web.Request) -> web.Response:
        return await self._submit(request, await read_messages(request))

    async def _take_marks(self, request: web.Request) -> web.Response:
        messages = await read_messages(request)
        for position, fields in enumerate(map(_fields_of, messages)):
            if fields and fields.mark is None:
                raise RequestError(
                    f'message {position} has no "mark", which is one of {", ".join(KINDS)}; '
                    "counts go to /counts, and acknowledgements to /acknowledgements",
                    HTTPStatus.UNPROCESSABLE_ENTITY,
                )
        return await self._submit(request, messages, marks=True)

    async def _take_acknowledgements(self, request: web.Request) -> web.Response:
        messages = await read_messages(request)
        for position, fields in enumerate(map(_fields_of, messages)):
            if fields and (not fields.alarm or fields.time or fields.mark is not None):
                raise RequestError(
                    f'message {position} must have "alarm", the id of an open alarm, and no "time" or "mark"; '
                    "counts go to /counts, and marks to /marks",
                    HTTPStatus.UNPROCESSABLE_ENTITY,
                )
        return await self._submit(request, messages)

    async def _submit(self, request: web.Request, messages: list[bytes], *, marks: bool = False) -> web.Response:
        """Submit the messages. A bad one does not stop the others, so the answer is an error only if all were bad."""
        receipt = await self._backend.submit(messages, partial(self._find_alarms, request))
        answer: dict[str, object] = {
            "received": len(messages),
            "outcomes": receipt.outcomes,
            "rejected": [refusal._asdict() for refusal in receipt.refusals],
        }
        if marks:
            answer["marked_hours"] = receipt.marked_hours
        # A feed's message may be refused for one of its counts, and the others taken.
        taken = any(counts for outcome, counts in receipt.outcomes.items() if outcome != "rejected")
        if messages and len(receipt.refusals) >= len(messages) and not taken:
            error = {"error": receipt.refusals[0].reason}
            return web.json_response(error | answer, status=HTTPStatus.UNPROCESSABLE_ENTITY)
        return web.json_response(answer, status=HTTPStatus.ACCEPTED if self._backend.mode == "kafka" else HTTPStatus.OK)

    async def _find_alarms(self, request: web.Request, ids: Collection[str]) -> dict[str, int]:
        """Find the partition of each open alarm.

        If one is not found while a partition is unreachable, it may be there. So the request fails as unavailable.
        """
        answers = await self._open_alarms.ask(request, Query(), self._group.all_partitions())
        found = {
            alarm: partition
            for partition, open_ids in answers.parts.items()
            for alarm in ids
            if engine_id(alarm, partition) in open_ids  # A published id may have the partition's number added.
        }
        if answers.missing and not found.keys() >= set(ids):
            raise UnavailableError(
                f"an alarm is in no partition that can be reached now ({answers.describe_missing()})"
            )
        return found

    async def _open_alarms_here(self, _: Query) -> dict[int, set[str]]:
        return await self._group.inspect(lambda _, engine: {alarm.id for alarm in engine.open_alarms()})


def _fields_of(message: bytes) -> KindFields | None:
    """Return the fields that show a message's kind, or None if it is malformed, which the daemon will report."""
    try:
        return parse_kind_fields(message)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return None


MAX_BODY_BYTES = 8 * 2**20  # after any Content-Encoding is undone
MAX_MESSAGES = 50_000
BODY_SECONDS = 60


async def read_messages(request: web.Request) -> list[bytes]:
    """Read a request's body and split it into messages. Content-Type is ignored, so that a bare `curl -d` works."""
    too_large = RequestError(
        f"a body may hold {MAX_BODY_BYTES:,} bytes: send several", HTTPStatus.REQUEST_ENTITY_TOO_LARGE
    )
    if (request.content_length or 0) > MAX_BODY_BYTES:
        raise too_large
    try:
        async with asyncio.timeout(BODY_SECONDS):
            body = await request.read()
    except web.HTTPRequestEntityTooLarge:
        raise too_large from None
    except TimeoutError:
        raise RequestError(f"the body took over {BODY_SECONDS} s to arrive", HTTPStatus.REQUEST_TIMEOUT) from None
    except (web.RequestPayloadError, ConnectionError):
        raise RequestError("the body is cut short, or does not match its Content-Encoding") from None
    return await asyncio.to_thread(_messages_in, body)


def _messages_in(body: bytes) -> list[bytes]:
    if not body.removeprefix(codecs.BOM_UTF8).strip():
        raise RequestError("the body is empty: send a JSON object, an array of them, or JSON Lines")
    try:
        messages = split_messages(body, MAX_MESSAGES + 1)
    except ValueError as error:
        raise RequestError(f"the body is {error}") from None
    if len(messages) > MAX_MESSAGES:
        raise RequestError(
            f"a body may hold {MAX_MESSAGES:,} messages: send several", HTTPStatus.REQUEST_ENTITY_TOO_LARGE
        )
    return messages
