"""Reads the volume records of the FHWA's Traffic Monitoring Guide, as its TMAS publishes them.

A record is one station, direction, lane and day. Its fields have fixed widths, or bars between them. Files whose first
line names the fields are ordinary tables, apart from their restriction and time increment fields.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np
import polars as pl

from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.spelling import shown
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.report import Report, several
from countstream.streamer.tables.table import ColumnsBuilder, Table

RESTRICTIONS, INCREMENT = "restrictions", "time increment"
HOURS = [f"hour {hour}" for hour in range(24)]
FIELDS = ["station", "direction", "lane", "year", "month", "day", *HOURS, RESTRICTIONS, INCREMENT]
VOLUME_WIDTH = 5
DEVICE_FAULT = "2"  # The restriction code for a faulty device. The other codes say that the traffic itself was unusual.

# Type, state and road class come first, and the weekday before the volumes.
_FIXED = r"3[ \d]\d..(.{6})(\d)(\d)(%s)([ 01]\d)([ 0-3]\d)[ \d]((?:[ \d-]{4}[ \d]){0,24})(\d?)"
_FORMS = [
    re.compile(_FIXED % r"\d\d"),  # the guide of 2001: 141 characters
    re.compile(_FIXED % r"(?:19|20)\d\d"),  # the guide of 2013: 143
]
_BARRED = re.compile(r"[3V]\|\d\d?\|[^|]*\|([^|]+)\|(\d)\|(\d)\|(\d{2,4})\|(\d\d?)\|(\d\d?)\|\d?\|(.*)")
_FLAGS_BEFORE_VOLUMES = 2  # since the guide of 2022: restrictions and time increment
_PARTS_OF_HOUR = {"": "00:00-01:00"} | {  # by time increment: quarters are 1 to 4, and five minutes A to L
    code: f"00:{index * minutes:02}-" + "{:02}:{:02}".format(*divmod((index + 1) * minutes, 60))
    for codes, minutes in (("1234", 15), ("ABCDEFGHIJKL", 5))
    for index, code in enumerate(codes)
}


def is_tmas(start: bytes) -> bool:
    line = start.lstrip().partition(b"\n")[0].decode()
    return len(line) > len(HOURS) * 2 and _fields(line) is not None


def read_tmas(first: bytes, rest: Iterator[bytes], report: Report) -> Table:
    report.note("FHWA volume records; a category is direction/lane")
    builder = ColumnsBuilder()
    others: list[int] = []
    for block in chain([first], rest):
        lines = block.decode().split("\n")[:-1]
        records = [_fields(line) for line in lines]
        others += [builder.rows + row for row, record in enumerate(records) if record is None and lines[row].strip()]
        cells = [record or [""] * len(FIELDS) for record in records]
        builder.add(pl.DataFrame(cells, dict.fromkeys(FIELDS, pl.String), orient="row"))
    table = Table(builder.columns(), first_line=1)
    if others:
        where = table.lines(np.array(others))
        report.set_aside(f"{several(len(others), 'line')} ({where})", "not a record of volumes")
    return table


def with_tmas_flags(table: Table, report: Report) -> Table:
    """Blanks the days of a faulty device, and applies each record's time increment. Other tables are returned as is."""
    named = {" ".join(vocabulary.words(column.name)): column for column in table.columns}
    hours = [column for name, column in named.items() if re.fullmatch(r"hour \d+", name)]
    if len(hours) != len(HOURS):
        return table
    restrictions, increment = named.get(RESTRICTIONS), named.get(INCREMENT)
    columns = [column for column in table.columns if column not in (restrictions, increment)]
    if restrictions and DEVICE_FAULT in restrictions.present:
        is_faulty = np.array([text == DEVICE_FAULT for text in restrictions.texts])[restrictions.codes]
        rows = np.flatnonzero(is_faulty)
        reason = f"flagged as a fault of the counting device (restrictions {DEVICE_FAULT}), so taken as missing"
        report.set_aside(f"{several(len(rows), 'record')} ({table.lines(rows)})", reason)
        columns = [column.blanked(is_faulty) if column in hours else column for column in columns]
    if not (increment and increment.present):
        return replace(table, columns=columns)
    codes = [text for text in increment.present if text != increment.name]
    if unknown := [text for text in codes if text.upper() not in _PARTS_OF_HOUR]:
        raise InputError(f"the time increment {shown(unknown[0])} is not blank, 1 to 4 or A to L, as TMAS has them")
    return replace(table, columns=columns, lag=increment.mapped(lambda text: _PARTS_OF_HOUR.get(text.upper(), "")))


def _fields(line: str) -> list[str] | None:
    if barred := _BARRED.fullmatch(line):
        keys, others = list(barred.groups()[:-1]), barred[7].split("|")
        if len(others) == len(HOURS) + _FLAGS_BEFORE_VOLUMES:
            return keys + others[_FLAGS_BEFORE_VOLUMES:] + others[:_FLAGS_BEFORE_VOLUMES]
        return [*keys, *others, "", ""][: len(FIELDS)] if len(others) - len(HOURS) in (0, 1) else None
    for form in _FORMS:
        if fixed := form.fullmatch(line.rstrip()):
            *keys, packed, restrictions = fixed.groups()
            volumes = [packed[hour * VOLUME_WIDTH :][:VOLUME_WIDTH] for hour in range(len(HOURS))]
            return [*keys, *volumes, restrictions, ""]
    return None
