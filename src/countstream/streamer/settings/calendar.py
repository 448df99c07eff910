"""The settings for the stations' time zones and days off, and the loading of the files that they name."""

import logging
from dataclasses import replace
from datetime import date
from pathlib import Path

from pydantic import Field, field_validator

from countstream.streamer.contract.days_off import PUBLIC, DaysOff, categories_of, days_off_of, regional_holidays
from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.spelling import shown
from countstream.streamer.contract.stations import Stations
from countstream.streamer.settings.days_off_file import read_days_off
from countstream.streamer.settings.fields import Group
from countstream.streamer.settings.stations_file import read_stations
from countstream.streamer.settings.zones_and_regions import check_region, check_timezone

HOLIDAYS_SHOWN = 3

log = logging.getLogger(__name__)


class CalendarSettings(Group):
    """Stations and their calendar"""

    timezone: str | None = Field(
        None,
        description="The stations' time zone, such as Europe/Zurich. Without it, the calendar runs on UTC, and times "
        "that have no offset are refused.",
    )
    holidays: str | None = Field(
        None, description="The country or region whose public holidays and weekend apply, such as DK or CH-ZH."
    )
    holiday_categories: tuple[str, ...] = Field(
        (),
        description="Further kinds of holiday to treat as days off, as the Python package holidays names them: "
        "catholic, optional or de_facto, for example.",
    )
    days_off: Path | None = Field(
        None, description="A CSV file of further days off, with the column date, and optionally name, until and region."
    )
    stations: Path | None = Field(
        None,
        description="A CSV or TOML file that gives each station's name, time zone, holidays, coordinates and road "
        "type.",
    )

    @field_validator("timezone")
    @classmethod
    def _is_a_timezone(cls, name: str | None) -> str | None:
        return name and check_timezone(name)

    @field_validator("holidays")
    @classmethod
    def _is_a_region(cls, name: str | None) -> str | None:
        return name and check_region(name)

    @field_validator("holiday_categories")
    @classmethod
    def _as_the_package_spells_them(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(sorted({name.lower().replace("-", "_").replace(" ", "_") for name in names} - {PUBLIC, ""}))

    def load_stations(self) -> Stations:
        stations = Stations(self.timezone, self.holidays, read_stations(self.stations) if self.stations else {})
        regions = stations.regions_in_use()
        self._check_categories([region for region in regions if region])
        if self.holiday_categories or self.days_off:
            stations = replace(stations, regions=self._days_off_by_region(regions))
        for region in filter(None, regions):
            self._warn_of_regional_holidays(region)
        return stations

    def _check_categories(self, regions: list[str]) -> None:
        for category in self.holiday_categories:
            if not regions:
                raise InputError("holiday_categories needs a region; set holidays")
            offered = sorted({each for region in regions for each in categories_of(region)})
            if category not in offered:
                raise InputError(
                    f"holiday_categories: {', '.join(regions)} has no {shown(category)}, only {', '.join(offered)}"
                )

    def _days_off_by_region(self, regions: list[str | None]) -> dict[str, DaysOff]:
        listed = read_days_off(self.days_off) if self.days_off else []
        return {
            region or "": days_off_of(region, self.holiday_categories).including(
                {day: entry.name for entry in listed if entry.applies_to(region) for day in entry.days}
            )
            for region in regions
        }

    def _warn_of_regional_holidays(self, region: str) -> None:
        """Warn if the setting names a whole country whose regions have further holidays.

        Whoever gives a file of days off has thought about this already, and is not warned.
        """
        if not self.days_off and (regional := regional_holidays(region, date.today().year, self.holiday_categories)):
            names = list(regional)
            log.warning(
                f"The holidays of {region} lack those of its regions, such as {', '.join(names[:HOLIDAYS_SHOWN])}. "
                f"Name the region, as in {regional[names[0]]}, or list them in a days_off file."
            )
