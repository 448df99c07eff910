"""The deviations, and the choice of neighbours, peers and twin on counts that have known common causes."""

import numpy as np
import pytest

from countstream.kernels.hours import DAY, WEEK, LocalHour
from countstream.kernels.model.parameters import NEIGHBOURS, PEERS, Model
from countstream.kernels.records import table
from countstream.kernels.refit import neighbours
from countstream.kernels.refit.neighbours import (
    LEAST_SHARED_HOURS,
    SILENT_HOURS,
    Candidates,
    choose_neighbours,
    compute_deviations,
    hour_weights,
    slot_runs,
    whiten,
)
from tests.kernels.compiling import compiled

HOURS = 12 * WEEK
PROFILE = 1.0 + 0.5 * np.sin(np.arange(WEEK) * 2 * np.pi / DAY)
FIRST_SERIES = 100  # The candidates' numbers in the engine differ from their rows.


@compiled
def deviations_of(counts, local_hours):
    typical, deviations = np.empty(WEEK, np.float32), np.empty(len(local_hours), np.float32)
    floor = compute_deviations(counts, slot_runs(local_hours), typical, deviations)
    whitened = deviations.copy()
    whiten(whitened)
    return floor, typical, deviations, whitened


@pytest.mark.parametrize("hours", [100, 5 * WEEK + 7])
def test_deviations_and_their_whitening_equal_the_obvious_version(hours):
    random, local_hours = np.random.default_rng(hours), table(LocalHour, hours)
    slots = (np.arange(hours) + 30) % WEEK
    slots[2 * DAY : 3 * DAY] = WEEK - DAY + slots[2 * DAY : 3 * DAY] % DAY  # A holiday borrows Sunday's slots.
    counts = np.where(random.random(hours + 50) < 0.1, -1, random.poisson(300, hours + 50)).astype(np.int32)
    local_hours["slot"], latest = slots, counts[50:]
    floor, typical, deviations, whitened = deviations_of(counts, local_hours)

    assert floor == 4
    logs, recency = np.log(latest + floor), 0.5 ** (np.arange(hours)[::-1] / neighbours.HALF_LIFE_HOURS) * (latest >= 0)
    with np.errstate(invalid="ignore"):
        means = np.bincount(slots, recency * logs, WEEK) / np.bincount(slots, recency, WEEK)
    np.testing.assert_allclose(typical, means, atol=1e-5)
    np.testing.assert_allclose(deviations, np.where(latest >= 0, logs - means[slots], np.nan), atol=1e-5)

    slow, excess = 0.0, np.zeros(hours)
    for first in range(0, hours, DAY):
        excess[first : first + DAY] = np.nan_to_num(deviations[first : first + DAY] - slow)
        slow += excess[first : first + DAY].sum() / (neighbours.SLOW_HOURS + DAY / 2)
    unclipped = (excess - neighbours.WHITENING * np.r_[0, excess[:-1]]) * (latest >= 0)
    largest = neighbours.LARGEST_DEVIATION * np.abs(unclipped).sum() / (1 + (latest >= 0).sum())
    np.testing.assert_allclose(whitened, np.clip(unclipped, -largest, largest), atol=1e-5)


@compiled
def choose(own, candidates, local_hours, profile, model):
    return choose_neighbours(own, candidates, local_hours, hour_weights(own, local_hours, profile), model)


class Choice:
    """The result for a series and these named candidates, of which the `siblings` are at the same station."""

    def __init__(self, own, siblings=(), **counts):
        names, local_hours, self.model = list(counts), table(LocalHour, HOURS), table(Model, 1)[0]
        local_hours["slot"] = np.arange(HOURS) % WEEK
        candidates = Candidates(
            FIRST_SERIES + np.arange(len(names)),
            np.array([name in siblings for name in names], bool),
            np.array(list(counts.values()), np.int32).reshape(len(names), HOURS),
            np.zeros((len(names), 0), np.int16),
        )
        model, name_of = self.model, dict(enumerate(names, FIRST_SERIES)) | {-1: None}
        rows = choose(own, candidates, local_hours, PROFILE.astype(np.float32), model)
        self.neighbours = [name_of[s] for s in model.neighbour[: model.neighbours]]
        self.peers = [name_of[s] for s in model.peer[: model.peers]]
        self.closest, self.twin = name_of[model.closest], name_of[model.twin]
        assert self.neighbours == [names[row] for row in rows]


@pytest.fixture
def cause():
    """Each call gives a new influence on the logarithm of the traffic, which is independent of all others."""
    random = np.random.default_rng(0)
    return lambda: random.normal(0.0, 0.1, HOURS)


def traffic(effect, mean=2000):
    return np.round(mean * PROFILE[np.arange(HOURS) % WEEK] * np.exp(effect)).astype(np.int32)


