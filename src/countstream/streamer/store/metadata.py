"""What a partition stores besides its pipeline: the calendar, stations' locations, recent rejections and notices.

For each kind, `stored_*` reads it from the file, and `*_records` makes the changes for the next commit.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Literal

import msgspec

from countstream.streamer.contract.results import Alarm, ListedRejection, Rejection
from countstream.streamer.contract.stations import Place, Stations
from countstream.streamer.store.file import StateFile
from countstream.streamer.store.records import Changes, join_records, split_into_records

CALENDAR = "calendar/"

PLACE = "place/"

REJECTIONS = "rejections/"
MAX_REJECTIONS = 1000

NOTICE = "notice/"

AlarmChange = Literal["opened", "worse", "reopened", "over"]


def stored_calendar(file: StateFile) -> Stations:
    """Read the time zone, days off and stations with which the state last ran. Formats 1 and 2 did not store them."""
    parts = list(file.read(CALENDAR))
    return msgspec.msgpack.decode(join_records(parts), type=Stations) if parts else Stations()


def calendar_records(file: StateFile, stations: Stations) -> Changes:
    """Return the records that replace the stored calendar, or none if it is unchanged."""
    if stations == stored_calendar(file):
        return {}
    return dict.fromkeys(file.keys(CALENDAR)) | split_into_records(CALENDAR, msgspec.msgpack.encode(stations))


def with_stored_calendar(given: Stations, stored: Stations) -> Stations:
    """Fill in from the stored calendar whatever the settings leave out.

    The holiday region and the extra days off are taken together, from one side or the other. An empty name in the
    settings removes the stored one.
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


def place_records(places: Mapping[str, Place | None]) -> Changes:
    """Encode the names and coordinates that came with stations' counts. None deletes a station's record."""
    return {PLACE + station: None if place is None else msgspec.json.encode(place) for station, place in places.items()}


def stations_with_places(file: StateFile) -> list[str]:
    return [key.removeprefix(PLACE) for key in file.keys(PLACE)]


def stored_places(file: StateFile) -> dict[str, Place]:
    return {key.removeprefix(PLACE): msgspec.json.decode(value, type=Place) for key, value in file.read(PLACE)}


def stored_rejections(file: StateFile) -> list[ListedRejection]:
    """Read the latest counts and marks that were rejected after their sender had its answer, oldest first."""
    parts = list(file.read(REJECTIONS))
    return msgspec.msgpack.decode(join_records(parts), type=list[ListedRejection]) if parts else []


def rejection_records(file: StateFile, new: Sequence[Rejection], now: int, erased: Collection[str] = ()) -> Changes:
    """Return the records that add the `new` rejections to the list, and remove those of `erased` stations."""
    if not new and not erased:
        return {}
    listed = stored_rejections(file)
    first = listed[-1].number + 1 if listed else 0
    listed = [rejection for rejection in listed if rejection.station not in erased]
    numbered = list(enumerate(new, first))[-MAX_REJECTIONS:]
    listed += [ListedRejection(number, now, r.station, r.category, r.time, r.count, r.reason) for number, r in numbered]
    return dict.fromkeys(file.keys(REJECTIONS)) | split_into_records(
        REJECTIONS, msgspec.msgpack.encode(listed[-MAX_REJECTIONS:])
    )


class Notice(msgspec.Struct, frozen=True, rename={"change": "news"}):
    """The latest change of an alarm that people should be told of, and which receivers have been told.

    Times are by the wall clock, and `first_noted <= noted`. Receivers are named by their keys, since an address may
    hold a secret.
    """

    alarm: Alarm
    change: AlarmChange
    noted: float  # when the latest change was noticed; this also tells one change from the next
    first_noted: float
    up_to_date: frozenset[str] = frozenset()  # the receivers that have been told of the latest change
    aware: frozenset[str] = frozenset()  # the receivers that have been told of the alarm at all
    ending: str = ""  # the sentences that the alarm's message gained when it ended, if any


def notice_records(notices: Mapping[str, Notice | None]) -> Changes:
    """Encode notices, which are given by their alarms' ids. None deletes one."""
    return {NOTICE + name: None if notice is None else msgspec.json.encode(notice) for name, notice in notices.items()}


def stored_notices(file: StateFile) -> dict[str, Notice]:
    return {key.removeprefix(NOTICE): msgspec.json.decode(value, type=Notice) for key, value in file.read(NOTICE)}
