"""The daemon on a healthy Kafka."""

import json

import polars as pl
import pytest
from confluent_kafka.admin import ConfigResource

from countstream.streamer.cli.main import main
from countstream.streamer.contract.errors import FatalError, InputError
from countstream.streamer.web.backend import WrongModeError
from countstream.streamer.wire.incoming import MARKS_PER_BATCH
from tools.rig.topics import eventually
from tools.rig.traffic import mark, message, traffic

MESSAGES = traffic(["a", "b", "c"], 1500)


def test_send_and_serve_give_the_final_estimates_of_replay(topics, host, tmp_path):
    counts = [count for count in map(json.loads, MESSAGES) if count.get("count", -1) >= 0]
    pl.DataFrame(counts).unique(["station", "time"], maintain_order=True).write_csv(file := tmp_path / "counts.csv")
    assert main(["replay", str(file), "--out", str(tmp_path / "out"), "--format", "parquet"]) == 0
    assert main(["send", str(file), "--kafka", topics.address, "--counts-topic", topics.names["counts"]]) == 0
    with host():
        eventually(lambda: topics.committed() == {0: pl.read_csv(file).height})

    replayed = pl.read_parquet(tmp_path / "out" / "estimates.parquet").sort("station", "time")
    replayed = replayed.with_columns(pl.col("time").dt.strftime("%Y-%m-%dT%H:%M:%SZ"))
    latest = dict(topics.read("estimates"))
    assert [json.loads(latest[key]) for key in sorted(latest)] == replayed.to_dicts()
    assert {"observed", "imputed"} <= set(replayed["status"])


def test_missing_topics_are_created_and_those_of_revisions_compacted(topics, host):
    with host(partitions=3) as hosted:
        assert hosted.wait_until_ready().ask("partitions") == ([0, 1, 2], 3)
    for topic in ("estimates", "alarms", "changelog"):
        (described,) = topics.admin.describe_configs([ConfigResource("topic", topics.names[topic])]).values()
        assert described.result()["cleanup.policy"].value == "compact"


def test_topics_that_cannot_be_created_are_named(topics, host):
    topics.create("counts")
    colliding = topics.names["counts"].replace(".", "_")  # Kafka refuses names that differ only in . and _
    with pytest.raises(
        FatalError, match=f"could not be created.*{colliding} .partitions=1, cleanup.policy=compact.*collides"
    ):
        host(alarms_topic=colliding).wait()


def test_a_changelog_that_kafka_would_expire_is_refused(topics, host):
    topics.create("changelog")
    with pytest.raises(FatalError, match=r"cleanup\.policy=delete"):
        host().wait()


def test_a_bad_message_is_published_with_its_reason_and_origin(topics, consume):
    off_the_hour = message("a", 1, 5).replace(b":00:00Z", b":07:00Z")
    metrics = consume([message("a", 0, 5), b"{", off_the_hour, message("b", 1, 5), message("a", 1, 5)], max_series=1)
    rejected = [json.loads(value) for _, value in topics.read("rejected")]
    assert [(entry["offset"], entry["key"]) for entry in rejected] == [(1, "city"), (2, "city"), (3, "city")]
    assert [entry["message"].encode() for entry in rejected] == topics.sent[0][1:4]
    for entry, word in zip(rejected, ["JSON", "hour", "series"], strict=True):
        assert word in entry["reason"]
    assert (metrics["counts_total rejected"], metrics["counts_total accepted"]) == (3, 2)


def test_many_marks_are_spread_over_several_commits(topics, consume):
    marks = [mark("a", hour, hour + 1) for hour in range(100, 100 + 3 * MARKS_PER_BATCH)]
    topics.create("counts")
    topics.send([*MESSAGES[:1000], *marks, b"rubbish", *MESSAGES[1000:1100]])
    topics.flush()
    assert consume([])["batch_seconds_count"] >= 3
    assert json.loads(topics.read("rejected")[-1][1])["message"].encode() in topics.sent[0][1000 + len(marks) :]
    assert topics.audit() == []


def test_input_may_be_compressed_in_any_way(topics, consume):
    topics.create("counts")
    for number, codec in enumerate(["gzip", "snappy", "lz4", "zstd"]):
        topics.send(MESSAGES[number * 500 : (number + 1) * 500], codec=codec)
        topics.flush()
    consume([])
    assert topics.audit() == []


def test_two_processes_share_the_partitions_and_route_marks_to_each_other(topics, host):
    topics.create("counts", 2)
    with host("a") as first, host("b") as second:
        eventually(lambda: sorted(hosted.ask("partitions").owned for hosted in (first, second)) == [[0], [1]])
        for partition in (0, 1):
            topics.send(traffic([f"s{partition}"], 600), partition)
        eventually(topics.is_consumed)
        (far,) = second.ask("partitions").owned
        verdict = mark(f"s{far}", 590, 593)
        eventually(lambda: not first.run(first.daemon.submit([verdict])).refusals)
        topics.sent[far].append(verdict)
        eventually(topics.is_consumed)

        assert "no counts" in first.run(first.daemon.submit([mark("nowhere", 0, 1)])).refusals[0].reason
        with pytest.raises(WrongModeError):
            first.run(first.daemon.submit([message("s0", 700, 1)]))
        assert first.metrics()["split_stations"] == 0
    assert topics.audit() == []


def test_a_station_in_the_partitions_of_two_processes_is_reported(topics, host, caplog):
    topics.create("counts", 2)
    with host("a") as first, host("b") as second:
        eventually(lambda: sorted(hosted.ask("partitions").owned for hosted in (first, second)) == [[0], [1]])
        for partition in (0, 1):
            topics.send([message("spread", partition, 5), message(f"s{partition}", 0, 5)], partition, key=None)
        for hosted in (first, second):
            eventually(lambda hosted=hosted: hosted.metrics()["split_stations"] == 1)
            assert hosted.metrics()["unkeyed_messages_total"] == 2
        topics.send([message("s1", hour, 5 + hour % 9) for hour in range(1, 91 * 24)], 1)
        eventually(lambda: first.metrics()["split_stations"] == second.metrics()["split_stations"] == 0)
    assert {record.example for record in caplog.records if "several partitions" in record.msg} == {"spread"}
    assert "have no key" in caplog.text


def test_more_partitions_stop_the_daemon_until_the_changelog_has_them_too(topics, host, consume):
    consume(MESSAGES[:2000])
    hosted = host().wait_until_ready()
    topics.widen("counts", 2)
    with pytest.raises(FatalError, match="has 2 partitions, but the state"):
        hosted.wait()

    topics.widen("changelog", 2)
    topics.send(traffic(["new"], 100), partition=1)
    consume(MESSAGES[2000:])
    assert topics.audit() == []


def test_another_topic_cannot_borrow_the_changelog(topics, host, consume):
    consume(MESSAGES[:10])
    with pytest.raises(InputError, match="was made from the topic"):
        host("b", counts_topic=f"{topics.group}.other").wait()