def test_neighbours_are_chosen_in_the_order_of_what_they_explain(cause):
    rain, event = cause(), cause()
    choice = Choice(traffic(rain + 0.5 * event + cause()), event=traffic(event), rain=traffic(rain))
    assert choice.neighbours == ["rain", "event"]


def test_a_near_copy_of_a_chosen_neighbour_adds_nothing_but_is_a_good_peer(cause):
    rain, event = cause(), cause()
    own, copy = traffic(rain + 0.5 * event + 2 * cause()), traffic(rain + 0.3 * cause())
    choice = Choice(own, copy=copy, event=traffic(event), rain=traffic(rain))
    assert choice.neighbours == ["rain", "event"]
    assert choice.peers == ["rain", "copy", "event"]
    assert Choice(own, copy=copy, event=traffic(event)).neighbours == ["copy", "event"]


def test_a_shared_weekly_profile_alone_makes_no_neighbour_or_peer(cause):
    choice = Choice(traffic(cause()), unrelated=traffic(cause()))
    assert (choice.neighbours, choice.peers, choice.closest) == ([], [], None)


def test_a_series_that_moves_the_opposite_way_is_not_chosen(cause):
    rain = cause()
    choice = Choice(traffic(rain + cause()), opposite=traffic(-rain))
    assert (choice.neighbours, choice.peers) == ([], [])


def test_without_candidates_nothing_is_chosen(cause):
    choice = Choice(traffic(cause()))
    assert (choice.neighbours, choice.peers, choice.closest, choice.twin) == ([], [], None, None)


@pytest.mark.parametrize(("silent_hours", "is_chosen"), [(SILENT_HOURS - 1, True), (SILENT_HOURS, False)])
def test_a_silent_candidate_is_passed_over_however_similar_it_was(cause, silent_hours, is_chosen):
    rain = cause()
    silent = traffic(rain)
    silent[-silent_hours:] = -1
    choice = Choice(traffic(rain + cause()), silent=silent, noisy=traffic(rain + 2 * cause()))
    assert ("silent" in choice.neighbours, "silent" in choice.peers) == (is_chosen, is_chosen)
    assert choice.closest == ("silent" if is_chosen else "noisy")


@pytest.mark.parametrize(("counted_hours", "is_chosen"), [(LEAST_SHARED_HOURS + DAY, False), (4 * WEEK, True)])
def test_a_new_candidate_must_cover_enough_of_the_series_history(cause, counted_hours, is_chosen):
    rain = cause()
    new = traffic(rain)
    new[:-counted_hours] = -1
    assert Choice(traffic(rain + cause()), new=new).neighbours == ["new"] * is_chosen


def test_peers_come_from_other_stations_although_a_sibling_is_closest(cause):
    rain = cause()
    choice = Choice(
        traffic(rain + 0.3 * cause()),
        siblings=["other_direction"],
        far=traffic(rain + 2 * cause()),
        other_direction=traffic(rain),
        near=traffic(rain + cause()),
    )
    assert choice.peers == ["near", "far"]
    assert choice.neighbours[0] == choice.closest == choice.twin == "other_direction"


def test_only_the_best_are_kept_when_there_are_too_many(cause):
    rain = cause()
    good = {f"good_{k}": traffic(rain + cause()) for k in range(PEERS)}
    fair = {f"fair_{k}": traffic(rain + 2 * cause()) for k in range(2 * NEIGHBOURS)}
    choice = Choice(traffic(rain), **fair, **good)
    assert len(choice.neighbours) == NEIGHBOURS
    assert set(choice.neighbours[:PEERS]) == set(choice.peers) == set(good)


def test_the_twin_is_the_sibling_with_as_much_traffic_even_if_another_correlates_better(cause):
    rain = cause()
    choice = Choice(
        traffic(rain + 0.5 * cause()),
        siblings=["lorries", "other_direction"],
        lorries=traffic(rain + 0.5 * cause(), mean=200),
        other_direction=traffic(rain + cause(), mean=1600),
    )
    assert (choice.closest, choice.twin) == ("lorries", "other_direction")
    assert choice.neighbours[choice.model.crowd_from] == "other_direction"
    assert choice.model.crowd_share == pytest.approx(2000 / 1600, rel=0.02)


def test_a_twin_that_is_hardly_correlated_tells_nothing_of_crowds(cause):
    rain = cause()
    choice = Choice(traffic(0.15 * rain + cause()), siblings=["other_direction"], other_direction=traffic(rain))
    assert (choice.neighbours, choice.twin) == (["other_direction"], "other_direction")
    assert choice.model.crowd_from == -1


def test_a_series_at_another_station_is_never_the_twin(cause):
    rain = cause()
    choice = Choice(traffic(rain), elsewhere=traffic(rain))
    assert (choice.closest, choice.twin, choice.model.crowd_from) == ("elsewhere", None, -1)
