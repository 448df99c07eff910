"""Whatever state the changelog, the offsets and the local copy are in, the output stays exact or the daemon says no."""

import asyncio
import json
import logging
import shutil
import threading

import pytest
from confluent_kafka import Producer, TopicPartition
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource

from countstream.streamer.contract.errors import FatalError
from countstream.streamer.kafka.cluster import Cluster
from countstream.streamer.kafka.fetching import Reader
from countstream.streamer.store.file import StateFile
from tools.rig.topics import Topics, compare, eventually
from tools.rig.traffic import Undisturbed, message, traffic

MESSAGES = traffic(["a", "b", "c"], 1500)
EARLY, MIDDLE, LATE = MESSAGES[:1500], MESSAGES[1500:3000], MESSAGES[3000:]


def restores(caplog) -> list[logging.LogRecord]:
    return [record for record in caplog.records if hasattr(record, "records_read")]


def delete_records(topics: Topics, topic: str, before: int) -> None:
    """Kafka allows that only under the policy "delete", and learns of a new policy a moment late."""
    name = topics.names[topic]
    resource = ConfigResource("topic", name)

    def policy() -> str:
        return topics.admin.describe_configs([resource])[resource].result()["cleanup.policy"].value

    def set_policy(value: str) -> None:
        entry = ConfigEntry("cleanup.policy", value, incremental_operation=AlterConfigOpType.SET)
        topics.admin.incremental_alter_configs([ConfigResource("topic", name, incremental_configs=[entry])])
        eventually(lambda: policy() == value)

    former = policy()
    set_policy("delete")
    place = TopicPartition(name, 0, before)
    eventually(lambda: not any(done.exception() for done in topics.admin.delete_records([place]).values()))
    set_policy(former)


def test_an_empty_disk_takes_over_from_a_changelog_that_ends_in_a_transaction_marker(topics, consume, caplog):
    consume(EARLY, "a")
    consume(MIDDLE + LATE, "b")
    assert [record.msg for record in restores(caplog)] == [
        "no state yet: starting afresh",
        "state rebuilt from the changelog",
    ]
    assert topics.audit() == []


def test_a_warm_restart_reads_only_the_tail(topics, consume, caplog):
    consume(EARLY)
    consume(MIDDLE)
    assert restores(caplog)[-1].records_read == 1 < len(topics.read("changelog"))
    assert topics.audit() == []


def test_a_changelog_of_one_record_is_restored(topics, host, consume):
    topics.create("counts")
    topics.send([b"rubbish"])
    consume([], "a")
    assert [key for key, _ in topics.read("changelog")] == [b"head"]
    consume(EARLY, "b")
    assert topics.audit() == []


def test_an_empty_disk_gets_the_calendar_from_the_changelog(topics, host, consume):
    consume(EARLY[:10], timezone="America/Chicago", holidays="US-MN")
    with host("empty") as hosted:
        station = hosted.wait_until_ready().daemon.stations["a"]
    assert (station.timezone, station.holidays) == ("America/Chicago", "US-MN")


def test_a_compacted_changelog_serves_both_an_empty_disk_and_one_that_missed_its_tombstones(
    topics, host, consume, monkeypatch
):
    monkeypatch.setattr("countstream.streamer.store.ledger.JOURNAL_COUNTS_AT_LEAST", 10**6)
    eager = {"segment.ms": "100", "min.cleanable.dirty.ratio": "0", "delete.retention.ms": "0"}
    topics.create("changelog", config={"cleanup.policy": "compact"} | eager)
    with host("a") as hosted:
        for part in (EARLY[:700], EARLY[700:]):
            hosted.wait_until_ready()
            topics.send(part)
            eventually(topics.is_consumed)
        shutil.copytree(hosted.state, hosted.state.with_name("stale"))  # with a journal, which is about to be deleted
    deleted = b"journal/0000001/0000"
    assert deleted in dict(topics.read("changelog"))

    def is_compacted() -> bool:
        topics.send([b"rubbish"])  # a commit with no journal entry, since only a write closes a segment
        return deleted not in dict(topics.read("changelog"))

    with host("a"):
        eventually(is_compacted)
    consume(MIDDLE, "stale")
    consume(LATE, "empty")
    assert topics.audit() == []


