"""A state folder made from years of counts, without publishing their estimates."""

import os
from collections import Counter
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from countstream.streamer.contract.counts import Counts, Reported
from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.places import Place
from countstream.streamer.contract.stations import Stations
from countstream.streamer.kafka.sending import message_keys, partitions_of
from countstream.streamer.settings import Settings
from countstream.streamer.store.file import StateFile
from countstream.streamer.store.folder import locked, partition_path, partitions_in
from countstream.streamer.store.journal import Rules
from countstream.streamer.store.ledger import Ledger
from countstream.streamer.store.places import place_records

CHUNK_COUNTS = 200_000


def bootstrap(
    counts: Counts | Reported,
    settings: Settings,
    stations: Stations,
    key: str | None,
    progress: Callable[[int], object],
    places: Mapping[str, Place] | None = None,
) -> Counter[str]:
    """Stations go to the partitions that `send` would choose. Gives the counts by outcome."""
    folder = settings.state
    homes = partitions_of(message_keys(counts.keys, key), settings.partitions)[counts.key]
    outcomes = Counter[str]()
    with locked(folder), TemporaryDirectory(dir=folder) as draft, ThreadPoolExecutor(os.cpu_count()) as refits:
        if partitions_in(folder):
            raise InputError(f"{folder} holds state already: choose a new --state, or use `send` to add to it")
        for partition in range(settings.partitions):
            share = counts[homes == partition]
            with closing(StateFile(partition_path(Path(draft), partition), "original")) as file:
                ledger = Ledger(file, Rules.of(settings, stations), settings.partitions, refits)
                for start in range(0, len(share), CHUNK_COUNTS):
                    chunk = share[start : start + CHUNK_COUNTS]
                    outcomes.update(ledger.run(chunk if isinstance(chunk, Reported) else Reported.of(chunk)).outcomes)
                    progress(len(chunk))
                own = {station: places[station] for station, _ in ledger.engine.keys if places and station in places}
                ledger.save(ledger.seal(None, place_records(own), checkpoint=True))
        for partition in range(settings.partitions):  # only now, so that an interrupted run leaves no state
            partition_path(Path(draft), partition).rename(partition_path(folder, partition))
    return outcomes
