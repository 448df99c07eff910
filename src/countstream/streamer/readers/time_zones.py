"""Converts a file's local times to UTC, through the hours that daylight saving skips and repeats.

It also refuses a file that states another offset than the station's zone has.
"""

import re
import time
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from countstream.streamer.contract.calendar import utc_seconds
from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.limits import EARLIEST_TIME, LATEST_TIME, MAX_FUTURE_SECONDS
from countstream.streamer.contract.spelling import shown
from countstream.streamer.readers.cells import NO_SERIES, Cells
from countstream.streamer.readers.layout.roles import Layout
from countstream.streamer.readers.timeline import LOCAL, Timeline
from countstream.streamer.tables.clocks import HOUR_MINUTES, parse_point
from countstream.streamer.tables.report import Report, amount, clock_text, several
from countstream.streamer.tables.table import Mask, Table, Values
from countstream.streamer.tables.vocabulary import folded

Minutes = NDArray[np.int32]  # since 1970

_NEVER = np.iinfo(np.int32).min

MOST_OFFSETS = 8  # A column with more distinct texts than this does not hold offsets.

_ZONE = r"(?:time[ _]?zone|tz|zeitzone|fuseau(?: horaire)?|zona horaria|tijdzone|(?:utc|gmt|tz)[ _]?offset)"
_SHIFT = r"[+-]\d\d?(?::?\d\d)?"
_OFFSET = rf"(?:(?:utc|gmt) ?(?:{_SHIFT})?|{_SHIFT})"
# Words after an offset, as in "UTC-05:00 Eastern Time", name a zone that has summer time too.
_IN_A_TITLE = re.compile(rf"\b(?:{_ZONE}|times|timestamps)(?: are)?(?: in)?[ :=(]+({_OFFSET})[).]*$")
_IN_A_NAME = re.compile(rf"((?:utc|gmt) ?{_SHIFT})\)?$")


class _Instants(NamedTuple):
    """UTC times by zone and moment. The two differ in a repeated hour, and are _NEVER in a skipped one."""

    earlier: Minutes
    later: Minutes


@dataclass(frozen=True)
class _LocalCells:
    """A table's cells, with the local times and the zones that are needed to convert them."""

    cells: Cells
    timeline: Timeline
    zones: list[str | None]
    zone: NDArray[np.intp]  # for each series, an index into `zones`

    def of_cells(self, table: NDArray[np.generic]) -> NDArray[np.generic]:
        """Looks up each cell's entry in a table of zones by moments."""
        zone = self.zone[self.cells.series] if len(self.zones) > 1 else 0
        return np.broadcast_to(table[zone, self.timeline.codes], self.cells.value.shape)

    def moment_of(self, cells: NDArray[np.intp]) -> NDArray[np.integer]:
        shape = self.cells.value.shape
        return np.broadcast_to(self.timeline.codes, shape)[np.unravel_index(cells, shape)]

    def where(self, table: Mask) -> NDArray[np.intp]:
        """Returns the flat indexes of the cells that are in use and have one of these moments."""
        if not table.any():
            return np.empty(0, np.intp)
        return np.flatnonzero(self.of_cells(table).astype(np.bool_, copy=False) & (self.cells.series != NO_SERIES))


