"""A change index on a file, to which a test commits outputs of its own making."""

import numpy as np
from msgspec.structs import replace

from countstream.streamer.contract.counts import HOUR
from countstream.streamer.contract.results import ESTIMATE, Output
from countstream.streamer.store.change_index import ChangeIndex
from countstream.streamer.store.file import StateFile
from countstream.streamer.store.records import Head


class Indexed:
    def __init__(self, path, history_days=735):
        self.file, self.head, self._history_days = StateFile(path, "copy"), Head.first(1), history_days
        self.reopen()

    def reopen(self):
        self.index = ChangeIndex(self.file, self.head, self._history_days)

    def commit(self, keys, *outputs):
        """Gives the commit's sequence number."""
        self.file.stage(self.index.record(outputs, keys))
        self.head = replace(self.head, sequence=self.head.sequence + 1)
        return self.head.sequence

    def hours_after(self, sequence):
        spans = self.index.changed(sequence, self.head.sequence).spans
        return {(key, hour) for key in spans for start, end in spans[key] for hour in range(start // HOUR, end // HOUR)}


def published(keys, series, hours):
    estimates = np.zeros(len(hours), ESTIMATE)
    estimates["series"], estimates["time"] = series, np.multiply(hours, HOUR)
    return Output(keys, estimates)
