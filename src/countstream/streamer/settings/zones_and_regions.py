"""Checks the names of time zones and holiday regions.

Each check returns the name's usual spelling, or raises a ValueError that suggests the closest name.
"""

from functools import cache

from countstream.streamer.contract.spelling import nearest, shown
from countstream.streamer.contract.zones import zone_names


@cache
def check_timezone(name: str) -> str:
    zones = _zones()
    if name.lower() in zones:
        return zones[name.lower()]
    cities = {zone.rpartition("/")[2]: zone for zone in sorted(zones.values())}
    guess = nearest(name, [*zones.values(), *cities])
    raise ValueError(f"unknown time zone {shown(name)}; did you mean {cities.get(guess, guess)}?")


@cache
def check_region(name: str) -> str:
    import holidays  # slow to import, and `--help` has no use for it

    country, _, part = name.replace("_", "-").partition("-")
    country = country.upper()
    try:
        if not (country.isalpha() and len(country) <= len("CHE")):
            raise NotImplementedError
        calendar = holidays.country_holidays(country)
    except NotImplementedError:
        codes = {title.replace("_", " "): entry[1] for title, entry in holidays.registry.COUNTRIES.items()}
        guess = nearest(country, [*codes, *codes.values()])
        raise ValueError(f"unknown holiday region {shown(name)}; did you mean {codes.get(guess, guess)}?") from None
    if not part or not calendar.subdivisions:
        guess = country
    else:
        parts = {code: code for code in calendar.subdivisions} | dict(calendar.subdivisions_aliases)
        guess = f"{country}-{parts[nearest(part, parts)]}"
    if guess.lower() != name.replace("_", "-").lower():
        raise ValueError(f"unknown holiday region {shown(name)}; did you mean {guess}?")
    return guess


@cache
def _zones() -> dict[str, str]:
    return {zone.lower(): zone for zone in zone_names()}
