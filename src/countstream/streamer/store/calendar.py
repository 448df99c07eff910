"""The records `calendar/PART`: the time zone, the days off and the stations file with which the state was last run."""

from dataclasses import replace

import msgspec

from countstream.streamer.contract.stations import Stations
from countstream.streamer.store.file import StateFile
from countstream.streamer.store.records import Changes, join_parts, split_parts

CALENDAR = "calendar/"


def stored_calendar(file: StateFile) -> Stations:
    """Formats 1 and 2 have none."""
    parts = list(file.read(CALENDAR))
    return msgspec.msgpack.decode(join_parts(parts), type=Stations) if parts else Stations()


def calendar_records(file: StateFile, stations: Stations) -> Changes:
    if stations == stored_calendar(file):
        return {}
    return dict.fromkeys(file.keys(CALENDAR)) | split_parts(CALENDAR, msgspec.msgpack.encode(stations))


def completed(given: Stations, stored: Stations) -> Stations:
    """What the settings leave out is as it was. A region and its further days off are given or left out together.

    An empty name takes back the one that was stored.
    """
    days_off = stored if given.holidays is None and not given.regions else given
    timezone = stored.timezone if given.timezone is None else given.timezone
    return replace(
        given,
        timezone=timezone or None,
        holidays=days_off.holidays or None,
        regions=days_off.regions,
        listed=given.listed or stored.listed,
    )
