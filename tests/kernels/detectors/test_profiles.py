import numpy as np
import pytest

from countstream.kernels.detectors import profiles
from countstream.kernels.detectors.episodes import CLOSES, LASTS, OPENS, Episode
from countstream.kernels.hours import DAY
from countstream.kernels.records import table

HOURS = np.arange(DAY)
MORNING, EVENING = (
    20 + 300 * np.exp(-0.5 * ((HOURS - peak) / 2) ** 2) + 100 * (abs(HOURS - 12) < 8) for peak in (8, 17)
)


def day_of(means, profile, random):
    day = table(profiles.Day, 1)[0]
    for hour, (count, usual) in enumerate(zip(random.poisson(means), profile, strict=True)):
        profiles.note_hour(day, hour, count, usual)
    return day


@pytest.mark.parametrize("late_by", [-11, -3, 0, 1, 12])
def test_a_day_is_found_late_by_as_much_as_it_was_moved(late_by):
    assert profiles.best_move(day_of(0.7 * np.roll(MORNING, late_by), MORNING, np.random.default_rng(0))) == late_by


def test_three_moved_days_open_an_episode_and_two_normal_ones_close_it():
    episode, random, moves = table(Episode, 1)[0], np.random.default_rng(0), [2, 0, 2, 2, 2, 2, 0, 0]
    transitions = [
        profiles.weigh_clock(episode, day_of(np.roll(MORNING, by), MORNING, random), DAY * n + 23)
        for n, by in enumerate(moves)
    ]
    assert transitions == [0, 0, 0, 0, OPENS, LASTS, 0, CLOSES]
    assert (episode.start, episode.end, episode.size) == (2 * DAY, 6 * DAY, 2)


@pytest.mark.parametrize(
    ("counted", "usual", "found"),
    [
        ((EVENING, MORNING), (MORNING, EVENING), True),
        ((MORNING, EVENING), (MORNING, EVENING), False),
        ((MORNING / 2, EVENING), (MORNING, EVENING), False),
        ((MORNING, MORNING), (MORNING, MORNING * np.linspace(0.95, 1.05, DAY)), False),
    ],
)
def test_directions_have_changed_places_only_if_each_has_the_others_profile(counted, usual, found):
    episode, random = table(Episode, 1)[0], np.random.default_rng(0)
    days = ([day_of(*pair, random) for pair in zip(counted, usual, strict=True)] for _ in range(60))
    assert any(profiles.weigh_swap(episode, *pair, DAY * n + 23) for n, pair in enumerate(days)) == found
