"""A message on which our own code fails is rejected, and the stream goes on."""

import json
import time
from types import SimpleNamespace

import pytest

from countstream.streamer.contract.counts import HOUR
from countstream.streamer.daemon import partition
from countstream.streamer.engine import review_steps
from countstream.streamer.engine.engine import Engine
from countstream.streamer.parts.assembler import Assembler
from countstream.streamer.wire import incoming
from tests.streamer.daemon.test_embedded import metrics_once, running, stored, undisturbed
from tools.rig.process import samples
from tools.rig.traffic import Undisturbed, mark, message, traffic

MESSAGES = traffic("abcd", 400, parts=True)
POISON = 424_242
POSITIONS = [0, 700, 701, 2500]


def poisoned():
    messages = list(MESSAGES)
    for position in POSITIONS:
        messages.insert(position, message("d", position // 13, POISON))
    return messages


def fail_on_poison(monkeypatch, owner, name, is_poison):
    """The step does all its work first, so that there is the most to undo."""
    step = getattr(owner, name)

    def failing(*arguments, **options):
        result = step(*arguments, **options)
        return 1 / 0 if is_poison(*arguments) else result

    monkeypatch.setattr(owner, name, failing)


STEPS = {
    "decoder": (incoming, "read_message", lambda text, *_: b"%d" % POISON in text),
    "assembler": (Assembler, "take", lambda _, rows: POISON in rows.value),
    "engine": (Engine, "feed", lambda _, counts: POISON in counts.count),
}


@pytest.mark.parametrize("step", STEPS)
async def test_only_the_messages_at_fault_are_rejected_and_they_leave_no_trace(tmp_path, monkeypatch, caplog, step):
    fail_on_poison(monkeypatch, *STEPS[step])
    async with running(tmp_path) as backend:
        first, second = await backend.submit(poisoned()[:1000]), await backend.submit(poisoned()[1000:])
        assert stored(tmp_path) == undisturbed(MESSAGES)
        assert samples(backend.metrics())["internal_errors_total message"] == len(POSITIONS)
    refusals = [*first.refusals, *((1000 + position, reason) for position, reason in second.refusals)]
    assert [position for position, reason in refusals if "ZeroDivisionError" in reason] == POSITIONS
    assert sum(first.outcomes.values()) == 1000
    assert sum("1 / 0" in getattr(record, "trace", "") for record in caplog.records) == len(POSITIONS)


async def test_a_mark_that_fails_is_rejected(tmp_path, monkeypatch):
    fail_on_poison(monkeypatch, Engine, "mark", lambda _, given: given.verdict == "genuine")
    async with running(tmp_path) as backend:
        receipt = await backend.submit([*MESSAGES, mark("a", 5, 50, "genuine")])
        assert stored(tmp_path) == undisturbed(MESSAGES)
    assert receipt.refusals[-1].position == len(MESSAGES) and "ZeroDivisionError" in receipt.refusals[-1].reason


async def test_a_failed_review_is_counted_and_logged_and_its_count_is_published(tmp_path, monkeypatch, caplog):
    async with running(tmp_path) as backend:
        await backend.submit(MESSAGES)
        with monkeypatch.context() as patch:
            fail_on_poison(patch, review_steps, "review", lambda _: True)
            receipt = await backend.submit([message("d", 100, 77)])
        assert (receipt.outcomes["corrected"], samples(backend.metrics())["internal_errors_total review"]) == (1, 1)
        assert await backend.inspect(lambda _, engine: engine.alarms()) == [stored(tmp_path)["alarms"]]
    assert [(record.work, record.station) for record in caplog.records if record.levelname == "ERROR"] == [
        ("review", "d")
    ]
    assert [e["value"] for e in map(json.loads, stored(tmp_path)["estimates"]) if e["station"] == "d"][100] == 77


async def test_a_failed_tick_is_tried_again_in_the_next_hour(tmp_path, monkeypatch):
    this_hour = int(time.time()) // HOUR * HOUR
    clock = SimpleNamespace(time=lambda: this_hour + 600, monotonic=time.monotonic)
    monkeypatch.setattr(partition, "time", clock)
    fail_on_poison(monkeypatch, Engine, "tick", lambda _, now: now < this_hour + 5 * HOUR)
    async with running(tmp_path) as backend:
        await backend.submit([message("a", hour, 50 + hour % 7, this_hour) for hour in range(-100, 0)])
        clock.time = lambda: this_hour + 4 * HOUR
        assert (await metrics_once(backend, lambda found: found["internal_errors_total tick"]))["imputed_total"] == 0
        clock.time = lambda: this_hour + 5 * HOUR
        assert (await metrics_once(backend, lambda found: found["imputed_total"]))["internal_errors_total tick"] == 1


def test_on_kafka_they_go_to_the_rejected_topic_with_their_offsets(topics, consume, monkeypatch):
    run = Undisturbed.of(MESSAGES)
    fail_on_poison(monkeypatch, *STEPS["engine"])
    assert consume(poisoned())["internal_errors_total message"] == len(POSITIONS)
    rejected = [json.loads(value) for _, value in topics.read("rejected")]
    assert [each["offset"] for each in rejected if "ZeroDivisionError" in each["reason"]] == POSITIONS
    assert (topics.read("estimates"), topics.read("alarms")) == (run.estimates, run.alarms)
