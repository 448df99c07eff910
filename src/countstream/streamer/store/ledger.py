"""An engine with the assembler before it, and the records from which both can be had again."""

from collections.abc import Iterator
from concurrent.futures import Executor
from itertools import chain
from typing import Protocol, cast

import msgspec
from msgspec.structs import replace

from countstream.streamer.contract.counts import Counts, Mark, Reported
from countstream.streamer.contract.results import Output
from countstream.streamer.engine.engine import Engine
from countstream.streamer.parts.assembler import Assembler
from countstream.streamer.store.file import Bookmark, StateFile
from countstream.streamer.store.journal import Input, Rules, joined, read_entries, write_entry
from countstream.streamer.store.migration import take_over
from countstream.streamer.store.records import (
    FORMAT,
    HEAD,
    JOURNAL,
    PIECE,
    Changes,
    Commit,
    Head,
    Source,
    checksum,
    compress,
    decompress,
)

PARTS = "parts/"  # before the keys of the assembler's records

# The journal's length is measured in counts. Longer, and a restore is slower; shorter, and checkpoints cost more.
JOURNAL_COUNTS_PER_SERIES = 672
JOURNAL_COUNTS_AT_LEAST = 20_000
JOURNAL_COUNTS_AT_MOST = 2_000_000
COUNTS_PER_ENTRY = 8  # what an entry weighs, even if it holds a single count


class Intake(Protocol):
    """The engine, or something that passes everything on to it."""

    def feed(self, counts: Counts) -> Output: ...

    def tick(self, now: int) -> Output: ...


class Ledger:
    """Apply input, seal it into a commit, and save that. After a failure on the way, open a new ledger."""

    def __init__(self, file: StateFile, rules: Rules, partitions: int, refits: Executor | None = None) -> None:
        """A journal is replayed under its own rules. If `self.rules` are outdated, checkpoint and open again.

        Do so too if there is something `owed`, which is to be published with that checkpoint.
        """
        file.check()
        self._file = file
        self._partitions = partitions
        self.head = file.head() or Head.first(partitions)
        recorded, entries = read_entries(file.read(JOURNAL))
        self.rules = recorded or rules
        self.engine = Engine.restore(self._stored(PIECE), self.rules.settings, self.rules.stations, refits)
        self.intake: Intake = self.engine
        self._assembler = Assembler(self.rules.stations, self.rules.zeros, self.rules.settings.max_series)
        self._assembler.restore(self._stored(PARTS))
        self.entries = len(entries)
        self._weight = COUNTS_PER_ENTRY * len(entries)
        self._unsealed: list[Input] = []
        self.owed: Output | None = None  # by an older format's state
        journal = joined(chain.from_iterable(entries))
        if self.head.format < FORMAT:
            self.owed = take_over(self.engine, journal)
        else:
            for item in journal:
                self.run(cast(Input, item))

    def apply(self, item: Input) -> Output:
        self._unsealed.append(item)
        return self.run(item)

    def run(self, item: Input) -> Output:
        """Without a place in the journal, so the next seal must be a checkpoint."""
        if isinstance(item, Reported):
            assembled = self._assembler.take(item)
            self._weight += max(len(item), len(assembled.counts))
            return assembled.account_for(self.intake.feed(assembled.counts))
        self._weight += len(self.engine.keys)
        return self.engine.mark(item) if isinstance(item, Mark) else self.intake.tick(item.now)

    def seal(self, source: Source | None, others: Changes, *, checkpoint: bool = False) -> Commit:
        """The records that stand for everything applied since the last seal, along with `others`."""
        changes = (self._checkpoint() if checkpoint or self._journal_is_full() else self._entry()) | others
        self._unsealed = []
        digest = self.head.digest.plus(self._file.checksums(changes), sign=-1)
        digest = digest.plus(checksum(key, value) for key, value in changes.items() if value is not None)
        head = replace(self.head, format=FORMAT, sequence=self.head.sequence + 1, partitions=self._partitions)
        head = replace(head, source=source, digest=digest)
        return Commit(head, changes | {HEAD: msgspec.json.encode(head)})

    def save(self, commit: Commit, bookmark: Bookmark | None = None) -> None:
        self._file.stage(commit.changes)
        self._file.commit(bookmark)
        self.head = commit.head

    def _stored(self, prefix: str) -> Iterator[tuple[str, bytes]]:
        return ((key.removeprefix(prefix), decompress(value)) for key, value in self._file.read(prefix))

    def _journal_is_full(self) -> bool:
        room = max(JOURNAL_COUNTS_AT_LEAST, JOURNAL_COUNTS_PER_SERIES * len(self.engine.keys))
        return self._weight >= min(room, JOURNAL_COUNTS_AT_MOST)

    def _entry(self) -> Changes:
        if not self._unsealed:
            return {}
        self.entries += 1
        self._weight += COUNTS_PER_ENTRY
        return dict(write_entry(self.entries - 1, self._unsealed, self.rules))

    def _checkpoint(self) -> Changes:
        self.entries = self._weight = 0
        pieces = self.engine.checkpoint()
        changes: Changes = dict.fromkeys(self._file.keys(JOURNAL))
        changes |= {PARTS + key: compress(record) for key, record in self._assembler.checkpoint().items()}
        return changes | {PIECE + key: None if piece is None else compress(piece) for key, piece in pieces.items()}
