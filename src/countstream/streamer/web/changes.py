"""`GET /changes`: the feed of the estimates, alarms and erasures that have changed since a client's last request.

The client's opaque `Cursor` holds its `Position` in each partition. `change_page` makes one partition's page from its
index of changes. `ChangeFeed` gathers those pages from all processes, and takes the partitions in turn.
"""

import asyncio
import base64
from collections.abc import Iterator
from typing import Annotated

import msgspec
import numpy as np
from aiohttp import web
from msgspec.structs import replace
from numpy.typing import NDArray

from countstream.streamer.contract.counts import HOUR, SeriesKey
from countstream.streamer.contract.limits import LATEST_TIME
from countstream.streamer.contract.results import joined
from countstream.streamer.engine.engine import Engine
from countstream.streamer.store.change_index import Changed, ChangeIndex, Version
from countstream.streamer.web.backend import RequestError
from countstream.streamer.web.merged_pages import missing_entries, missing_header
from countstream.streamer.web.queries import ChangesQuery, parse_query
from countstream.streamer.web.scatter_gather import Answers, Group, ScatterGather
from countstream.streamer.wire.outgoing import encode_alarm, encode_estimates

Number = Annotated[int, msgspec.Meta(ge=0)]
Time = Annotated[int, msgspec.Meta(ge=0, le=2 * LATEST_TIME)]


class Paging(msgspec.Struct, frozen=True, array_like=True):
    """How far a client has come in a list of changes that takes several pages.

    The list has the alarms by id, and then the estimates by key and time. Its bounds are fixed on its first page, so
    that it ends however fast new counts come.
    """

    until: Number  # the last commit whose changes are in the list
    end: Time  # No series had an hour at or after this time when the list was begun.
    alarm: str | None = ""  # This is the id of the next alarm, or None once all have been listed.
    key: SeriesKey = SeriesKey("", "")  # These two name the next estimate.
    time: Time = 0


class Position(msgspec.Struct, frozen=True, array_like=True):
    """How far a client has read one partition.

    Its commits are in this order: `since` <= `paging.until` <= `seen.sequence`.
    """

    seen: Version  # The last page was read from this state, so the client may hold values that are as new as that.
    since: Number  # The client has every change up to this commit, unless it needs `everything`.
    everything: bool = False  # It needs all that is kept, and `since` holds only for erasures.
    paging: Paging | None = None

    def __post_init__(self) -> None:
        if not self.since <= (self.paging.until if self.paging else self.since) <= self.seen.sequence:
            raise ValueError("the commits of a position are out of order")

    def starting_over(self) -> "Position":
        """Return a position from which everything is sent again, except the erasures that the client already has."""
        return Position(self.seen, self.paging.until if self.paging else self.since, everything=True)


class Cursor(msgspec.Struct, frozen=True, array_like=True):
    """A client's positions in all partitions. One poll, of one or more pages, visits each in ascending order."""

    turn: Number  # The partitions before this one have had their turn in this poll.
    positions: dict[Number, Position]  # A partition that has none is read from the beginning.

    @classmethod
    def parse(cls, text: str) -> "Cursor":
        if not text:
            return cls(0, {})
        try:
            packed = base64.b64decode(text + "=" * (-len(text) % 4), altchars=b"-_", validate=True)
            return msgspec.msgpack.decode(packed, type=cls)
        except (ValueError, msgspec.DecodeError, RecursionError):
            raise RequestError("since is not a cursor that this route gave; leave it out to start again") from None

    def text(self) -> str:
        return base64.urlsafe_b64encode(msgspec.msgpack.encode(self)).decode().rstrip("=")


class ChangePage(msgspec.Struct):
    """One partition's part of an answer."""

    erased: list[str]
    estimates: list[bytes]  # These and the alarms are JSON.
    alarms: list[bytes]
    position: Position  # This is where the client stands once it has the page.

    @property
    def size(self) -> int:
        return len(self.estimates) + len(self.alarms)


def change_page(engine: Engine, index: ChangeIndex, partition: int, given: Position | None, limit: int) -> ChangePage:
    """Return up to `limit` changes of one partition, from the client's position on."""
    position, now = _usable_position(given, index), index.epochs.version
    until = position.paging.until if position.paging else now.sequence
    if position.everything:
        changed = Changed({key: [(0, LATEST_TIME)] for key in engine.keys}, engine.alarms())
    else:
        changed = index.changed(position.since, until)
    paging = position.paging or Paging(until, _end_of(changed, engine, position.everything))

    waiting = [alarm for alarm in changed.alarms if paging.alarm is not None and alarm.id >= paging.alarm]
    alarms = sorted(waiting, key=lambda alarm: alarm.id)[: limit + 1]
    rows_left, following = limit - len(alarms), None
    rows = _first_rows(_changed_estimates(engine, changed, paging), rows_left + 1)
    if rows_left < 0:
        following = replace(paging, alarm=alarms.pop().id)
    elif len(rows) > rows_left:
        following = replace(
            paging, alarm=None, key=engine.keys[rows["series"][rows_left]], time=int(rows["time"][rows_left])
        )
    return ChangePage(
        erased=[] if position.paging else index.erased(position.since),
        estimates=encode_estimates(rows[:rows_left], engine.keys)[1] if rows_left > 0 and len(rows) else [],
        alarms=[encode_alarm(alarm, partition).value or b"" for alarm in alarms],
        position=replace(position, seen=now, paging=following) if following else Position(now, until),
    )


