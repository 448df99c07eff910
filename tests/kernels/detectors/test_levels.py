"""Spikes, shifts and drift, from counts beside what is usual."""

import math

import numpy as np
import pytest

from countstream.kernels.detectors import drift, shift, spike, steps, usual
from countstream.kernels.detectors.episodes import ACCEPTED, CLOSES, GROWS, LASTS, OPENS, Episode
from countstream.kernels.hours import DAY, WEEK
from countstream.kernels.records import table

LEVEL = 200.0


def observations(shares, common=0.0, special=False):
    """Of counts at these shares of a level that stays put."""
    level, observation = table(usual.Usual, 1)[0], table(usual.Observation, 1)[0]
    level.level = LEVEL
    for hour, count in enumerate(np.random.default_rng(0).poisson(LEVEL * np.asarray(shares)).tolist()):
        observation.hour, observation.count, observation.forecast, observation.special = hour, count, LEVEL, special
        observation.residual = (count - LEVEL) / math.sqrt(LEVEL)
        usual.set_departure(level, 1.0, observation)
        usual.set_peer_departure(level, common, observation)
        yield observation


def shifts(shares, **options):
    state, episode, events = table(shift.Shift, 1)[0], table(Episode, 1)[0], []
    state.weight = shift.WANDER_WEIGHT
    for observation in observations(shares, **options):
        own, news = usual.clipped(observation.departure - observation.explained_departure), 0
        if episode.open:
            news = shift.check_return(state, episode, observation, own) or shift.check_change(
                state, episode, observation
            )
        elif shift.has_stepped(
            state, episode, observation, own, usual.attributed_departure(observation), shift.SHIFT_LIMITS
        ):
            news = shift.open_episode(state, episode, observation.hour)
        if news and news not in (GROWS, LASTS):
            events.append((news, observation.hour, math.exp(episode.size)))
    return events


@pytest.mark.parametrize("share", [0.05, 0.2, 0.5, 2, 3])
def test_a_shift_opens_within_hours_has_its_true_size_and_closes(share):
    (opens, raised, first_size), (closes, _, size) = shifts([1] * DAY + [share] * 3 * DAY + [1] * DAY)
    assert (opens, closes) == (OPENS, CLOSES) and DAY < raised < DAY + 12
    assert first_size == pytest.approx(share, rel=0.1, abs=0.02) and size == pytest.approx(share, rel=0.08)


def test_frequent_crowds_excuse_a_rise_but_not_a_fall():
    def news_after_crowds(share):
        state, episode = table(shift.Shift, 1)[0], table(Episode, 1)[0]
        state.weight, state.wander, state.lean = shift.WANDER_WEIGHT, 0.2, 0.18
        departures = ((each, usual.clipped(each.departure)) for each in observations([share] * DAY))
        return any(shift.has_stepped(state, episode, each, own, own, shift.SHIFT_LIMITS) for each, own in departures)

    assert news_after_crowds(1 / 1.7) and not news_after_crowds(1.7)


def test_what_the_peers_share_is_no_shift():
    assert shifts([0.5] * WEEK, common=math.log(0.5)) == []
    assert shifts([1] * WEEK, common=math.log(0.5)) == []


def test_a_lasting_shift_is_accepted_after_two_weeks_of_ordinary_days():
    assert [news for news, _, _ in shifts([0.5] * (2 * WEEK + 2))] == [OPENS, ACCEPTED]
    assert [news for news, _, _ in shifts([0.5] * 3 * WEEK, special=True)] == [OPENS]


@pytest.mark.parametrize(("own", "other", "found"), [(0.5, 1, True), (0.5, 0.5, False), (1, 2, False)])
def test_a_series_parts_from_its_closest_only_if_the_step_is_its_own(own, other, found):
    shift_from_closest, state, episode = table(shift.Shift, 1)[0], table(shift.Shift, 1)[0], table(Episode, 1)[0]
    shift_from_closest.weight = shift.WANDER_WEIGHT
    steps = (
        shift.has_stepped_from_closest(
            shift_from_closest, state, episode, s, *usual.departure_from_closest(s, math.log(other))
        )
        for s in observations([own] * DAY)
    )
    assert any(steps) == found


def test_a_spike_is_one_episode_with_its_largest_ratio_unless_the_peers_share_it():
    episode = table(Episode, 1)[0]
    news = [spike.weigh(episode, s, spike.is_high(episode, s, 0.0)) for s in observations([1, 2, 5, 8, 1])]
    assert news == [0, 0, OPENS, GROWS, CLOSES]
    assert (episode.start, episode.end, episode.size) == (2, 4, pytest.approx(8, rel=0.1))
    assert not any(spike.is_high(episode, s, 0.0) for s in observations([5, 5], common=math.log(4)))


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


def steps_in(levels, peers=4):
    """Each week's finding. The series is far busier on Sundays than its peers, and one of those fails on day 30."""
    scratch, random, days = table(steps.Steps, 1)[0], np.random.default_rng(0), np.arange(len(levels))
    totals = random.normal(0, 0.2, len(days)) + random.normal(0, 0.03, (1 + peers, len(days)))
    totals[0] += levels + 0.4 * (days % 7 == 6)
    totals[1, 30:] -= 1
    totals[random.random(totals.shape) < 0.05] = np.nan
    found = []
    for first in range(0, len(days) - steps.DAYS, 7):
        if size := steps.find_step(scratch, totals[:, first : first + steps.DAYS].astype(np.float32), peers):
            found.append((size, first + scratch.day))
    return found


@pytest.mark.parametrize("size", [-0.25, 0.25])
def test_a_small_step_is_found_with_its_day_and_size(size):
    assert steps_in(size * (np.arange(120) >= 53))[0] == (pytest.approx(size, abs=0.03), pytest.approx(53, abs=2))


def test_a_slope_and_a_week_of_holidays_are_no_step():
    assert steps_in(0.004 * np.arange(200)) == steps_in(-0.3 * (np.arange(120) // 7 == 8)) == []


def test_one_of_two_peers_that_fails_is_no_step():
    assert steps_in(np.zeros(99), peers=2) == []
