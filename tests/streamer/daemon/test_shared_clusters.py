"""What stands between a client and a shared or managed cluster: quotas, and load balancers that drop connections."""

import time

import pytest

from countstream.streamer.kafka import consumer, fetching
from countstream.streamer.kafka.connections import Connections
from countstream.streamer.kafka.fetching import Reader
from tools.rig.admin import quota
from tools.rig.topics import eventually
from tools.rig.traffic import traffic

MESSAGES = traffic(["a", "b", "c"], 200)


@pytest.fixture
def throttled(monkeypatch):
    """The topics from which a fetch has come back without its partition."""
    found, page = set(), Reader._page

    def note(reader, answer, offset):
        if not answer.topics:
            found.add(reader.topic)
        return page(reader, answer, offset)

    monkeypatch.setattr(Reader, "_page", note)
    return found


def test_a_backlog_is_read_whole_under_a_quota(topics, consume, throttled, caplog):
    topics.create("counts")
    for start in range(0, len(MESSAGES), 20):
        topics.send(MESSAGES[start : start + 20])
        topics.flush()
    # A broker fills a fetch to the quota, and the directory's fetches come on top of that.
    with quota(topics.address, consumer_byte_rate=25_000):
        assert consume([])["recoveries_total"] == 0
    assert topics.names["counts"] in throttled
    assert caplog.text.count("over a quota") == 1
    assert topics.audit() == []


def test_a_restore_goes_on_through_a_quota(topics, host, consume, throttled):
    with host() as hosted:
        hosted.wait_until_ready()
        for start in range(0, 500, 25):
            topics.send(MESSAGES[start : start + 25])
            eventually(topics.is_consumed, every=0.01)
    largest = sum(len(key) + len(value or b"") + 16 for key, value in dict(topics.read("changelog")).items())
    with quota(topics.address, consumer_byte_rate=largest + 2000):
        assert consume(MESSAGES[500:], "empty")["recoveries_total"] == 0
    assert topics.names["changelog"] in throttled
    assert topics.audit() == []


def test_a_quota_that_lets_no_fetch_through_is_named_and_waited_out(topics, host, monkeypatch, caplog):
    monkeypatch.setattr(fetching, "STARVED_SECONDS", 0)
    with host() as hosted:
        hosted.wait_until_ready()
        with quota(topics.address, request_percentage=0.001):
            topics.send(MESSAGES)
            assert "raise this client's consumer_byte_rate" in eventually(lambda: hosted.ask("readiness"))
            assert hosted.ask("health") is None
        eventually(topics.is_consumed)
        assert hosted.wait_until_ready().metrics()["recoveries_total"] == 0
    assert "a quota keeps a topic from being read" in caplog.text
    assert topics.audit() == []


def test_a_producer_that_is_throttled_pauses_and_commits_smaller_batches(topics, consume, monkeypatch):
    pauses, note = [], Connections.note_throttle
    monkeypatch.setattr(
        Connections, "note_throttle", lambda connections, seconds: pauses.append(seconds) or note(connections, seconds)
    )
    monkeypatch.setattr(consumer, "FIRST_BATCH_MESSAGES", 400)
    monkeypatch.setattr(consumer, "MIN_BATCH_MESSAGES", 20)
    monkeypatch.setattr(consumer, "BATCH_SECONDS", 0)  # Every batch takes too long, however quick the machine is.
    topics.create("counts")
    topics.send(MESSAGES)
    topics.flush()
    with quota(topics.address, producer_byte_rate=80_000):
        metrics = consume([])
    assert pauses
    assert metrics["batch_seconds_count"] >= 1 + (len(MESSAGES) - 400) // 20
    assert metrics["recoveries_total"] == 0
    assert topics.audit() == []


def pause_and_send(topics, hosted, relay):
    hosted.wait_until_ready()
    topics.send(MESSAGES[:100])
    eventually(topics.is_consumed)
    relay.swallowed = 0
    time.sleep(2.2)
    relay.drop_idle(2)
    topics.send(MESSAGES[100:])
    eventually(lambda: relay.swallowed or topics.is_consumed())


def test_connections_are_renewed_before_a_load_balancer_drops_them(topics, host, relay):
    with host(kafka=relay.address, kafka_idle_seconds=1) as hosted:
        pause_and_send(topics, hosted, relay)
        assert relay.swallowed == 0
        assert hosted.metrics()["recoveries_total"] == 0
    assert topics.audit() == []


def test_a_daemon_that_keeps_its_connections_for_too_long_writes_into_dropped_ones(topics, host, relay, monkeypatch):
    monkeypatch.setattr("countstream.streamer.daemon.kafka_partition.HAND_OVER_SECONDS", 0)
    with host(kafka=relay.address, kafka_idle_seconds=3600) as hosted:
        pause_and_send(topics, hosted, relay)
        assert relay.swallowed > 0
