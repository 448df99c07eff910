"""A forecast of every series, each time that event time enters a new day.

It is made straight after the count or the tick that does so, wherever the batch ends. So the same input gives the same
forecasts, and a crash needs no record of which were made.
"""

from countstream.streamer.contract.counts import HOUR, Counts
from countstream.streamer.contract.results import Failure, Output
from countstream.streamer.engine.engine import Engine

DAY = 24 * HOUR  # in UTC, since a partition's stations may lie in several zones


class Forecaster:
    """Stands in for the engine where it takes counts and ticks."""

    def __init__(self, engine: Engine, hours: int) -> None:
        self._engine = engine
        self._hours = hours

    def feed(self, counts: Counts) -> Output:
        outputs, start = [], 0
        while start < len(counts):
            decisive = counts.time[start:] >= self._decisive_time()
            stop = start + int(decisive.argmax()) + 1 if decisive.any() else len(counts)
            before = self._engine.time
            outputs.append(self._with_forecasts(before, self._engine.feed(counts[start:stop])))
            start = stop
        return Output.joined(outputs)

    def tick(self, now: int) -> Output:
        before = self._engine.time
        return self._with_forecasts(before, self._engine.tick(now))

    def _decisive_time(self) -> int:
        """No count of an earlier time can start a new day. Any that moves event time may release held ones that do."""
        if (now := self._engine.time) is None:
            return 0
        return now + HOUR if self._engine.future_counts() else (now // DAY + 1) * DAY

    def _with_forecasts(self, before: int | None, output: Output) -> Output:
        now = self._engine.time
        if now is not None and before is not None and now // DAY > before // DAY:
            for s, key in enumerate(self._engine.keys):
                try:
                    if len((outlook := self._engine.forecast(s, self._hours)).hours):
                        output.forecasts.append((key, now, outlook))
                except Exception as error:  # A forecast changes nothing, so there is nothing to undo.
                    output.failures.append(Failure.of("forecast", key, error))
        return output
