"""Clusters that are incomplete, strict or partly silent. `make chaos` has the faults that take three brokers."""

import socket

import pytest
from aiokafka.protocol.admin import CreateTopicsRequest, DescribeConfigsRequest, DescribeGroupsRequest
from aiokafka.protocol.transaction import EndTxnRequest
from confluent_kafka.admin import ConfigResource

from countstream.streamer.contract.errors import FatalError, InputError
from countstream.streamer.kafka import metadata_monitor
from countstream.streamer.kafka import topics as topics_module
from countstream.streamer.kafka.login import Connection
from tools.broker import HOST
from tools.rig.topics import eventually
from tools.rig.traffic import traffic

MESSAGES = traffic(["a"], 100)


def policy(topics, topic):
    (described,) = topics.admin.describe_configs([ConfigResource("topic", topics.names[topic])]).values()
    return described.result()["cleanup.policy"].value


def test_with_too_few_brokers_it_waits_says_why_and_creates_nothing(topics, host):
    with host(replicas=2) as hosted:
        eventually(lambda: hosted.metrics()["recoveries_total"] >= 2)
        assert "waiting for more brokers" in hosted.ask("readiness")
        assert "only 1 broker(s) are registered" in hosted.ask("readiness")
        assert hosted.ask("health") is None
    assert topics.replicas() == {}


def test_existing_topics_with_too_few_replicas_are_used_and_reported(topics, consume, caplog):
    assert consume(MESSAGES[:50])[f"missing_replicas {topics.names['counts']}"] == 0
    assert "too few replicas" not in caplog.text
    assert consume(MESSAGES[50:], replicas=3)[f"missing_replicas {topics.names['changelog']}"] == 2
    warned = [record.topic for record in caplog.records if "too few replicas" in record.msg]
    assert sorted(warned) == sorted(topics.names[topic] for topic in topics.replicas())


def test_addresses_that_never_answer_are_not_waited_for(topics, consume, monkeypatch):
    monkeypatch.setattr(metadata_monitor, "ANSWER_SECONDS", 10**6)
    monkeypatch.setattr(
        metadata_monitor.random, "sample", lambda known, _: sorted(known, key=lambda a: str(a) != topics.address)
    )
    with socket.create_server((HOST, 0)) as silent:
        metrics = consume(MESSAGES, kafka=f"{HOST}:{silent.getsockname()[1]},{topics.address}")
        silent.setblocking(False)
        silent.accept()[0].close()  # it was tried
    assert metrics["recoveries_total"] == 0


def test_a_session_that_the_brokers_refuse_is_a_bad_setting(host):
    with pytest.raises(InputError, match=r"refuse session_seconds=300.*group\.max\.session\.timeout\.ms"):
        host(session_seconds=300).wait()


def test_a_changelog_deleted_under_a_running_daemon_comes_back_compacted(topics, host, consume):
    with host() as hosted:
        hosted.wait_until_ready()
        topics.send(MESSAGES[:50])
        eventually(topics.is_consumed)
        topics.admin.delete_topics([topics.names["changelog"]])[topics.names["changelog"]].result()
        eventually(lambda: hosted.metrics()["restore_seconds_count"] > 1)
        assert policy(topics, "changelog") == "compact"
    consume(MESSAGES[50:], "empty")
    assert topics.audit() == []


def test_a_topic_whose_tuning_is_refused_is_still_compacted(topics, host, monkeypatch, caplog):
    monkeypatch.setitem(topics_module._SOON_COMPACTED, "segment.bytes", "1")
    with host() as hosted:
        hosted.wait_until_ready()
    (warning,) = [record for record in caplog.records if "tuning" in record.msg]
    assert "segment.bytes" in warning.reason
    assert policy(topics, "changelog") == "compact"


def test_other_policies_that_would_lose_what_the_daemon_reads_get_a_warning(topics, host, caplog):
    topics.create("counts", config={"cleanup.policy": "compact"})
    topics.create("stations")
    with host() as hosted:
        hosted.wait_until_ready()
    warned = {(record.topic, record.policy) for record in caplog.records if "cleanup.policy" in record.msg}
    assert warned == {(topics.names["counts"], "compact"), (topics.names["stations"], "delete")}


@pytest.fixture(params=["unlisted", "too new"])
def hide(request, monkeypatch):
    """Makes the broker seem to lack some requests, or to take them only in versions that aiokafka cannot write."""

    def hide_requests(*kinds):
        look_up = Connection._do_version_lookup

        async def look_up_fewer(connection):
            await look_up(connection)
            for kind in kinds:
                del connection._versions[kind.API_KEY]
                if request.param == "too new":
                    connection._versions[kind.API_KEY] = (90, 99)

        monkeypatch.setattr(Connection, "_do_version_lookup", look_up_fewer)

    return hide_requests


def test_a_service_without_the_optional_requests_is_used_with_a_warning(topics, consume, hide, caplog):
    hide(DescribeConfigsRequest, DescribeGroupsRequest)
    assert consume(MESSAGES)["recoveries_total"] == 0
    assert "cleanup.policy cannot be read" in caplog.text
    assert topics.audit() == []


@pytest.mark.parametrize(
    ("kind", "complaint"),
    [
        (EndTxnRequest, r"lacks what countstream needs for transactions \(EndTxnRequest\)"),
        (CreateTopicsRequest, "create them.*counts .partitions=1.*cannot be asked to create topics"),
    ],
)
def test_a_service_without_a_request_that_is_needed_is_refused(host, hide, kind, complaint):
    hide(kind)
    with pytest.raises(FatalError, match=complaint):
        host().wait()
