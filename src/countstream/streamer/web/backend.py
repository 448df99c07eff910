"""The interface through which the HTTP server uses the daemon, and the errors that become HTTP statuses."""

from collections.abc import Awaitable, Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import Literal, NamedTuple, Protocol, TypeVar

from countstream.streamer.contract.results import ListedRejection
from countstream.streamer.contract.stations import Stations
from countstream.streamer.engine.engine import Engine
from countstream.streamer.settings.web import Address
from countstream.streamer.store.change_index import ChangeIndex

T = TypeVar("T")

# Takes the ids of alarms, and returns the partition of each one that is open, whichever process has it.
AlarmFinder = Callable[[Collection[str]], Awaitable[Mapping[str, int]]]


class RequestError(Exception):
    """A request that is refused, with the reason for its sender."""

    def __init__(self, reason: str, status: HTTPStatus = HTTPStatus.BAD_REQUEST) -> None:
        super().__init__(reason)
        self.status = status


class UnavailableError(RuntimeError):
    """The daemon cannot do this now, but may later: it is starting, stopping, or cut off from its broker (503)."""


class WrongModeError(RuntimeError):
    """The daemon never does this in its mode, such as taking counts over HTTP while it reads Kafka (409)."""


class Refusal(NamedTuple):
    """A message that was refused, and why."""

    position: int  # of the message among those submitted, from 0
    reason: str


@dataclass(frozen=True)
class Receipt:
    """What became of the messages of one request."""

    outcomes: dict[str, int] = field(default_factory=dict)  # counts by each of OUTCOMES
    refusals: list[Refusal] = field(default_factory=list)  # of messages of any kind, in order of position
    marked_hours: int | None = None  # the stored hours that the marks covered; None if they have yet to apply


class Partitions(NamedTuple):
    owned: list[int]  # those that this process runs, in ascending order
    total: int


class Backend(Protocol):
    """What the daemon offers to the server. All members are called on the event loop, so none may block."""

    @property
    def mode(self) -> Literal["embedded", "kafka"]: ...

    @property
    def version(self) -> int:
        """A number that grows with each commit, and whenever a partition is gained or lost."""

    @property
    def stations(self) -> Stations:
        """The stations' calendars, names and coordinates, from the settings, the state and the counts so far."""

    async def rejections(self) -> dict[int, list[ListedRejection]]:
        """Return each running partition's latest rejections that came too late for a receipt."""

    async def inspect(self, look: Callable[[int, Engine], T]) -> list[T]:
        """SeriesRows `look(partition, engine)` for each live partition, in ascending order and off the event loop.

        It sees committed state only and must change nothing. Whatever it raises is raised here.
        """

    async def inspect_changes(self, look: Callable[[int, Engine, ChangeIndex], T]) -> list[T]:
        """This is like `inspect`, and `look` is also given the index of what the partition's commits have changed."""

    async def submit(self, messages: Sequence[bytes], find_alarms: AlarmFinder | None = None) -> Receipt:
        """Take counts, marks and acknowledgements, each one JSON object that nobody has checked yet.

        Embedded, this returns once they are durable. With Kafka it takes no counts (WrongModeError), and returns once
        each message is in the input topic, in the partition of its station or of the alarm that `find_alarms` finds.
        Raises UnavailableError if they cannot be taken now.
        """

    async def full_fits(self, station: str) -> list[dict[str, object]]:
        """Return the published summary of the latest scheduled full model of each of a station's series."""

    def partitions(self) -> Partitions: ...

    def peers(self) -> Mapping[int, Address]:
        """Return the address of the owner of each partition that runs elsewhere. It may be a second out of date."""

    def homes(self, station: str) -> set[int]:
        """Return the partitions, in any process, that are known to have the station."""

    def health(self) -> str | None:
        """Return the reason why the process should be restarted, or None if it is healthy."""

    def readiness(self) -> str | None:
        """Return the reason why the process is not ready yet, or None if it is."""

    def metrics(self) -> bytes:
        """Return the metrics in Prometheus's text format."""
