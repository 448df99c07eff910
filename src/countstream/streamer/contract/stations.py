"""What is known about stations apart from their counts: names, coordinates, time zones and holiday regions."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from countstream.streamer.contract.days_off import DaysOff, days_off_of
from countstream.streamer.contract.zones import Clock, clock_of


@dataclass(frozen=True)
class Station:
    """One station's entry in the stations file."""

    name: str | None = None
    timezone: str | None = None
    holidays: str | None = None
    latitude: float | None = None
    longitude: float | None = None
    road_type: str | None = None


@dataclass(frozen=True)
class Stations:
    """The contents of the stations file, with the default time zone and holiday region."""

    timezone: str | None = None
    holidays: str | None = None
    listed: Mapping[str, Station] = field(default_factory=dict)
    # These rules, by the name of the zone or region, override the installed packages. "" stands for no region.
    clocks: Mapping[str, Clock] = field(default_factory=dict)
    regions: Mapping[str, DaysOff] = field(default_factory=dict)

    def __getitem__(self, station: str) -> Station:
        """Return a station's entry with the defaults filled in. A station need not be listed.

        With no time zone at all, its calendar runs on UTC and times without an offset are refused.
        """
        entry = self.listed.get(station, Station())
        return replace(entry, timezone=entry.timezone or self.timezone, holidays=entry.holidays or self.holidays)

    def clock(self, timezone: str | None) -> Clock:
        return self.clocks.get(timezone or "") or clock_of(timezone)

    def days_off(self, region: str | None) -> DaysOff:
        return self.regions.get(region or "") or days_off_of(region)

    def regions_in_use(self) -> list[str | None]:
        return list(dict.fromkeys([self.holidays, *(each.holidays or self.holidays for each in self.listed.values())]))

    def pinned(self) -> "Stations":
        """Return a copy that holds the rules of all its calendars, so that updates of `tzdata` and `holidays` cannot
        change them.
        """
        timezones = dict.fromkeys([self.timezone, *(each.timezone for each in self.listed.values())])
        return replace(
            self,
            clocks={timezone: self.clock(timezone) for timezone in timezones if timezone},
            regions={region or "": self.days_off(region) for region in self.regions_in_use()},
        )


MAX_LATITUDE, MAX_LONGITUDE = 90, 180


@dataclass(frozen=True)
class Place:
    """A station's name and coordinates as they came with its counts. They are only shown, and change no estimate."""

    name: str | None = None
    latitude: float | None = None
    longitude: float | None = None


@dataclass(frozen=True)
class _StationsWithPlaces(Stations):
    places: Mapping[str, Place] = field(default_factory=dict)

    def __getitem__(self, station: str) -> Station:
        entry, place = super().__getitem__(station), self.places.get(station, Place())
        if entry.latitude is None and entry.longitude is None:
            entry = replace(entry, latitude=place.latitude, longitude=place.longitude)
        return replace(entry, name=entry.name or place.name)


def described(stations: Stations, places: Mapping[str, Place]) -> Stations:
    """Return the stations, with the names and coordinates that the stations file lacks taken from `places`.

    `places` is not copied, so later changes to it show in the result.
    """
    return _StationsWithPlaces(**vars(stations), places=places)
