"""Five weeks of a small town's counts, across the night on which the clocks go forward."""

from datetime import UTC, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from countstream.streamer.contract.stations import Station, Stations

ZONE = "Europe/Zurich"
START = datetime(2024, 3, 4, tzinfo=UTC)
HOURS = 5 * 168

BRIDGE, TUNNEL, SILENT, STUCK = "0150", "tunnel", "0007", "Zürich Süd"
HOSTILE = "=<img src=x onerror=alert(1)></script>\"'&/ #?"
HOSTILE_NAME = "<b>bold</b><!--"
SERIES = [(BRIDGE, "all"), (TUNNEL, "north"), (TUNNEL, "south"), (SILENT, "all"), (STUCK, "all"), (HOSTILE, "all")]
DELHI = "far away"
LISTED = {
    BRIDGE: Station("Old bridge", latitude=47.3717, longitude=8.5423, road_type="urban"),
    HOSTILE: Station(HOSTILE_NAME, latitude=47.3717, longitude=8.5423),  # on the same spot
    SILENT: Station(latitude=47.3850, longitude=8.5423),  # 1.5 km north of it
    STUCK: Station(latitude=47.3717, longitude=8.5621),  # and as far east
    DELHI: Station(timezone="Asia/Kolkata"),
}
STATIONS = Stations(ZONE, "CH-ZH", LISTED)

SILENT_FROM = HOURS - 30
STUCK_HOURS = range(HOURS - 150, HOURS - 100)


def time_of(hour: int) -> str:
    return f"{START + timedelta(hours=hour):%Y-%m-%dT%H:%M:%SZ}"


def counts(hours: range = range(HOURS), series: list[tuple[str, str]] = SERIES) -> list[dict[str, Any]]:
    messages = []
    for hour in hours:
        random = np.random.default_rng(hour)
        local = (START + timedelta(hours=hour)).astimezone(ZoneInfo(ZONE))
        level = (200 - 150 * np.cos((local.hour - 3) * np.pi / 12)) * random.lognormal(0, 0.05)
        for station, category in series:
            count = 333 if station == STUCK and hour in STUCK_HOURS else int(random.poisson(level))
            if station != SILENT or hour < SILENT_FROM:
                messages.append({"station": station, "category": category, "time": time_of(hour), "count": count})
    return messages
