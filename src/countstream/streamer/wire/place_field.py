"""Writes and reads the optional field `place` of a count, which carries its station's name and coordinates."""

from collections.abc import Container, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from typing import Annotated

import msgspec
import numpy as np

from countstream.streamer.contract.counts import Counts, Reported
from countstream.streamer.contract.limits import MAX_NAME_CHARACTERS
from countstream.streamer.contract.names import clean_name
from countstream.streamer.contract.stations import MAX_LATITUDE, MAX_LONGITUDE, Place

_FIELD = b'"place"'


class _Place(msgspec.Struct):
    name: Annotated[str, msgspec.Meta(max_length=MAX_NAME_CHARACTERS)] | None = None
    latitude: Annotated[float, msgspec.Meta(ge=-MAX_LATITUDE, le=MAX_LATITUDE)] | None = None
    longitude: Annotated[float, msgspec.Meta(ge=-MAX_LONGITUDE, le=MAX_LONGITUDE)] | None = None


class _Message(msgspec.Struct):
    station: str
    place: _Place


def with_places(messages: list[bytes], counts: Counts | Reported, places: Mapping[str, Place]) -> list[bytes]:
    """Add the station's place to the first message of each series. `messages` has one for each row of `counts`."""
    # `counts.key` has each row's index into `counts.keys`, which lists the series.
    for series, row in zip(*np.unique(counts.key, return_index=True), strict=True):
        if place := places.get(counts.keys[series].station):
            known = {name: value for name, value in asdict(place).items() if value is not None}
            messages[row] = b"%b,%b:%b}" % (messages[row].removesuffix(b"}"), _FIELD, msgspec.json.encode(known))
    return messages


def places_in(messages: Sequence[bytes], refused: Container[int], erased: Mapping[str, int] = {}) -> dict[str, Place]:
    """Collect the places in a batch, by station, skipping the messages whose index is in `refused`.

    A `place` of another form is taken for a field of the sender's own, and ignored. `erased` gives the index of the
    message that erased a station; its places before that are dropped.
    """
    places: dict[str, Place] = {}
    if _FIELD not in b"".join(messages):
        return places
    for index, message in enumerate(messages):
        if _FIELD in message and index not in refused:
            with suppress(msgspec.DecodeError, UnicodeDecodeError, RecursionError):
                parsed = msgspec.json.decode(message, type=_Message)
                name, degrees = clean_name(parsed.place.name or ""), (parsed.place.latitude, parsed.place.longitude)
                place = Place(name or None) if None in degrees else Place(name or None, *degrees)
                if place != Place() and index > erased.get(parsed.station, -1):
                    places[parsed.station] = place
    return places
