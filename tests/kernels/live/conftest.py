"""The live kernels' routines run as plain Python here, on records and arrays that each test fills in by hand."""

import pytest

from countstream.streamer.contract.counts import SeriesKey
from countstream.streamer.contract.stations import Stations
from countstream.streamer.engine.state import State
from countstream.streamer.settings.engine import EngineSettings
from tests.kernels.live.hours import NOW, STATIONS


@pytest.fixture
def state():
    """The arrays of stations with two series each, none of which has a count or a model yet."""
    holder = State(EngineSettings(), Stations("UTC"))
    for station in range(STATIONS):
        for category in "ab":
            holder.begin(holder.add(SeriesKey(str(station), category)), NOW - 100, 0)
    holder.calendars.cover(NOW - 1000, NOW + 1000)
    return holder.arrays._replace(calendar=holder.calendars.hours)
