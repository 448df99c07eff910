"""The size of a batch follows the pace of the commits, as a clock that the test sets measures it."""

from types import SimpleNamespace

import pytest

from countstream.streamer.kafka import consumer
from countstream.streamer.store.records import Source


class Backlog:
    """A reader whose first fetch brings more messages than any test takes."""

    async def fetch(self, offset):
        records = (SimpleNamespace(offset=each, timestamp=0, key=b"a", value=b"{}") for each in range(offset, 10**6))
        return SimpleNamespace(records=records)


@pytest.mark.parametrize(
    ("commit_seconds", "sizes"),
    [
        ([10, 10], [5000, 5000, 5000]),
        ([40, 10], [5000, 1250, 1250]),
        ([40, 2.5], [5000, 1250, 5000]),
        ([3600, 3600], [5000, 100, 100]),
        ([0, 0], [5000, 50_000, 50_000]),
    ],
)
async def test_a_batch_is_as_large_as_can_be_committed_in_ten_seconds(monkeypatch, commit_seconds, sizes):
    now = 0
    monkeypatch.setattr(consumer, "time", SimpleNamespace(monotonic=lambda: now))
    counts = consumer.CountsConsumer(None, Backlog(), Source("counts", 0))
    batches = []
    for seconds in [0, *commit_seconds]:
        now += seconds
        while not (batch := await counts.take()):
            pass
        batches.append(batch)
    assert [len(batch) for batch in batches] == sizes
    assert [message.offset for batch in batches for message in batch] == list(range(sum(sizes)))
