"""`GET /changes`: the change feed, put together from the pages of all partitions, wherever they run."""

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
from countstream.streamer.store.changed.epochs import Version
from countstream.streamer.store.changed.index import Changed, ChangeIndex
from countstream.streamer.web.backend import RequestError
from countstream.streamer.web.merged_pages import MISSING_HEADER
from countstream.streamer.web.queries import ChangesQuery, parse_query
from countstream.streamer.web.scatter_gather import Answers, Group, Question
from countstream.streamer.wire.outgoing import encode_alarm, encode_estimates

Number = Annotated[int, msgspec.Meta(ge=0)]
Time = Annotated[int, msgspec.Meta(ge=0, le=2 * LATEST_TIME)]


class Paging(msgspec.Struct, frozen=True, array_like=True):
    """A list of changes that takes several pages. It has the alarms by id, and then the estimates by key and time.

    Its bounds are fixed on its first page, so that it ends however fast new counts come.
    """

    until: Number  # It is for the commits up to this one.
    end: Time  # No series had an hour at or after this time then.
    alarm: str | None = ""  # This is the id of the next alarm, or None once all have been listed.
    key: SeriesKey = SeriesKey("", "")  # These two name the next estimate.
    time: Time = 0


class Position(msgspec.Struct, frozen=True, array_like=True):
    """Its sequence numbers are in this order: `since` <= `paging.until` <= `seen.sequence`."""

    seen: Version  # The last page was read from this state, so the client may hold values that are as new as that.
    since: Number  # The client has every change up to this commit, unless it needs `everything`.
    everything: bool = False  # It needs all that is kept, and `since` holds only for erasures.
    paging: Paging | None = None

    def __post_init__(self) -> None:
        if not self.since <= (self.paging.until if self.paging else self.since) <= self.seen.sequence:
            raise ValueError("the commits of a position are out of order")

    def starting_over(self) -> "Position":
        """The erasures that the client has been told of are not listed again."""
        return Position(self.seen, self.paging.until if self.paging else self.since, everything=True)


class Cursor(msgspec.Struct, frozen=True, array_like=True):
    """A poll takes the partitions in ascending order, each once."""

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
    erased: list[str]
    estimates: list[bytes]  # These and the alarms are JSON.
    alarms: list[bytes]
    position: Position  # This is where the client stands once it has the page.

    @property
    def size(self) -> int:
        return len(self.estimates) + len(self.alarms)


def change_page(engine: Engine, index: ChangeIndex, partition: int, given: Position | None, limit: int) -> ChangePage:
    position, now = _honoured(given, index), index.epochs.version
    until = position.paging.until if position.paging else now.sequence
    if position.everything:
        changed = Changed({key: [(0, LATEST_TIME)] for key in engine.keys}, engine.alarms())
    else:
        changed = index.changed(position.since, until)
    paging = position.paging or Paging(until, _end_of(changed, engine, position.everything))

    waiting = [alarm for alarm in changed.alarms if paging.alarm is not None and alarm.id >= paging.alarm]
    alarms = sorted(waiting, key=lambda alarm: alarm.id)[: limit + 1]
    room, following = limit - len(alarms), None
    rows = _first_rows(_stretches(engine, changed, paging), room + 1)
    if room < 0:
        following = replace(paging, alarm=alarms.pop().id)
    elif len(rows) > room:
        following = replace(paging, alarm=None, key=engine.keys[rows["series"][room]], time=int(rows["time"][room]))
    return ChangePage(
        erased=[] if position.paging else index.erased(position.since),
        estimates=encode_estimates(rows[:room], engine.keys)[1] if room > 0 and len(rows) else [],
        alarms=[encode_alarm(alarm, partition).value or b"" for alarm in alarms],
        position=replace(position, seen=now, paging=following) if following else Position(now, until),
    )


def _honoured(given: Position | None, index: ChangeIndex) -> Position:
    """Gives the client's position, or the beginning if the index cannot tell what has changed since."""
    if given is None or not index.epochs.has_passed(given.seen):
        return Position(index.epochs.version, 0, everything=True)
    return given if given.everything or index.knows_changes_after(given.since) else given.starting_over()


