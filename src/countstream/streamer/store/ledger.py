"""Keeps a partition's pipeline durable, by checkpoints and a journal of the input between them.

A commit writes either a journal entry or, once the journal would take too long to replay, a checkpoint. Opening a
ledger loads the checkpoint and replays the journal. If the pipeline raises an exception, the same restore undoes it.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor

import msgspec
import numpy as np
from msgspec.structs import replace

from countstream.streamer.contract.counts import Acknowledgement, Counts, Mark, Reported
from countstream.streamer.contract.errors import FatalError
from countstream.streamer.contract.results import REJECTED, Failure, Output, Rejection
from countstream.streamer.engine.engine import Engine
from countstream.streamer.pipeline import Pipeline, Recorded, Rules, Tick
from countstream.streamer.store.file import Bookmark, StateFile
from countstream.streamer.store.journal import Published, Stretch, read_rules, read_stretches, write_entry
from countstream.streamer.store.migration import migrate_journal
from countstream.streamer.store.records import (
    FORMAT,
    HEAD,
    JOURNAL,
    PARTS,
    PIECE,
    Changes,
    Commit,
    Head,
    Source,
    checksum,
    compress,
    decompress,
)

# A checkpoint is due when replaying the journal would take as much work as this many counts. Higher limits make a
# restore slower, and lower ones write more checkpoints.
JOURNAL_COUNTS_PER_SERIES = 672
JOURNAL_COUNTS_AT_LEAST = 20_000
JOURNAL_COUNTS_AT_MOST = 2_000_000
COUNTS_PER_ENTRY = 8  # the fixed cost of reading an entry, measured in counts


class Ledger:
    """A pipeline and its state file. Call `apply` for each input, then `prepare_commit`, then `save`.

    If any of these raises an exception, the pipeline may be ahead of the file, so open a new ledger.
    """

    def __init__(self, file: StateFile, rules: Rules, partitions: int, refits: Executor | None = None) -> None:
        """Restore the pipeline from the file.

        In two cases the caller must then commit a checkpoint and open a new ledger. One is that `self.rules` differ
        from `rules`, since a journal is replayed under the rules that it was written with. The other is that
        `to_republish` is not None, since another version wrote the state. That output is to be published with the
        checkpoint.
        """
        file.check()
        self._file, self._partitions, self._refits = file, partitions, refits
        self.head = file.head() or Head.first(partitions)
        self.rules = read_rules(file.read(JOURNAL)) or rules
        self.forecast_hours = 0
        self.on_undo: Callable[[], None] = lambda: None  # called each time that a failure has been undone
        self.entries = 0  # in the journal
        self._uncommitted: list[Recorded] = []  # the input since the last commit
        self._published = Published()  # the summary of its output
        self._is_journal_valid = True
        self._needs_checkpoint = False
        self.pipeline = _stored_pipeline(file, self.rules, refits)
        self.to_republish = None if self._replay_journal() else self._migrate_journal()
        if self.to_republish is None and self.head.format < FORMAT:
            self.to_republish = Output()

    @property
    def engine(self) -> Engine:
        """The current engine. Do not hold on to it, since undoing a failure replaces it."""
        return self.pipeline.engine

    def apply(self, item: Recorded) -> Output:
        """Run one input through the pipeline. If that raises an exception, find the rows at fault and reject them.

        They are found by bisection. A failure may leave the pipeline half changed, so each one costs a restore.
        """
        keys = self.engine.keys
        try:
            output = self.pipeline.run(item, self.forecast_hours)
        except FatalError:
            raise
        except Exception as error:
            failure = Failure.of("tick" if isinstance(item, Tick) else "message", None, error)
        else:
            self._uncommitted.append(item)
            self._published.add(output)
            # A replay could not be compared with this run, as failures may not repeat and dropping a series renumbers
            # the others. So the next commit must be a checkpoint.
            self._needs_checkpoint |= bool(output.failures or output.erased) or self.engine.keys is not keys
            return output
        self._undo()
        if isinstance(item, Reported | Counts) and (half := len(item) // 2):
            return Output.joined([self.apply(item[:half]), self.apply(item[half:])])
        return _rejection_of(item, failure, self.engine)

    def prepare_commit(self, source: Source | None, others: Changes, *, checkpoint: bool = False) -> Commit:
        """Make the records of the next commit: a journal entry or a checkpoint, the `others`, and the new head."""
        changes = (self._checkpoint() if checkpoint or self.is_checkpoint_due() else self._entry()) | others
        self._uncommitted, self._published = [], Published(self._published.checksum)
        digest = self.head.digest.plus(self._file.checksums(changes), sign=-1)
        digest = digest.plus(checksum(key, value) for key, value in changes.items() if value is not None)
        head = replace(self.head, format=FORMAT, sequence=self.head.sequence + 1, partitions=self._partitions)
        head = replace(head, source=source, digest=digest)
        return Commit(head, changes | {HEAD: msgspec.json.encode(head)})

    def save(self, commit: Commit, bookmark: Bookmark | None = None) -> None:
        """Write a prepared commit to the file."""
        self._file.stage(commit.changes)
        self._file.commit(bookmark)
        self.head = commit.head

    def is_checkpoint_due(self) -> bool:
        limit = max(JOURNAL_COUNTS_AT_LEAST, JOURNAL_COUNTS_PER_SERIES * len(self.engine.keys))
        work = self.pipeline.work + COUNTS_PER_ENTRY * self.entries
        return self._needs_checkpoint or work >= min(limit, JOURNAL_COUNTS_AT_MOST)

    def _stretches(self) -> Iterator[Stretch]:
        return read_stretches(self._file.read(JOURNAL))

    def _replay_journal(self) -> bool:
        """Replay the journal, and tell whether that gave the recorded output. Another estimator would not."""
        self.entries, self._published = 0, Published()
        for entries, inputs, published in self._stretches():
            try:
                if published is None or self._replay(inputs) != published:
                    return False
            except FatalError:
                raise
            except Exception:
                return False
            self.entries += entries
            self._published = Published(published.checksum)
        return True

    def _replay(self, inputs: Sequence[Recorded]) -> Published:
        published = Published(self._published.checksum)
        for item in inputs:
            published.add(self.pipeline.run(item))
        return published

    def _migrate_journal(self) -> Output:
        """Go back to the checkpoint, and treat the journal's input as new. Return what must be published again."""
        self._is_journal_valid, self._needs_checkpoint, self._published = False, True, Published()
        self._undo()
        return migrate_journal(self._stretches(), self.apply, lambda: self.engine)

    def _undo(self) -> None:
        """Restore the pipeline to where it was after the last input that succeeded."""
        before, self._published = self._published, Published()
        del self.pipeline  # Two of them may not fit in memory.
        self.pipeline = _stored_pipeline(self._file, self.rules, self._refits)
        if self.head.format <= 2:
            self.engine.trust_every_clock()
        if (self._is_journal_valid and not self._replay_journal()) or self._replay(self._uncommitted) != before:
            raise RuntimeError("the same input gave other output when it was run again")
        self._published = before
        self.on_undo()

    def _entry(self) -> Changes:
        # `Counts` come only from a migration.
        inputs = [item for item in self._uncommitted if not isinstance(item, Counts)]
        if not inputs:
            return {}
        self.entries += 1
        return dict(write_entry(self.entries - 1, inputs, self.rules, self._published))

    def _checkpoint(self) -> Changes:
        self.entries, self._published, self._is_journal_valid, self._needs_checkpoint = 0, Published(), True, False
        return dict.fromkeys(self._file.keys(JOURNAL)) | _checkpoint_records(self.pipeline)


