"""Collects the results of one commit, and derives from them the records of stations' locations and full models."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from countstream.streamer.contract.counts import Reported
from countstream.streamer.contract.results import Alarm, Failure, Output, RefitReport, Rejection
from countstream.streamer.contract.stations import Place
from countstream.streamer.pipeline import Pipeline
from countstream.streamer.store.file import StateFile
from countstream.streamer.store.metadata import place_records, stations_with_places
from countstream.streamer.store.records import FIT, Changes
from countstream.streamer.wire.incoming import Decoded, Step
from countstream.streamer.wire.outgoing import Message, key_of
from countstream.streamer.wire.place_field import places_in

BEFORE_THE_BATCH = -1  # the position given to the input of a migrated journal


@dataclass
class Results:
    """Everything that one commit publishes, answers and counts."""

    outputs: list[Output] = field(default_factory=list)
    # These are the reasons for rejections, by the message's position in the batch.
    refusals: dict[int, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)  # from the feed's mapping
    # These reject counts that came in an earlier batch, and have waited since.
    late_rejections: list[Rejection] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    outcomes: Counter[str] = field(default_factory=Counter)  # of the batch's own counts
    full_fits: list[Message] = field(default_factory=list)
    erased: dict[str, int] = field(default_factory=dict)  # by station, the position in the batch of its last erasure
    # These are the pipeline's rejections, except those of stations that were erased afterwards.
    rejections: list[Rejection] = field(default_factory=list)

    @property
    def alarms(self) -> list[Alarm]:
        return [alarm for output in self.outputs for alarm in output.alarms]

    @property
    def refits(self) -> list[RefitReport]:
        return [refit for output in self.outputs for refit in output.refits]

    def refuse(self, decoded: Decoded) -> None:
        """Note the messages that never reached the engine, and the feed's warnings about the others."""
        self.warnings += decoded.warnings.values()
        self.refusals |= decoded.refusals
        self.failures += decoded.failures
        self.outcomes["rejected"] += len(decoded.refusals)

    def add(self, output: Output, step: Step | None = None) -> None:
        self.outputs.append(output)
        self.failures += output.failures
        self.outcomes.update(output.outcomes)
        for erased in output.erased:
            self.erased[erased.station] = int(step.positions[0]) if step else BEFORE_THE_BATCH
            self.rejections = [rejection for rejection in self.rejections if rejection.station != erased.station]
        self.rejections += [rejection for rejection in output.rejections if rejection.station]
        for rejection in output.rejections:
            row = 0 if step and not isinstance(step.input, Reported) else rejection.row
            if step is None or row is None:
                self.late_rejections.append(rejection)
            else:
                self.refusals[int(step.positions[row])] = rejection.reason


def note_places(known: dict[str, Place], messages: Sequence[bytes], results: Results) -> Changes:
    """Update the `known` names and coordinates from a batch, and return the records that store the changes."""
    places = places_in(messages, results.refusals, results.erased)
    for station in results.erased:
        known.pop(station, None)
    known.update(places)
    return place_records(dict.fromkeys(results.erased) | places)


def fits_to_publish(file: StateFile, results: Results) -> list[Message]:
    """Return the finished summaries, with tombstones in place of those of erased stations."""
    stored = [key for station in results.erased for key in file.keys(FIT + key_of(station, "").decode())]
    tombstones = [Message(key.removeprefix(FIT).encode(), None) for key in stored]
    return fits_of_others(results.full_fits, results.erased) + tombstones


def fits_of_others(fits: Sequence[Message], stations: Collection[str]) -> list[Message]:
    prefixes = tuple(key_of(station, "") for station in stations)
    return [fit for fit in fits if not fit.key.startswith(prefixes)]


def forget_dropped(known: dict[str, Place], file: StateFile, pipeline: Pipeline) -> Changes:
    """Delete the locations and full models of the stations that the pipeline has dropped."""
    stations, fits = pipeline.stations(), {FIT + key_of(*key).decode() for key in pipeline.engine.keys}
    gone = [station for station in stations_with_places(file) if station not in stations]
    for station in gone:
        known.pop(station, None)
    return place_records(dict.fromkeys(gone)) | {key: None for key in file.keys(FIT) if key not in fits}
