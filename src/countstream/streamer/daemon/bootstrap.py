"""`countstream bootstrap`: trains a new state folder on past counts, without publishing their estimates."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from countstream.streamer.contract.counts import NO_COUNT, Acknowledgement, Counts, Mark, Reported
from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.marks import without_erased
from countstream.streamer.contract.stations import Place, Stations
from countstream.streamer.kafka.sending import message_keys, partitions_of
from countstream.streamer.pipeline import Rules
from countstream.streamer.replay.marks import interleaved
from countstream.streamer.settings import Settings
from countstream.streamer.store.file import StateFile
from countstream.streamer.store.folder import locked, partition_path, partitions_in
from countstream.streamer.store.ledger import Ledger
from countstream.streamer.store.metadata import calendar_records, place_records
from countstream.streamer.wire.outgoing import engine_id

CHUNK_COUNTS = 200_000


class Trained(NamedTuple):
    outcomes: Counter[str]  # how many counts had each outcome
    unused: list[Acknowledgement]  # acknowledgements whose alarms are not open after the last count


def bootstrap(
    counts: Counts | Reported,
    settings: Settings,
    stations: Stations,
    key: str | None,
    progress: Callable[[int], object],
    places: Mapping[str, Place] | None = None,
    marks: Sequence[Mark] = (),
    acknowledgements: Sequence[Acknowledgement] = (),
) -> Trained:
    """Write a checkpoint for each partition. Stations go to the partitions that `send` would choose for them."""
    folder, counts, unused = settings.state, without_erased(counts, marks), list(acknowledgements)
    homes = partitions_of(message_keys(counts.keys, key), settings.partitions)[counts.key]
    outcomes = Counter[str]()
    with locked(folder), TemporaryDirectory(dir=folder) as draft, ThreadPoolExecutor(os.cpu_count()) as refits:
        if partitions_in(folder):
            raise InputError(f"{folder} holds state already: choose a new --state, or use `send` to add to it")
        for partition in range(settings.partitions):
            share = counts[homes == partition]
            with closing(StateFile(partition_path(Path(draft), partition), "original")) as file:
                ledger = Ledger(file, Rules.of(settings, stations), settings.partitions, refits)
                for item in _inputs(share, marks):
                    output = ledger.pipeline.run(item)
                    if isinstance(item, Reported):
                        outcomes.update(output.outcomes)
                        progress(len(item))
                    elif output.rejections:
                        raise InputError(f"a mark for {item.station} is refused: {output.rejections[0].reason}")
                for given in acknowledgements:
                    if not ledger.pipeline.run(replace(given, alarm=engine_id(given.alarm, partition))).rejections:
                        unused = [other for other in unused if other != given]
                own = {station: places[station] for station, _ in ledger.engine.keys if places and station in places}
                ledger.save(
                    ledger.prepare_commit(None, place_records(own) | calendar_records(file, stations), checkpoint=True)
                )
        for partition in range(settings.partitions):  # only now, so that an interrupted run leaves no state
            partition_path(Path(draft), partition).rename(partition_path(folder, partition))
    return Trained(outcomes, unused)


def outline(counts: Counts | Reported) -> Counts:
    """Reduce counts to their series and times, which is all that is needed to check marks and to order them."""
    if isinstance(counts, Counts):
        return counts
    return Counts(counts.keys, counts.key, counts.time, np.where(counts.value < 0, NO_COUNT, 0).astype(np.int32))


def _inputs(counts: Counts | Reported, marks: Sequence[Mark]) -> Iterator[Reported | Mark]:
    """Yield the counts in chunks, with each mark at its place among them."""
    done = 0
    for item in interleaved(outline(counts), marks):
        if isinstance(item, Mark):
            yield item
            continue
        stretch, done = counts[done : done + len(item)], done + len(item)
        for start in range(0, len(stretch), CHUNK_COUNTS):
            chunk = stretch[start : start + CHUNK_COUNTS]
            yield chunk if isinstance(chunk, Reported) else Reported.of(chunk)