def to_utc(
    cells: Cells, timeline: Timeline, zones: Sequence[str | None], report: Report, *, are_single_vehicles: bool
) -> Minutes:
    """Returns each cell's time in UTC, given each series' zone. Cells with impossible times are set aside."""
    distinct = list(dict.fromkeys(zones))
    source = _LocalCells(cells, timeline, distinct, np.array([distinct.index(zone) for zone in zones], np.intp))
    is_local = timeline.valid & (timeline.offset == LOCAL)
    unplaced = source.where(np.array([is_local & (zone is None) for zone in distinct]))
    if len(unplaced):
        station = cells.keys[cells.series.flat[unplaced[0]]].station
        raise InputError(
            f"times such as {_first_time(source, unplaced)} have no offset and {shown(station)} has no time zone; "
            "give one, such as --timezone Europe/Zurich or --timezone UTC"
        )
    if is_local.any():
        report.note(f"times are local to {', '.join(filter(None, distinct))}")
    instants = _instants(source, lead=0)
    if timeline.ends and is_local.any():
        # An interval that ends as the clocks change is labelled by the old time or by the new, as the agency pleases.
        instants = min(_instants(source, lead=1), instants, key=lambda choice: _misfits(source, choice))
    skipped = timeline.valid & (instants.earlier == _NEVER)
    _set_aside(source, skipped, "that local time does not exist, as the clocks went forward", report)
    latest = min(LATEST_TIME, time.time() + MAX_FUTURE_SECONDS)
    _set_aside(source, timeline.valid & ~skipped & (instants.earlier < EARLIEST_TIME // 60), "before 1980", report)
    _set_aside(source, timeline.valid & (instants.earlier >= latest // 60), "in the future", report)
    minutes: Minutes = np.require(source.of_cells(instants.earlier), np.int32, ["C", "W"])
    if are_single_vehicles:
        _place_repeated_vehicles(source, instants, minutes)
    else:
        _place_repeated_hours(source, instants, minutes, report)
    return minutes


def _instants(source: _LocalCells, lead: int) -> _Instants:
    """Converts each moment with the offset that was in force `lead` minutes before it."""
    shown_minute = source.timeline.minute
    is_local = source.timeline.offset == LOCAL
    earlier, later = np.empty((2, len(source.zones), len(shown_minute)), np.int32)
    for index, zone in enumerate(source.zones):
        found = utc_seconds((shown_minute - lead) * 60, zone)
        for table, seconds in ((earlier, found.earlier), (later, found.later)):
            local = np.where(found.skipped, _NEVER, seconds // 60 + lead)
            table[index] = np.where(is_local, local, shown_minute - source.timeline.offset)
    return _Instants(earlier, later)


def _misfits(source: _LocalCells, instants: _Instants) -> int:
    """Counts the values at times that do not exist, less the second values at times that occur twice."""
    skipped = source.where(source.timeline.valid & (instants.earlier == _NEVER))
    repeated = _by_series_and_moment(source, source.where(instants.earlier != instants.later))
    return int(np.isfinite(source.cells.value.flat[skipped]).sum()) - sum(len(cells) > 1 for cells in repeated)


def _set_aside(source: _LocalCells, moments: Mask, reason: str, report: Report) -> None:
    cells = source.where(moments)
    source.cells.series.flat[cells] = NO_SERIES
    counted = cells[np.isfinite(source.cells.value.flat[cells])]
    if len(counted):
        total = amount(source.cells.value.flat[counted].sum(dtype=np.float64))
        report.set_aside(f"{several(len(counted), 'count')} (sum {total}; from {_first_time(source, counted)})", reason)


def _place_repeated_hours(source: _LocalCells, instants: _Instants, minutes: Minutes, report: Report) -> None:
    """Where the clocks go back, a series' second count at the same local time is for the later hour."""
    cells = source.where(instants.earlier != instants.later)
    if not len(cells):
        return
    newest_first = np.sign(np.diff(source.timeline.minute[source.timeline.opening()])).sum() < 0
    has_copies = _has_copies(source, instants, int(source.cells.series.flat[cells[0]]))
    lone = []
    for group in _by_series_and_moment(source, cells[::-1] if newest_first else cells):
        values = np.nan_to_num(source.cells.value.flat[group], nan=-1)
        is_pair = len(group) == 2 and not has_copies
        second = group[1:] if is_pair else group[values != values[0]]
        minutes.flat[second] = instants.later[source.zone[source.cells.series.flat[second]], source.moment_of(second)]
        if not len(second) and values[0] >= 0:
            lone.append(group[0])
    if lone:
        report.note(
            f"the clocks went back, but {several(len(lone), 'count')} (from {_first_time(source, np.array(lone))}) "
            "came only once: kept in the first of the two hours, though they may hold both"
        )


def _place_repeated_vehicles(source: _LocalCells, instants: _Instants, minutes: Minutes) -> None:
    """Where the clocks go back, the rows of a series after its times have stepped back are in the later hour."""
    cells = source.where(instants.earlier != instants.later)
    nights = source.cells.series.flat[cells].astype(np.int64) * 2**20 + source.timeline.day[source.moment_of(cells)]
    for night in np.unique(nights):
        own = cells[nights == night]
        steps = np.diff(minutes.flat[own])
        if (steps < 0).sum() == 1:
            second = own[steps.argmin() + 1 :]
            minutes.flat[second] = instants.later[
                source.zone[source.cells.series.flat[second]], source.moment_of(second)
            ]


def _has_copies(source: _LocalCells, instants: _Instants, series: int) -> bool:
    """Tells whether a series repeats its rows at ordinary times too, so that two equal rows may be just one hour."""
    moments = source.moment_of(np.flatnonzero((source.cells.series == series) & np.isfinite(source.cells.value)))
    ordinary = moments[(instants.earlier == instants.later)[source.zone[series], moments]]
    return len(np.unique(ordinary)) < len(ordinary)


def _by_series_and_moment(source: _LocalCells, cells: NDArray[np.intp]) -> list[NDArray[np.intp]]:
    groups = defaultdict(list)
    series, minutes = source.cells.series.flat[cells], source.timeline.minute[source.moment_of(cells)]
    for cell, *key in zip(cells.tolist(), series.tolist(), minutes.tolist(), strict=True):
        groups[tuple(key)].append(cell)
    return [np.array(group) for group in groups.values()]


def _first_time(source: _LocalCells, cells: NDArray[np.intp]) -> str:
    return clock_text(source.timeline.minute[source.moment_of(cells[:1])[0]])


def unpack_short_days(values: Values, timeline: Timeline, zone: str, report: Report) -> None:
    """Shifts the counts of a 23-hour day that were written into 24 columns without a gap.

    Such a day has a count for the hour that does not exist, and none for the last. The counts are moved in place.
    """
    is_skipped = utc_seconds((timeline.minute - timeline.ends) * 60, zone).skipped
    skipped = (is_skipped & timeline.valid)[timeline.codes]
    rows = np.flatnonzero(skipped.any(axis=1))
    days = timeline.day[timeline.codes[rows, 0]]
    for day in np.unique(days).tolist():
        of_day = rows[days == day]
        gap = np.flatnonzero(skipped[of_day[0]])
        counted = np.isfinite(values[of_day])
        # A table that never fills its last hour is not packed, only incomplete.
        is_packed = counted[:, gap].any() and counted[:, -len(gap) - 1].any() and not counted[:, -len(gap) :].any()
        if is_packed:
            values[of_day, gap[0] :] = np.roll(values[of_day, gap[0] :], len(gap), axis=1)
            report.note(
                f"{several(len(of_day), 'row')} of {clock_text(day * 24 * 60)[:10]} hold a day of 23 hours without a "
                "gap: counts from the skipped hour on are moved one hour later"
            )


def check_stated_offsets(table: Table, layout: Layout, zones: Collection[str]) -> None:
    """Raises InputError if times without an offset are about to be read by one that the file contradicts."""
    timeline = layout.timeline
    local = timeline.minute[timeline.valid & (timeline.offset == LOCAL)] * 60
    for origin, texts in _statements(table, layout):
        stated = {clock.offset for text in texts if (clock := parse_point(f"00:00 {text}"))} - {None}
        for zone in zones if stated else ():
            earlier, _, skipped = utc_seconds(local, zone)
            if not stated.issuperset(np.unique((local - earlier)[~skipped] // 60).tolist()):
                raise InputError(
                    f"{origin} says {shown(texts[0].upper())}, which is not always the time in {zone}; give "
                    f"--file-timezone {_zone_of(stated.pop() or 0)}, or else --file-timezone {zone}"
                )


def _statements(table: Table, layout: Layout) -> Iterator[tuple[str, list[str]]]:
    """Yields each place where the file states offsets from UTC, with those offsets."""
    for row in table.titles:
        if found := _IN_A_TITLE.search(folded(" ".join(filter(None, row)))):
            yield "the title", [found[1]]
    for column in table.columns:
        if column in layout.time_columns.used and (found := _IN_A_NAME.search(folded(column.name))):
            yield f"the name of the column {shown(column.name)}", [found[1]]
        elif re.fullmatch(_ZONE, folded(column.name)) and len(column.present) <= MOST_OFFSETS:
            texts = list(map(folded, column.present))
            if all(re.fullmatch(_OFFSET, text) for text in texts):
                yield f"the column {shown(column.name)}", texts


def _zone_of(offset: int) -> str:
    """Names the fixed zone of an offset. Such names have the opposite sign, and exist only for whole hours."""
    hours, minutes = divmod(offset, HOUR_MINUTES)
    return "with a zone that has this offset" if minutes else f"Etc/GMT{-hours:+}" if hours else "UTC"
