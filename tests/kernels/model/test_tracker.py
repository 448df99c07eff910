import numpy as np
import pytest

from countstream.kernels.model import tracker
from countstream.kernels.model.parameters import Model
from countstream.kernels.records import table
from tests.kernels.compiling import compiled

SIZE = 6


@compiled
def first_hour(state, model, seen):
    tracker.reset(state)
    for k in range(len(seen)):
        state.seen[k] = seen[k]
    tracker.track(state, model, 0.0)


def tracked(covariance, weights, seen):
    model, state = table(Model, 1), table(tracker.Tracker, 1)
    model["neighbours"], model["weight"][0, :SIZE] = SIZE, weights
    model["precision"][0, :SIZE, :SIZE] = np.linalg.inv(covariance)
    first_hour(state[0], model[0], seen)
    return state["current"][0, :SIZE], state["unseen"][0]


@pytest.mark.parametrize("seed", range(8))
def test_absent_neighbours_get_their_conditional_mean_and_variance(seed):
    random = np.random.default_rng(seed)
    covariance = np.cov(random.normal(size=(SIZE, 30)) + random.normal(size=30))
    values, weights, absent = random.normal(size=SIZE), random.random(SIZE), random.permutation(SIZE) < 1 + seed % SIZE
    current, unseen = tracked(covariance, weights, np.where(absent, tracker.ABSENT, values))

    slopes = covariance[absent][:, ~absent] @ np.linalg.inv(covariance[~absent][:, ~absent])
    left = covariance[absent][:, absent] - slopes @ covariance[~absent][:, absent]
    values[absent] = slopes @ values[~absent]
    assert current == pytest.approx(values, abs=1e-4)
    assert unseen == pytest.approx(weights[absent] @ left @ weights[absent], rel=1e-4)


def test_a_neighbour_that_the_others_contradict_is_clipped():
    covariance = 0.01 * (np.eye(SIZE) + 1)
    current, _ = tracked(covariance, np.ones(SIZE), np.r_[2.0, np.zeros(SIZE - 1)])
    assert current[0] == pytest.approx(tracker.CLIP / np.sqrt(np.linalg.inv(covariance)[0, 0]), rel=1e-4)
    assert not current[1:].any()
