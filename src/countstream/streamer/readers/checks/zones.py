"""Whether a file says, apart from its times, that they are on another clock than the station's."""

import re
from collections.abc import Collection, Iterator

import numpy as np

from countstream.streamer.contract.calendar import utc_seconds
from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.spelling import shown
from countstream.streamer.readers.layout.roles import Layout
from countstream.streamer.readers.times.timeline import LOCAL
from countstream.streamer.tables.clocks import HOUR_MINUTES, parse_point
from countstream.streamer.tables.table import Table
from countstream.streamer.tables.vocabulary import folded

MOST_OFFSETS = 8  # A column with more distinct texts than this does not hold offsets.

_ZONE = r"(?:time[ _]?zone|tz|zeitzone|fuseau(?: horaire)?|zona horaria|tijdzone|(?:utc|gmt|tz)[ _]?offset)"
_SHIFT = r"[+-]\d\d?(?::?\d\d)?"
_OFFSET = rf"(?:(?:utc|gmt) ?(?:{_SHIFT})?|{_SHIFT})"
# Words after an offset, as in "UTC-05:00 Eastern Time", name a zone that has summer time too.
_IN_A_TITLE = re.compile(rf"\b(?:{_ZONE}|times|timestamps)(?: are)?(?: in)?[ :=(]+({_OFFSET})[).]*$")
_IN_A_NAME = re.compile(rf"((?:utc|gmt) ?{_SHIFT})\)?$")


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
