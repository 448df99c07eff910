"""The one way from counts and marks to estimates, shared by the daemon, the commands and the Python API.

It has two stages. The assembler makes hourly counts of what counters report, and the engine takes those. Neither has
any I/O or a clock, so the same input always gives the same output.
"""

from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import NamedTuple, assert_never

from countstream.streamer.contract.counts import Acknowledgement, Counts, Mark, Reported
from countstream.streamer.contract.results import Erased, Output
from countstream.streamer.contract.stations import Stations
from countstream.streamer.engine.daily_forecasts import Forecaster
from countstream.streamer.engine.engine import Engine
from countstream.streamer.parts.assembler import Assembler, Zeros
from countstream.streamer.settings.engine import EngineSettings
from countstream.streamer.settings.feeds import FeedSettings

# The time that a refit, a review and an alarm take, measured in counts. This estimates how long a replay would be.
COUNTS_PER_REFIT, COUNTS_PER_REVIEW, COUNTS_PER_ALARM = 1000, 500, 20


@dataclass(frozen=True)
class Tick:
    """A reading of the wall clock, in seconds since 1970. It is an input like any other, so that it can be replayed."""

    now: int


Input = Reported | Mark | Acknowledgement | Tick
# `Counts` are hourly already, from a reader or a journal of format 1, and skip the assembler.
Recorded = Input | Counts


@dataclass(frozen=True)
class Rules:
    """Everything besides the input that decides what the pipeline does."""

    settings: EngineSettings
    stations: Stations
    zeros: Zeros = field(default_factory=Zeros)

    @classmethod
    def of(cls, settings: EngineSettings, stations: Stations) -> "Rules":
        """Take only the settings that affect the output. Rules are stored, so they must hold no secret."""
        engine = EngineSettings(**{name: getattr(settings, name) for name in EngineSettings.model_fields})
        zeros = Zeros(settings.zeros_omitted, settings.quiet_hours) if isinstance(settings, FeedSettings) else Zeros()
        return cls(engine, stations.pinned(), zeros)


class Checkpoint(NamedTuple):
    """The records of each stage that have changed since the last checkpoint, by name. None deletes a record."""

    assembler: dict[str, bytes | None]
    engine: dict[str, bytes | None]


class Pipeline:
    def __init__(
        self,
        rules: Rules,
        refits: Executor | None = None,
        *,
        assembler: Iterable[tuple[str, bytes]] = (),
        engine: Iterable[tuple[str, bytes]] = (),
    ) -> None:
        """Start empty, or restore each stage from the latest value of all its checkpoint records, sorted by name."""
        settings = rules.settings
        self.engine = Engine.restore(engine, settings, rules.stations, refits)
        self._assembler = Assembler(rules.stations, rules.zeros, settings.max_series, settings.history_days)
        self._assembler.restore(assembler)
        self.work = 0  # the cost of replaying all input since the checkpoint, measured in counts

    def run(self, item: Recorded, forecast_hours: int = 0) -> Output:
        """Process one input. With `forecast_hours`, also forecast whenever the watermark enters a new day."""
        intake = Forecaster(self.engine, forecast_hours) if forecast_hours else self.engine
        match item:
            case Reported():
                assembled = self._assembler.take(item)
                output = assembled.by_input_row(intake.feed(assembled.counts))
                work = max(len(item), len(assembled.counts))
            case Counts():
                output, work = intake.feed(item), len(item)
            case Mark():
                output, work = self._mark(item), len(self.engine.keys)
            case Acknowledgement():
                output, work = self.engine.acknowledge(item), 1
            case Tick():
                output, work = intake.tick(item.now), len(self.engine.keys)
            case _:
                assert_never(item)
        self.work += max(work, len(output.estimates)) + COUNTS_PER_ALARM * len(output.alarms)
        self.work += COUNTS_PER_REFIT * len(output.refits) + COUNTS_PER_REVIEW * output.reviews
        return output

    def _mark(self, mark: Mark) -> Output:
        output = self.engine.mark(mark)
        if mark.verdict == "erase" and self._assembler.erase(mark.station) and not output.erased:
            return Output(output.keys, erased=[Erased(mark.station, {}, [])])  # Only the assembler knew the station.
        return output

    def stations(self) -> set[str]:
        """Return the stations that either stage knows."""
        return {key.station for keys in (self.engine.keys, self._assembler.keys) for key in keys}

    def checkpoint(self) -> Checkpoint:
        self.work = 0
        return Checkpoint(self._assembler.checkpoint(), self.engine.checkpoint())
