"""What counts say of their own station. It is shown to people, and changes no estimate."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from countstream.streamer.contract.stations import Station, Stations

MAX_LATITUDE, MAX_LONGITUDE = 90, 180


@dataclass(frozen=True)
class Place:
    name: str | None = None
    latitude: float | None = None
    longitude: float | None = None


@dataclass(frozen=True)
class _Described(Stations):
    places: Mapping[str, Place] = field(default_factory=dict)

    def __getitem__(self, station: str) -> Station:
        entry, place = super().__getitem__(station), self.places.get(station, Place())
        if entry.latitude is None and entry.longitude is None:
            entry = replace(entry, latitude=place.latitude, longitude=place.longitude)
        return replace(entry, name=entry.name or place.name)


def described(stations: Stations, places: Mapping[str, Place]) -> Stations:
    """The stations file, with what it leaves open taken from the places. Later changes to those show too."""
    return _Described(**vars(stations), places=places)
