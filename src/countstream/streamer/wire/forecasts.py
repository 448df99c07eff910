"""A series' coming hours and days as one message, so that a compacted topic keeps one forecast of each series."""

import msgspec
import numpy as np
from numpy.typing import NDArray

from countstream.streamer.contract.counts import SeriesKey
from countstream.streamer.contract.results import Outlook
from countstream.streamer.wire.fields import time_text
from countstream.streamer.wire.outgoing import Message, key_of


class _Entry(msgspec.Struct):
    time: str
    forecast: float
    forecast_lower: float
    forecast_upper: float


def encode_forecast(key: SeriesKey, issued: int, outlook: Outlook) -> Message:
    fields = {"issued": time_text(issued), "hours": _entries(outlook.hours), "days": _entries(outlook.days)}
    return Message(key_of(*key), msgspec.json.encode(key._asdict() | fields))


def _entries(rows: NDArray[np.void]) -> list[_Entry]:
    times = np.datetime_as_string(rows["time"].astype("datetime64[s]"), timezone="UTC").tolist()
    return list(map(_Entry, times, *(rows[name].tolist() for name in ("forecast", "lower", "upper"))))
