import math

import pytest

from countstream.kernels.detectors import shift, usual
from countstream.kernels.detectors.episodes import ACCEPTED, CLOSES, GROWS, LASTS, OPENS, Episode
from countstream.kernels.hours import DAY, WEEK
from countstream.kernels.records import table
from tests.kernels.detectors.observing import observations


def shifts(shares, **options):
    state, episode, events = table(shift.Shift, 1)[0], table(Episode, 1)[0], []
    state.weight = shift.WANDER_WEIGHT
    for observation in observations(shares, **options):
        own, transition = usual.clipped(observation.departure - observation.explained_departure), 0
        if episode.open:
            transition = shift.check_return(state, episode, observation, own) or shift.check_change(
                state, episode, observation
            )
        elif shift.has_stepped(
            state, episode, observation, own, usual.attributed_departure(observation), shift.SHIFT_LIMITS
        ):
            transition = shift.open_episode(state, episode, observation.hour)
        if transition and transition not in (GROWS, LASTS):
            events.append((transition, observation.hour, math.exp(episode.size)))
    return events


@pytest.mark.parametrize("share", [0.05, 0.2, 0.5, 2, 3])
def test_a_shift_opens_within_hours_has_its_true_size_and_closes(share):
    (opens, raised, first_size), (closes, _, size) = shifts([1] * DAY + [share] * 3 * DAY + [1] * DAY)
    assert (opens, closes) == (OPENS, CLOSES) and DAY < raised < DAY + 12
    assert first_size == pytest.approx(share, rel=0.1, abs=0.02) and size == pytest.approx(share, rel=0.08)


def test_frequent_crowds_excuse_a_rise_but_not_a_fall():
    def steps_after_crowds(share):
        state, episode = table(shift.Shift, 1)[0], table(Episode, 1)[0]
        state.weight, state.wander, state.lean = shift.WANDER_WEIGHT, 0.2, 0.18
        departures = ((each, usual.clipped(each.departure)) for each in observations([share] * DAY))
        return any(shift.has_stepped(state, episode, each, own, own, shift.SHIFT_LIMITS) for each, own in departures)

    assert steps_after_crowds(1 / 1.7) and not steps_after_crowds(1.7)


def test_what_the_peers_share_is_no_shift():
    assert shifts([0.5] * WEEK, peer_departure=math.log(0.5)) == []
    assert shifts([1] * WEEK, peer_departure=math.log(0.5)) == []


def test_a_lasting_shift_is_accepted_after_two_weeks_of_ordinary_days():
    assert [transition for transition, _, _ in shifts([0.5] * (2 * WEEK + 2))] == [OPENS, ACCEPTED]
    assert [transition for transition, _, _ in shifts([0.5] * 3 * WEEK, special=True)] == [OPENS]


@pytest.mark.parametrize(("own", "other", "found"), [(0.5, 1, True), (0.5, 0.5, False), (1, 2, False)])
def test_a_series_steps_away_from_its_closest_only_if_the_step_is_its_own(own, other, found):
    shift_from_closest, state, episode = table(shift.Shift, 1)[0], table(shift.Shift, 1)[0], table(Episode, 1)[0]
    shift_from_closest.weight = shift.WANDER_WEIGHT
    steps = (
        shift.has_stepped_from_closest(
            shift_from_closest, state, episode, s, *usual.departure_from_closest(s, math.log(other))
        )
        for s in observations([own] * DAY)
    )
    assert any(steps) == found