def _end_of(changed: Changed, engine: Engine, everything: bool) -> int:
    if everything:
        return int(engine.overview().last.max(initial=0)) + HOUR
    return max((spans[-1][1] for spans in changed.spans.values()), default=0)


def _stretches(engine: Engine, changed: Changed, paging: Paging) -> Iterator[NDArray[np.void]]:
    """Gives the estimates that are still to be listed, as they are now. A series that was dropped has none."""
    numbers = {key: series for series, key in enumerate(engine.keys)} if changed.spans else {}
    for key in sorted(key for key in changed.spans if key >= paging.key and key in numbers):
        resume = paging.time if key == paging.key else 0
        for start, end in changed.spans[key]:
            if (start := max(start, resume)) < (end := min(end, paging.end)):
                yield engine.estimates(numbers[key], start, end)


def _first_rows(stretches: Iterator[NDArray[np.void]], wanted: int) -> NDArray[np.void]:
    parts = []
    while wanted > 0 and (rows := next(stretches, None)) is not None:
        parts.append(rows[:wanted])
        wanted -= len(rows)
    return joined(parts)


class ChangeFeed:
    def __init__(self, group: Group) -> None:
        self._group = group
        self._question = Question(group, "changes", ChangesQuery, ChangePage, self._pages_here)

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/changes", self._answer), self._question.route()]

    async def _pages_here(self, query: ChangesQuery) -> dict[int, ChangePage | None]:
        """While one partition's list takes several pages, the others do no work."""
        cursor = self._cursor(query)
        current = cursor.positions.get(cursor.turn)

        def page(partition: int, engine: Engine, index: ChangeIndex) -> tuple[int, ChangePage | None]:
            if partition < cursor.turn or (partition > cursor.turn and current and current.paging):
                return partition, None
            return partition, change_page(engine, index, partition, cursor.positions.get(partition), query.limit)

        return dict(await self._group.backend.inspect_changes(page))

    async def _answer(self, request: web.Request) -> web.Response:
        query = parse_query(request, ChangesQuery)
        answers = await self._question.ask(request, query, self._group.everywhere())
        self._group.require_some(answers)
        cursor = self._cursor(query)
        pages, turn = _pages_that_fit(answers, cursor.turn, query.limit)
        positions = cursor.positions | {partition: page.position for partition, page in pages.items()}
        for partition in self._other_homes(pages) & positions.keys():
            positions[partition] = positions[partition].starting_over()
            turn = partition if turn is None else min(turn, partition)
        body = await asyncio.to_thread(
            _response_body, pages, Cursor(turn or 0, positions), turn is not None, answers.missing
        )
        headers = {MISSING_HEADER: ", ".join(map(str, answers.missing))} if answers.missing else {}
        return web.Response(body=body, content_type="application/json", headers=headers)

    def _cursor(self, query: ChangesQuery) -> Cursor:
        """A cursor may be from a deployment with more partitions, and it may be the turn of one that is not here."""
        cursor = Cursor.parse(query.since)
        return cursor if cursor.turn in self._group.everywhere() else Cursor(0, cursor.positions)

    def _other_homes(self, pages: dict[int, ChangePage]) -> set[int]:
        """Gives the partitions that have a station which another one has erased.

        The client is about to delete what they have sent of that station too, so they must send it again.
        """
        erasures = ((partition, station) for partition, page in pages.items() for station in page.erased)
        return {home for partition, station in erasures for home in self._group.backend.homes(station) - {partition}}


def _pages_that_fit(answers: Answers[ChangePage], turn: int, limit: int) -> tuple[dict[int, ChangePage], int | None]:
    """Also gives the partition with which the poll goes on, if any. One that is away waits for the next poll."""
    pages = dict[int, ChangePage]()
    for partition in sorted(heard for heard in answers.heard if heard >= turn):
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
            "missing_partitions": [{"partition": number, "reason": reason} for number, reason in missing.items()],
        }
    )
