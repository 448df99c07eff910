"""Reads the CSV file of extra days off, such as a town's feast or a factory's summer break."""

from collections.abc import Mapping
from datetime import datetime, time
from pathlib import Path
from typing import NamedTuple

from countstream.streamer.contract.days_off import day_number
from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.names import clean_name
from countstream.streamer.contract.spelling import shown
from countstream.streamer.contract.zones import FIRST_YEAR, LAST_YEAR
from countstream.streamer.settings.documents import read_bytes
from countstream.streamer.settings.zones_and_regions import check_region

COLUMNS = ("date", "name", "until", "region")
UNNAMED = "Day off"
MAX_DAYS, MAX_DAYS_OF_A_LINE, MAX_NAME_CHARACTERS = 100_000, 366, 100


class ListedDays(NamedTuple):
    """One line of the file: a day off, or a range of them."""

    days: range  # since 1970
    name: str
    region: str | None  # None for everywhere

    def applies_to(self, region: str | None) -> bool:
        """Tell whether these days are off in a region. A country's days off apply to all its regions."""
        return self.region in (None, region, (region or "").partition("-")[0])


def read_days_off(path: Path) -> list[ListedDays]:
    """Read the file. If it has no header, its columns are taken in the order of COLUMNS."""
    from countstream.streamer.tables.named import NamedTable, names_any  # slow to import, and seldom needed

    table = NamedTable.parse(read_bytes(path), path, names_any("date"), default_names=COLUMNS, comment="#")
    moments = table.moments(("date", "until"), None, "is not a date like 2024-12-24, and may be day or month first")
    listed, total = [], 0
    for line, record in table.records():
        try:
            listed.append(_entry(record, moments))
            if (total := total + len(listed[-1].days)) > MAX_DAYS:
                raise ValueError(f"more than {MAX_DAYS:,} days off")
        except ValueError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
    return listed


def _entry(cells: dict[str, str], moments: Mapping[str, datetime]) -> ListedDays:
    first = _day(cells.get("date", ""), moments)
    last = _day(cells["until"], moments) if cells.get("until") else first
    if not 0 <= last - first < MAX_DAYS_OF_A_LINE:
        raise ValueError(f"until {cells['until']} must lie within the year that follows the date")
    region = check_region(cells["region"]) if cells.get("region") else None
    name = clean_name(cells.get("name", ""))[:MAX_NAME_CHARACTERS] or UNNAMED
    return ListedDays(range(first, last + 1), name, region)


def _day(text: str, moments: Mapping[str, datetime]) -> int:
    moment = moments.get(text)
    if moment is None or moment.time() != time.min or not FIRST_YEAR <= moment.year <= LAST_YEAR:
        raise ValueError(f"{shown(text)} is not a date like 2024-12-24, from {FIRST_YEAR} to {LAST_YEAR}")
    return day_number(moment.date())