@pytest.mark.parametrize("loss", ["deleted", "truncated"])
def test_a_lost_changelog_stops_an_empty_disk_and_is_written_anew_from_a_good_one(topics, host, consume, loss):
    consume(EARLY, "a")
    if loss == "deleted":
        topics.delete("changelog")
    else:
        delete_records(topics, "changelog", before=len(topics.read("changelog")) - 1)
    with pytest.raises(FatalError, match="has lost state"):
        host("b").wait()
    consume(MIDDLE, "a")
    consume(LATE, "b")
    assert topics.audit() == []


def test_a_changelog_truncated_under_a_running_daemon_is_written_anew(topics, host, consume):
    consume(EARLY, "a")
    with host("a") as hosted:
        hosted.wait_until_ready()
        delete_records(topics, "changelog", before=len(topics.read("changelog")) - 1)
        topics.send(MIDDLE)
        eventually(topics.is_consumed)
    consume(LATE, "b")
    assert topics.audit() == []


def test_counts_that_left_retention_unread_are_reported_and_the_stream_goes_on(topics, consume):
    consume(EARLY)
    topics.send(MIDDLE)
    topics.flush()
    delete_records(topics, "counts", before=1600)
    assert consume([])["skipped_messages_total"] == 100
    reasons = [json.loads(value)["reason"] for _, value in topics.read("rejected")]
    assert sum("offsets 1500 to 1599 were deleted" in reason for reason in reasons) == 1
    assert compare("estimates", topics.read("estimates"), Undisturbed.of(EARLY + MIDDLE[100:]).estimates) == []


def test_a_counts_topic_made_anew_is_read_from_its_start(topics, consume):
    consume(EARLY)
    topics.delete("counts")
    topics.delete_group()
    topics.create("counts")
    topics.send(MIDDLE[:100])
    topics.flush()
    consume([])
    assert compare("estimates", topics.read("estimates"), Undisturbed.of(EARLY + MIDDLE[:100]).estimates) == []


def replace_counts(topics: Topics, messages: list[bytes]) -> None:
    topics.delete("counts")
    topics.create("counts")
    topics.send(messages)
    topics.flush()


def discontinuities(topics: Topics) -> list[str]:
    return [reason for _, value in topics.read("rejected") if "offset" in (reason := json.loads(value)["reason"])]


def test_a_counts_topic_that_has_grown_past_the_old_offset_again_is_read_from_its_start(topics, consume):
    consume(EARLY[:500])
    replace_counts(topics, EARLY[500:])
    consume([], "empty")
    (reason,) = discontinuities(topics)
    assert "other messages before offset 500" in reason
    assert compare("estimates", topics.read("estimates"), Undisturbed.of(EARLY).estimates) == []


def test_a_counts_topic_that_is_replaced_between_two_fetches_is_noticed_too(topics, host, monkeypatch):
    held, replaced, fetch = threading.Event(), threading.Event(), Reader.fetch

    async def fetch_late(reader, offset, **options):
        if reader.topic == topics.names["counts"] and offset == 500:
            held.set()
            await asyncio.to_thread(replaced.wait)
        return await fetch(reader, offset, **options)

    monkeypatch.setattr(Reader, "fetch", fetch_late)
    monkeypatch.setattr(Cluster, "changed_topics", lambda _: [])  # A topic that is only cut short never goes missing.
    with host() as hosted:
        try:
            hosted.wait_until_ready()
            topics.send(EARLY[:500])
            eventually(lambda: held.is_set() and topics.is_consumed())
            replace_counts(topics, EARLY[500:])
        finally:
            replaced.set()
        eventually(topics.is_consumed)
    assert len(discontinuities(topics)) == 1
    assert compare("estimates", topics.read("estimates"), Undisturbed.of(EARLY).estimates) == []


def test_a_transaction_marker_in_the_place_of_the_last_message_shows_another_topic(topics, consume):
    consume(EARLY[:10])
    replace_counts(topics, [])
    sender = Producer({"bootstrap.servers": topics.address, "transactional.id": topics.group, "log_level": 0})
    sender.init_transactions()
    for part in (EARLY[10:19], EARLY[19:100]):
        sender.begin_transaction()
        for value in part:
            sender.produce(topics.names["counts"], value, b"city", 0)
        sender.commit_transaction()
    topics.sent[0] = EARLY[9:100]  # as many as the offsets, one of which is the marker's
    consume([])
    assert len(discontinuities(topics)) == 1
    assert compare("estimates", topics.read("estimates"), Undisturbed.of(EARLY[:100]).estimates) == []