def _rejection_of(item: Recorded, failure: Failure, engine: Engine) -> Output:
    """Make the output for an input that has failed: a tick, a mark, an acknowledgement or a single row."""
    output = Output(engine.keys, failures=[failure])
    if isinstance(item, Mark):
        output.rejections = [Rejection(None, item.station, item.category, item.start, None, failure.refusal)]
    elif isinstance(item, Acknowledgement):
        output.rejections = [Rejection(None, "", None, engine.time or 0, None, failure.refusal)]
    elif not isinstance(item, Tick):
        key, value = item.keys[item.key[0]], (item.count if isinstance(item, Counts) else item.value)[0]
        output.rejections = [Rejection.of(0, key, int(item.time[0]), float(value), failure.refusal)]
        output.row_outcomes = np.array([REJECTED], np.uint8)
    return output


def _stored_pipeline(file: StateFile, rules: Rules, refits: Executor | None) -> Pipeline:
    """Restore the pipeline as it was at the last checkpoint."""
    return Pipeline(rules, refits, assembler=_checkpoint_pieces(file, PARTS), engine=_checkpoint_pieces(file, PIECE))


def _checkpoint_records(pipeline: Pipeline) -> Changes:
    checkpoint = pipeline.checkpoint()
    return {
        prefix + key: None if value is None else compress(value)
        for prefix, pieces in ((PARTS, checkpoint.assembler), (PIECE, checkpoint.engine))
        for key, value in pieces.items()
    }


def _checkpoint_pieces(file: StateFile, prefix: str) -> Iterator[tuple[str, bytes]]:
    return ((key.removeprefix(prefix), decompress(value)) for key, value in file.read(prefix))
