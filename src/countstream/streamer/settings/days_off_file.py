"""The file of days off that no package knows: a town's feast, a works' summer break."""

import csv
import re
from datetime import date
from pathlib import Path
from typing import NamedTuple

from countstream.streamer.contract.days_off import day_number
from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.names import clean_name
from countstream.streamer.contract.spelling import shown
from countstream.streamer.contract.zones import FIRST_YEAR, LAST_YEAR
from countstream.streamer.settings.documents import read_text
from countstream.streamer.settings.places import check_region

COLUMNS = ("date", "name", "until", "region")
UNNAMED = "Day off"
MAX_DAYS, MAX_DAYS_OF_A_LINE, MAX_NAME_CHARACTERS = 100_000, 366, 100

_MIDNIGHT = r"(?:[ T]0?0:00(?::00)?)?"  # which a spreadsheet may add
_DATES = (
    re.compile(r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)" + _MIDNIGHT),
    re.compile(r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4})" + _MIDNIGHT),
)


class ListedDays(NamedTuple):
    days: range  # since 1970
    name: str
    region: str | None  # None for everywhere

    def applies_to(self, region: str | None) -> bool:
        """A country's days are those of its regions too."""
        return self.region in (None, region, (region or "").partition("-")[0])


def read_days_off(path: Path) -> list[ListedDays]:
    """Without a header, the columns are in the order of COLUMNS."""
    lines = [
        (number, line)
        for number, line in enumerate(read_text(path).split("\n"), 1)
        if line.strip(" \t,;") and not line.lstrip('" ').startswith("#")
    ]
    separator = next((match[0] for _, line in lines if (match := re.search("[,;\t]", line))), ",")
    header, listed, total = list(COLUMNS), [], 0
    for number, line in lines:
        try:
            cells = [clean_name(cell) for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
            if number == lines[0][0] and "date" in (names := [cell.lower() for cell in cells]):
                header = names
                continue
            if any(cells[len(header) :]):
                raise ValueError(f"more cells than columns; quote the one with {separator!r}")
            listed.append(_entry(dict(zip(header, cells, strict=False))))
            if (total := total + len(listed[-1].days)) > MAX_DAYS:
                raise ValueError(f"more than {MAX_DAYS:,} days off")
        except (ValueError, csv.Error) as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    return listed


def _entry(cells: dict[str, str]) -> ListedDays:
    first = _day(cells.get("date", ""))
    last = _day(cells["until"]) if cells.get("until") else first
    if not 0 <= last - first < MAX_DAYS_OF_A_LINE:
        raise ValueError(f"until {cells['until']} must lie within the year that follows the date")
    region = check_region(cells["region"]) if cells.get("region") else None
    return ListedDays(range(first, last + 1), cells.get("name", "")[:MAX_NAME_CHARACTERS] or UNNAMED, region)


def _day(text: str) -> int:
    match = next(filter(None, (pattern.fullmatch(text) for pattern in _DATES)), None)
    try:
        day = date(**{part: int(digits) for part, digits in match.groupdict().items()}) if match else None
    except ValueError:
        day = None
    if day is None or not FIRST_YEAR <= day.year <= LAST_YEAR:
        raise ValueError(f"{shown(text)} is not a date like 2024-12-24, from {FIRST_YEAR} to {LAST_YEAR}")
    return day_number(day)
