"""A forecast of every series, each time that event time enters a new day.

It is made straight after the count or the tick that does so, wherever the batch ends. So the same input gives the same
forecasts, and a crash needs no record of which were made.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from countstream.streamer.contract.counts import HOUR, Counts, SeriesKey
from countstream.streamer.contract.results import Outlook, Output
from countstream.streamer.engine.engine import Engine
from countstream.streamer.wire.forecasts import encode_forecast
from countstream.streamer.wire.outgoing import Message

DAY = 24 * HOUR  # in UTC, since a partition's stations may lie in several zones


class Forecaster:
    """Stands in for the engine where it takes counts and ticks."""

    def __init__(self, engine: Engine, hours: int) -> None:
        self._engine = engine
        self._hours = hours
        self._made: list[tuple[SeriesKey, int, Outlook]] = []

    def feed(self, counts: Counts) -> Output:
        outputs, start = {}, 0
        while start < len(counts):
            decisive = counts.time[start:] >= self._decisive_time()
            stop = start + int(decisive.argmax()) + 1 if decisive.any() else len(counts)
            before = self._engine.time
            outputs[start] = self._engine.feed(counts[start:stop])
            self._forecast_if_due(before)
            start = stop
        return _joined(outputs)

    def tick(self, now: int) -> Output:
        before, output = self._engine.time, self._engine.tick(now)
        self._forecast_if_due(before)
        return output

    def take(self) -> Iterator[Message] | None:
        """Those made since the last call, if any. They are encoded as they are consumed."""
        made, self._made = self._made, []
        return (encode_forecast(*forecast) for forecast in made) if made else None

    def _decisive_time(self) -> int:
        """No count of an earlier time can start a new day. Any that moves event time may release held ones that do."""
        if (now := self._engine.time) is None:
            return 0
        return now + HOUR if self._engine.held() else (now // DAY + 1) * DAY

    def _forecast_if_due(self, before: int | None) -> None:
        now = self._engine.time
        if now is not None and before is not None and now // DAY > before // DAY:
            outlooks = ((key, self._engine.forecast(s, self._hours)) for s, key in enumerate(self._engine.keys))
            self._made += [(key, now, outlook) for key, outlook in outlooks if len(outlook.hours)]


def _joined(outputs: dict[int, Output]) -> Output:
    """From the outputs for stretches of one batch, by their first rows."""
    whole, outcomes = Output(), Counter[str]()
    for start, output in outputs.items():
        whole.alarms += output.alarms
        whole.refits += output.refits
        whole.rejections += [r if r.row is None else replace(r, row=start + r.row) for r in output.rejections]
        outcomes.update(output.outcomes)
    estimates = np.concatenate([whole.estimates, *(output.estimates for output in outputs.values())])
    return replace(whole, estimates=estimates.astype(whole.estimates.dtype, copy=False), outcomes=dict(outcomes))
