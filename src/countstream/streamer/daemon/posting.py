"""`countstream send --url`: posts counts to an embedded daemon over HTTP."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from http import HTTPStatus

import aiohttp
import msgspec
from yarl import URL

from countstream.streamer.contract.counts import Reported
from countstream.streamer.contract.errors import FatalError, InputError
from countstream.streamer.contract.stations import Place
from countstream.streamer.daemon.tasks import BackOff
from countstream.streamer.web.write_routes import MAX_BODY_BYTES
from countstream.streamer.wire.outgoing import encode_counts
from countstream.streamer.wire.place_field import with_places

CHUNK_COUNTS = 20_000
UNREACHABLE_SECONDS = 10  # how long to keep trying a daemon that has never answered
BUSY_SECONDS = 300  # and one that is starting, restarting or busy

_TRY_AGAIN = (HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.BAD_GATEWAY, HTTPStatus.SERVICE_UNAVAILABLE)


@dataclass
class Tally:
    outcomes: Counter[str] = field(default_factory=Counter)
    first_refusal: str | None = None


class _Rejected(msgspec.Struct):
    reason: str


class _Answer(msgspec.Struct):
    outcomes: dict[str, int] | None = None
    rejected: list[_Rejected] = []
    error: str | None = None


def counts_url(text: str) -> URL:
    """Make the URL to post to from the daemon's address, which may or may not include the path."""
    try:
        url = URL(text)
    except ValueError:
        url = URL()
    if url.scheme not in ("http", "https") or not url.host or url.user:
        raise InputError("--url: expected the daemon's address, such as http://127.0.0.1:8080")
    return url if url.name == "counts" else url / "counts"


async def post_counts(
    counts: Reported, places: Mapping[str, Place], url: URL, token: str | None, progress: Callable[[int], object]
) -> Tally:
    """Post the counts in chunks. A request of unknown outcome is simply repeated, since duplicates change nothing."""
    tally = Tally()
    headers = {"Content-Type": "application/x-ndjson"} | ({"Authorization": f"Bearer {token}"} if token else {})
    async with aiohttp.ClientSession(headers=headers) as session:
        start = 0
        while start < len(counts):
            chunk = counts[start : start + CHUNK_COUNTS]
            lines = with_places(encode_counts(chunk), chunk, places)
            del lines[MAX_BODY_BYTES // (max(map(len, lines)) + 1) :]
            answer = await _post(session, url, b"\n".join(lines), BUSY_SECONDS if start else UNREACHABLE_SECONDS)
            tally.outcomes.update(answer.outcomes)
            tally.first_refusal = tally.first_refusal or next((entry.reason for entry in answer.rejected), None)
            progress(len(lines))
            start += len(lines)
    return tally


async def _post(session: aiohttp.ClientSession, url: URL, body: bytes, patience: float) -> _Answer:
    started, back_off = time.monotonic(), BackOff()
    while True:
        try:
            async with session.post(url, data=body, allow_redirects=False) as response:
                answer = _read_answer(await response.read())
        except (aiohttp.ClientError, TimeoutError) as error:
            trouble = str(error) or "no answer in time"
        else:
            if answer.outcomes is not None:
                return answer
            trouble, patience = f"{response.status} {answer.error or response.reason}", BUSY_SECONDS
            if response.status not in _TRY_AGAIN:
                raise FatalError(f"{url} answered {trouble}")
        if time.monotonic() - started > patience:
            raise FatalError(f"cannot send to {url} ({trouble}): is `countstream serve` running there?")
        await asyncio.sleep(back_off.next_seconds())


def _read_answer(body: bytes) -> _Answer:
    try:
        return msgspec.json.decode(body, type=_Answer)
    except (msgspec.DecodeError, UnicodeDecodeError):  # a proxy's page, or not a daemon at all
        return _Answer()
