import numpy as np
import pytest

from countstream.kernels.detectors import drift
from countstream.kernels.detectors.episodes import Episode
from countstream.kernels.hours import DAY, WEEK
from countstream.kernels.records import table
from tests.kernels.detectors.observing import LEVEL, observations


@pytest.mark.parametrize(
    ("weekly", "recent", "found"), [(0, 0, False), (-0.015, -0.01, True), (0.015, np.nan, True), (0.015, 0, False)]
)
def test_a_steady_gain_or_loss_is_a_drift_unless_it_has_stopped(weekly, recent, found):
    state, episode = table(drift.Drift, 1)[0], table(Episode, 1)[0]
    state.recent_slope = recent
    for observation in observations(np.exp(weekly * np.arange(25 * WEEK) / WEEK)):
        drift.add_hour(state, observation, 0.0)
        if observation.hour % DAY == DAY - 1:
            drift.end_day(state, episode, observation.hour, LEVEL)
    assert episode.open == found and episode.size == pytest.approx(weekly * found, abs=0.003)