def test_a_last_message_that_retention_has_deleted_is_no_discontinuity(topics, consume):
    consume(EARLY[:500])
    delete_records(topics, "counts", before=500)
    assert consume(EARLY[500:])["recoveries_total"] == 0
    assert topics.audit() == []


def test_a_partition_that_goes_away_and_comes_back_is_not_run_on_stale_state(topics, consume):
    consume(EARLY, "a")
    consume(MIDDLE, "b")
    consume(LATE, "a")
    assert topics.audit() == []


def test_a_rebalance_in_the_middle_of_a_restore_is_harmless(topics, host, consume, monkeypatch):
    topics.create("counts", 2)
    streams = [traffic([f"s{partition}"], 1000, partition) for partition in (0, 1)]
    topics.send(streams[1][:500], 1)
    consume(streams[0][:500], "first")

    restoring, resume, stage = threading.Semaphore(0), threading.Event(), StateFile.stage

    def stage_slowly(file, changes):
        stage(file, changes)
        if file.path.parent.name == "slow" and not resume.is_set():
            restoring.release()
            resume.wait()

    monkeypatch.setattr(StateFile, "stage", stage_slowly)
    with host("slow") as slow:
        try:
            for _ in (0, 1):
                eventually(lambda: restoring.acquire(blocking=False))
            with host("joiner") as joiner:
                eventually(lambda: joiner.ask("partitions").owned)
                (moved,) = joiner.ask("partitions").owned
                topics.send(streams[moved][500:700], moved)
                eventually(topics.is_consumed)
                resume.set()
                slow.wait_until_ready()
        finally:
            resume.set()
        for partition, stream in enumerate(streams):
            topics.send(stream[len(topics.sent[partition]) :], partition)
        eventually(topics.is_consumed)
    assert topics.audit() == []


def test_a_local_copy_that_is_ahead_of_kafka_gives_way(topics, host, consume, tmp_path):
    """As when a cluster goes back to a snapshot: the same history, except that Kafka never saw its end."""
    consume(EARLY, "a")
    shutil.copytree(tmp_path / "a", tmp_path / "ahead")
    future = Topics(topics.address)
    future.names["counts"] = topics.names["counts"]
    topics.send(MIDDLE)
    with host("ahead", **future.settings):
        eventually(lambda: future.committed() == {0: len(EARLY + MIDDLE)})
    consume(LATE, "ahead")
    assert topics.audit() == []


def test_a_damaged_local_copy_is_set_aside_and_rebuilt(topics, consume, tmp_path, caplog):
    consume(EARLY)
    file = tmp_path / "a" / "partition-0.sqlite"
    file.write_bytes(file.read_bytes()[:10_000])
    consume(MIDDLE)
    assert file.with_suffix(".damaged").exists()
    assert "state file is damaged" in caplog.text
    assert topics.audit() == []


def test_a_consumer_that_is_alive_but_stuck_fails_its_health_and_shows_its_lag(topics, host):
    wedged, release = threading.Event(), threading.Event()

    def wedge(*_):
        wedged.set()
        release.wait()

    with host(stuck_seconds=2) as hosted:
        hosted.wait_until_ready()
        threading.Thread(target=hosted.run, args=[hosted.daemon.inspect(wedge)]).start()
        try:
            eventually(wedged.is_set)
            topics.send([message("a", hour, 5) for hour in range(7)])
            assert "partition 0 has made no progress" in eventually(lambda: hosted.ask("health"))
            eventually(lambda: hosted.metrics().get("consumer_lag 0") == 7)
        finally:
            release.set()
        eventually(lambda: hosted.ask("health") is None and hosted.metrics()["consumer_lag 0"] == 0)


def test_a_partition_that_restores_but_can_never_commit_fails_its_health(topics, host):
    topics.create("estimates", config={"max.message.bytes": "200"})
    with host(stuck_seconds=4) as hosted:
        hosted.wait_until_ready()
        topics.send(EARLY)
        eventually(lambda: hosted.metrics()["restore_seconds_count"] > 1)
        assert "partition 0 has made no progress" in eventually(lambda: hosted.ask("health"))
    assert topics.committed() == {}
