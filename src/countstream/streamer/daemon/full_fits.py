"""Fits the full offline model to each series, on a schedule in event time.

No estimate waits for it or depends on it.
"""

import asyncio
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from countstream.streamer.contract.calendar import Calendar
from countstream.streamer.contract.counts import HOUR, SeriesKey
from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.marks import counts_to_fit
from countstream.streamer.daemon.partition import Partition, Shared
from countstream.streamer.engine.engine import Engine
from countstream.streamer.offline.scheduled import summarise
from countstream.streamer.settings.fullfit import ModelName
from countstream.streamer.web.backend import UnavailableError
from countstream.streamer.wire.fields import parse_time
from countstream.streamer.wire.outgoing import Message, encode_full_fit, time_text

DAY = 24 * HOUR
FIRST_FIT_DAYS = 28  # days of history that a series needs for its first fit
POLL_SECONDS = 2.0  # between checks for series that are due

log = logging.getLogger(__name__)


class _StoredFit(msgspec.Struct):
    """The fields of a stored summary that tell when its series is due again."""

    station: str
    category: str
    time: str


class _History(NamedTuple):
    now: int  # the watermark
    times: NDArray[np.int64]
    counts: NDArray[np.int32]


class FullFits:
    """Runs the fits that are due, one at a time so that they never take more than one core."""

    def __init__(self, model: ModelName, shared: Shared) -> None:
        self._model = model
        self._shared = shared

    async def run(self, live_partitions: Callable[[], Sequence[Partition]]) -> None:
        while True:
            await asyncio.sleep(POLL_SECONDS)
            for partition in live_partitions():
                with suppress(UnavailableError):
                    await self._fit_those_due(partition)

    async def _fit_those_due(self, partition: Partition) -> None:
        if partition.fit_times is None:
            stored = [msgspec.json.decode(fit, type=_StoredFit) for fit in await partition.full_fits()]
            partition.fit_times = {
                SeriesKey(fit.station, fit.category): parse_time("time", fit.time, None) for fit in stored
            }
        tried = partition.fit_times
        for due in await partition.inspect(partial(self._due, tried)):
            for key in due:
                for history in filter(None, await partition.inspect(partial(_history, key))):
                    tried[key] = history.now
                    summary = await self._fit(key, history)
                    if summary and key in tried:  # It is gone if the station has been erased meanwhile.
                        partition.finished_fits.append(summary)

    def _due(self, tried: dict[SeriesKey, int], engine: Engine) -> list[SeriesKey]:
        if engine.time is None:
            return []
        overview, stale = engine.overview(), engine.time - self._shared.settings.full_model_days * DAY
        grown = np.flatnonzero(overview.last_count - overview.first >= FIRST_FIT_DAYS * DAY).tolist()
        for key in [key for key, time in tried.items() if time <= stale]:
            del tried[key]
        return [engine.keys[series] for series in grown if engine.keys[series] not in tried]

    async def _fit(self, key: SeriesKey, history: _History) -> Message | None:
        calendar = Calendar.of(self._shared.stations, key.station)
        try:
            summary = await asyncio.to_thread(summarise, self._model, history.times, history.counts, calendar)
            return encode_full_fit(key, summary | {"time": time_text(history.now)})
        except Exception as error:  # whatever one series does to the model, the daemon goes on
            self._shared.metrics.full_fit_failures.inc()
            details = key._asdict() | {"reason": str(error)}
            log.warning("full model failed", extra=details, exc_info=not isinstance(error, InputError))
            return None


def _history(key: SeriesKey, engine: Engine) -> _History | None:
    """Copy a series' counts for a fit. Return None if the series has been dropped since it was found to be due."""
    if key not in engine.keys:
        return None
    now = engine.time or 0
    hours = engine.estimates(engine.keys.index(key), 0, now + HOUR)
    return _History(now, *counts_to_fit(hours, key, engine.marks(key.station)))