def _usable_position(given: Position | None, index: ChangeIndex) -> Position:
    """Return the client's position, or the beginning if the index cannot tell what has changed since then."""
    if given is None or not index.epochs.has_passed(given.seen):
        return Position(index.epochs.version, 0, everything=True)
    return given if given.everything or index.knows_changes_after(given.since) else given.starting_over()


def _end_of(changed: Changed, engine: Engine, everything: bool) -> int:
    if everything:
        return int(engine.overview().last.max(initial=0)) + HOUR
    return max((spans[-1][1] for spans in changed.spans.values()), default=0)


def _changed_estimates(engine: Engine, changed: Changed, paging: Paging) -> Iterator[NDArray[np.void]]:
    """Yield the current values of the estimates that are still to be listed. A dropped series has none."""
    numbers = {key: series for series, key in enumerate(engine.keys)} if changed.spans else {}
    for key in sorted(key for key in changed.spans if key >= paging.key and key in numbers):
        resume = paging.time if key == paging.key else 0
        for start, end in changed.spans[key]:
            if (start := max(start, resume)) < (end := min(end, paging.end)):
                yield engine.estimates(numbers[key], start, end)


def _first_rows(estimates: Iterator[NDArray[np.void]], wanted: int) -> NDArray[np.void]:
    parts = []
    while wanted > 0 and (rows := next(estimates, None)) is not None:
        parts.append(rows[:wanted])
        wanted -= len(rows)
    return joined(parts)


class ChangeFeed:
    def __init__(self, group: Group) -> None:
        self._group = group
        self._gather = ScatterGather(group, "changes", ChangesQuery, ChangePage, self._pages_here)

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/changes", self._answer), self._gather.route()]

    async def _pages_here(self, query: ChangesQuery) -> dict[int, ChangePage | None]:
        """Make this process's pages. While one partition's list takes several pages, the others are skipped."""
        cursor = self._cursor(query)
        current = cursor.positions.get(cursor.turn)

        def page(partition: int, engine: Engine, index: ChangeIndex) -> tuple[int, ChangePage | None]:
            if partition < cursor.turn or (partition > cursor.turn and current and current.paging):
                return partition, None
            return partition, change_page(engine, index, partition, cursor.positions.get(partition), query.limit)

        return dict(await self._group.backend.inspect_changes(page))

    async def _answer(self, request: web.Request) -> web.Response:
        query = parse_query(request, ChangesQuery)
        answers = await self._gather.ask(request, query, self._group.all_partitions())
        self._group.require_some(answers)
        cursor = self._cursor(query)
        pages, turn = _pages_that_fit(answers, cursor.turn, query.limit)
        positions = cursor.positions | {partition: page.position for partition, page in pages.items()}
        for partition in self._partitions_to_resend(pages) & positions.keys():
            positions[partition] = positions[partition].starting_over()
            turn = partition if turn is None else min(turn, partition)
        body = await asyncio.to_thread(
            _response_body, pages, Cursor(turn or 0, positions), turn is not None, answers.missing
        )
        return web.Response(body=body, content_type="application/json", headers=missing_header(answers.missing))

    def _cursor(self, query: ChangesQuery) -> Cursor:
        """Parse the cursor. It may come from a deployment with more partitions, so its turn may no longer exist."""
        cursor = Cursor.parse(query.since)
        return cursor if cursor.turn in self._group.all_partitions() else Cursor(0, cursor.positions)

    def _partitions_to_resend(self, pages: dict[int, ChangePage]) -> set[int]:
        """Find the partitions that have a station which another partition has erased.

        The client is about to delete what they have sent of that station too, so they must send it again.
        """
        erasures = ((partition, station) for partition, page in pages.items() for station in page.erased)
        return {home for partition, station in erasures for home in self._group.backend.homes(station) - {partition}}


def _pages_that_fit(answers: Answers[ChangePage], turn: int, limit: int) -> tuple[dict[int, ChangePage], int | None]:
    """Take the partitions' pages in turn while they fit, and return the partition to go on with, if any.

    A partition that did not answer is skipped until the next poll.
    """
    pages = dict[int, ChangePage]()
    for partition in sorted(number for number in answers.answered if number >= turn):
        page = answers.parts.get(partition)
        if page is None or page.size > limit:
            return pages, partition
        pages[partition], limit = page, limit - page.size
        if page.position.paging is not None:
            return pages, partition
    return pages, None


def _response_body(pages: dict[int, ChangePage], cursor: Cursor, more: bool, missing: dict[int, str]) -> bytes:
    return msgspec.json.encode(
        {
            "erased": sorted({station for page in pages.values() for station in page.erased}),
            "estimates": [msgspec.Raw(estimate) for page in pages.values() for estimate in page.estimates],
            "alarms": [msgspec.Raw(alarm) for page in pages.values() for alarm in page.alarms],
            "cursor": cursor.text(),
            "more": more,
            "missing_partitions": missing_entries(missing),
        }
    )
