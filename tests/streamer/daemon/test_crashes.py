"""Processes and brokers that die or freeze at the worst moment. `make chaos` mixes such failures at random."""

import signal

import pytest

from tools import chaos
from tools.rig.admin import end_sessions
from tools.rig.fault_injection import STEPS
from tools.rig.process import Process
from tools.rig.topics import eventually
from tools.rig.traffic import traffic

MESSAGES = traffic(["a", "b", "c"], 1200)
EARLY, MIDDLE, LATE = MESSAGES[:1200], MESSAGES[1200:2400], MESSAGES[2400:]


@pytest.fixture
def process(topics, tmp_path):
    """A daemon that has committed the early messages. On any machine, its session lasts until a test ends it."""
    with Process(tmp_path, topics.settings | {"session_seconds": 200}) as started:
        started.wait_until_ready()
        topics.send(EARLY)
        eventually(topics.is_consumed)
        yield started


def spring(process, topics, step, effect):
    process.set_trap(step, effect)
    topics.send(MIDDLE)
    topics.flush()
    eventually(process.has_sprung_trap)


@pytest.mark.parametrize("step", STEPS)
def test_a_kill_at_any_step_of_a_commit_loses_and_repeats_nothing(topics, process, consume, step):
    spring(process, topics, step, signal.SIGKILL)
    assert process.wait() == -signal.SIGKILL
    end_sessions(topics.address, topics.group)
    consume(LATE, process.state.name)
    assert topics.audit() == []


def test_a_frozen_process_is_fenced_when_it_wakes_after_the_rebalance(topics, process, consume):
    spring(process, topics, "sent", signal.SIGSTOP)
    end_sessions(topics.address, topics.group)
    consume(LATE[:500], "successor")
    process.popen.send_signal(signal.SIGCONT)
    topics.send(LATE[500:])
    eventually(topics.is_consumed)
    assert any("Fenced" in event.get("reason", "") for event in process.events())
    assert process.stop() == 0
    assert len(topics.read("estimates", "read_uncommitted")) > len(topics.read("estimates"))
    assert topics.audit() == []


def test_a_broker_that_dies_in_a_transaction_or_is_down_at_the_start_is_waited_for(broker, topics, process, host):
    spring(process, topics, "begun", signal.SIGSTOP)
    broker.kill()
    process.popen.send_signal(signal.SIGCONT)
    with host("latecomer") as latecomer:
        eventually(lambda: b"no connection to Kafka" in process.request("/readyz")[1])
        assert process.request("/healthz")[0] == 200
        eventually(lambda: latecomer.metrics()["recoveries_total"] >= 2)
        assert "no connection to Kafka" in latecomer.ask("readiness")
        broker.start()
        topics.send(LATE)
        latecomer.wait_until_ready()
        process.wait_until_ready()
        eventually(topics.is_consumed)
    assert topics.audit() == []


def test_the_chaos_check_fails_without_transactions(broker, tmp_path):
    faults = chaos.without_transactions(broker.address, tmp_path, failures=1, seed=0)
    assert any("estimates are missing" in fault for fault in faults)
