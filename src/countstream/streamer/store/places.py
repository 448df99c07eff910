"""The records `place/STATION`: the names and coordinates that came with a partition's counts."""

from collections.abc import Mapping

import msgspec

from countstream.streamer.contract.places import Place
from countstream.streamer.store.file import StateFile
from countstream.streamer.store.records import Changes

PLACE = "place/"


def place_records(places: Mapping[str, Place]) -> Changes:
    return {PLACE + station: msgspec.json.encode(place) for station, place in places.items()}


def stored_places(file: StateFile) -> dict[str, Place]:
    return {key.removeprefix(PLACE): msgspec.json.decode(value, type=Place) for key, value in file.read(PLACE)}
