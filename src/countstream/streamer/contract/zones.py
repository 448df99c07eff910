"""Time zone rules. They come from the `tzdata` package alone, since the system and polars may have other versions."""

from bisect import bisect_left
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cache
from importlib.resources import files
from itertools import pairwise
from zoneinfo import ZoneInfo

FIRST_YEAR, LAST_YEAR = 1970, 2101  # of every calendar
PROBE_SECONDS = 4 * 86_400  # no zone has kept an offset for less than six days


@dataclass(frozen=True)
class Clock:
    """A time zone's rules as numbers.

    `offsets[i]` applies until the UTC time `changes[i]`, and the last offset applies ever after.
    """

    changes: tuple[int, ...] = ()
    offsets: tuple[int, ...] = (0,)  # seconds ahead of UTC


@cache
def zone_names() -> frozenset[str]:
    return frozenset(files("tzdata").joinpath("zones").read_text().split()) - {"Factory"}


@cache
def zone_info(timezone: str | None) -> ZoneInfo:
    """Load a zone from `tzdata`. Use this instead of `ZoneInfo(timezone)`. None stands for UTC."""
    name = timezone or "UTC"
    if name not in zone_names():
        raise ValueError(f"unknown time zone {name!r}")
    with files("tzdata").joinpath(f"zoneinfo/{name}").open("rb") as file:
        return ZoneInfo.from_file(file, key=name)


@cache
def clock_of(timezone: str | None) -> Clock:
    """Find a zone's changes of offset. zoneinfo does not list them, so this samples the offset and bisects."""
    if timezone in (None, "UTC"):
        return Clock()
    zone = zone_info(timezone)

    def offset(time: int) -> int:
        return int((datetime.fromtimestamp(time, zone).utcoffset() or timedelta()).total_seconds())

    start, end = (int(datetime(year, 1, 1, tzinfo=UTC).timestamp()) for year in (FIRST_YEAR, LAST_YEAR + 1))
    probes = [(time, offset(time)) for time in range(start + PROBE_SECONDS, end + PROBE_SECONDS, PROBE_SECONDS)]
    changes = [
        early + bisect_left(range(early, late), True, key=lambda time: offset(time) == after)
        for (early, before), (late, after) in pairwise(probes)
        if before != after
    ]
    return Clock(tuple(changes), (probes[0][1], *map(offset, changes)))
