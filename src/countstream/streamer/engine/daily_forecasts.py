"""Makes a forecast of every series each time that the watermark enters a new day.

The forecast is made straight after the count or the tick that moves the watermark there, wherever the batch ends. So
the same input gives the same forecasts, and recovery from a crash needs no record of which were made.
"""

from countstream.streamer.contract.counts import HOUR, Counts
from countstream.streamer.contract.results import Failure, Output
from countstream.streamer.engine.engine import Engine

DAY = 24 * HOUR  # This is in seconds. Days are those of UTC, since a partition's stations may lie in several zones.


class Forecaster:
    """Wraps the engine's `feed` and `tick`, and adds the daily forecasts to their output."""

    def __init__(self, engine: Engine, hours: int) -> None:
        self._engine = engine
        self._hours = hours

    def feed(self, counts: Counts) -> Output:
        """Feed the counts in pieces, each of which ends with a count that may start a new day."""
        outputs, start = [], 0
        while start < len(counts):
            may_start_a_day = counts.time[start:] >= self._earliest_to_start_a_day()
            stop = start + int(may_start_a_day.argmax()) + 1 if may_start_a_day.any() else len(counts)
            before = self._engine.time
            outputs.append(self._with_forecasts(before, self._engine.feed(counts[start:stop])))
            start = stop
        return Output.joined(outputs)

    def tick(self, now: int) -> Output:
        before = self._engine.time
        return self._with_forecasts(before, self._engine.tick(now))

    def _earliest_to_start_a_day(self) -> int:
        """Give the earliest time that a count can have if it is to move the watermark into a new day.

        While future counts are waiting, any count that moves the watermark may release one that does so.
        """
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
