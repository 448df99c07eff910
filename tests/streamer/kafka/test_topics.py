import pytest

from countstream.streamer.kafka.metadata_monitor import ClusterView, PartitionInfo
from countstream.streamer.kafka.topics import CLUSTER_DEFAULT, Replicas


@pytest.mark.parametrize(
    ("chosen", "default", "asked_for"),
    [(2, 3, 2), (None, 3, 3), (None, 1, CLUSTER_DEFAULT), (None, None, CLUSTER_DEFAULT)],
)
def test_new_topics_follow_the_setting_and_then_the_cluster(chosen, default, asked_for):
    assert Replicas(chosen, default).of_new_topics == asked_for


@pytest.mark.parametrize(
    ("chosen", "default", "live_brokers", "wanted"),
    [(None, 3, 1, 3), (None, 1, 3, 2), (None, None, 3, 2), (None, 1, 1, None), (1, None, 3, None), (3, None, 1, 3)],
)
def test_a_topic_falls_short_by_its_weakest_partition(chosen, default, live_brokers, wanted):
    view = ClusterView(
        dict.fromkeys(range(live_brokers)),
        {"weak": {0: PartitionInfo(0, 3), 1: PartitionInfo(0, 1)}, "strong": {0: PartitionInfo(0, 3)}},
    )
    assert Replicas(chosen, default).shortfalls(view, view.topics) == ({"weak": (1, wanted)} if wanted else {})
