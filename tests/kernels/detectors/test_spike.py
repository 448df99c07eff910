import math

import pytest

from countstream.kernels.detectors import spike
from countstream.kernels.detectors.episodes import CLOSES, GROWS, OPENS, Episode
from countstream.kernels.records import table
from tests.kernels.detectors.observing import observations


def test_a_spike_is_one_episode_with_its_largest_ratio_unless_the_peers_share_it():
    episode = table(Episode, 1)[0]
    transitions = [spike.weigh(episode, s, spike.is_high(episode, s, 0.0)) for s in observations([1, 2, 5, 8, 1])]
    assert transitions == [0, 0, OPENS, GROWS, CLOSES]
    assert (episode.start, episode.end, episode.size) == (2, 4, pytest.approx(8, rel=0.1))
    assert not any(spike.is_high(episode, s, 0.0) for s in observations([5, 5], peer_departure=math.log(4)))
