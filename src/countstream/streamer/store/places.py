"""The records `place/STATION`: the names and coordinates that came with a partition's counts."""

from collections.abc import Mapping

import msgspec

from countstream.streamer.contract.stations import Place
from countstream.streamer.store.file import StateFile
from countstream.streamer.store.records import Changes

PLACE = "place/"


def place_records(places: Mapping[str, Place | None]) -> Changes:
    """None deletes a station's record."""
    return {PLACE + station: None if place is None else msgspec.json.encode(place) for station, place in places.items()}


def stations_with_places(file: StateFile) -> list[str]:
    return [key.removeprefix(PLACE) for key in file.keys(PLACE)]


def stored_places(file: StateFile) -> dict[str, Place]:
    return {key.removeprefix(PLACE): msgspec.json.decode(value, type=Place) for key, value in file.read(PLACE)}
