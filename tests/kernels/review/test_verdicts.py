"""Each story that only hindsight can tell, as arrays."""

import numpy as np
import pytest

from countstream.kernels.history.cells import BACKLOG, CLOSED, FAULTY, SOUND
from countstream.kernels.hours import DAY, WEEK
from countstream.kernels.review.verdicts import Stretch, review
from countstream.kernels.symptoms import episodes

HOURS = np.arange(12 * WEEK)
FACTORS = 0.05 + 2 * np.exp(-0.5 * ((HOURS % DAY - 13) / 4) ** 2)
START = 4 * WEEK + 9


@pytest.fixture
def counts():
    return np.random.default_rng(0).poisson(150 * FACTORS)


def reviewed(counts, doubt_hours=90 * DAY, genuine=False):
    marks = np.zeros(len(counts), bool) | genuine
    return review(Stretch(counts, FACTORS, HOURS % WEEK, marks, 0 * FACTORS, 0.02, FACTORS.max(), doubt_hours))


def hours_with(findings, verdict):
    return np.flatnonzero(findings.verdicts == verdict).tolist()


@pytest.mark.parametrize("level", [0.2, 3, 150, 5000])
def test_sound_counts_are_sound(level):
    findings = reviewed(np.maximum(np.random.default_rng(0).poisson(level * FACTORS), HOURS == 0))
    assert (findings.verdicts == SOUND).all() and not findings.episodes


@pytest.mark.parametrize(("value", "cause"), [(0, episodes.ZEROS), (160, episodes.STUCK)])
@pytest.mark.parametrize("hours", [12, 3 * WEEK])
def test_a_run_that_ends_with_traffic_as_before_was_a_fault(counts, value, cause, hours):
    counts[START : START + hours] = value
    findings = reviewed(counts)
    (found,) = findings.episodes
    assert (found.cause, found.end, found.ongoing) == (cause, START + hours, False) and found.start <= START + 1
    assert hours_with(findings, FAULTY) == list(range(found.start, found.end))


def test_zeros_are_doubted_only_for_so_long(counts):
    counts[START:] = 0
    assert hours_with(reviewed(counts), FAULTY) == HOURS[START:].tolist() and reviewed(counts).episodes[0].ongoing
    findings = reviewed(counts, doubt_hours=30 * DAY)
    assert hours_with(findings, CLOSED) == HOURS[START:].tolist() and findings.dormant


def test_zeros_marked_genuine_stand(counts):
    counts[START : START + DAY] = 0
    assert hours_with(reviewed(counts, genuine=counts == 0), CLOSED) == list(range(START, START + DAY))


@pytest.mark.parametrize("closed", [HOURS % WEEK >= 6 * DAY, (HOURS + 3) % DAY < 9], ids=["Sundays", "nights"])
def test_zeros_that_recur_stand_from_their_first_time_and_an_outage_among_them_does_not(counts, closed):
    closed, outage = closed & (HOURS > START), slice(9 * WEEK + 33, 9 * WEEK + 40)
    counts[closed] = counts[outage] = 0
    findings = reviewed(counts)
    assert hours_with(findings, CLOSED) == HOURS[closed].tolist()
    assert hours_with(findings, FAULTY) == HOURS[outage].tolist()


def test_two_sundays_are_no_rule(counts):
    counts[(HOURS % WEEK >= 6 * DAY) & (HOURS > START) & (HOURS < START + 2 * WEEK)] = 0
    assert len(hours_with(reviewed(counts), FAULTY)) == 2 * DAY


@pytest.mark.parametrize("rhythm", [True, False])
def test_a_trickle_is_traffic_if_it_has_a_daily_rhythm(counts, rhythm):
    reopened = START + 10 * DAY
    counts[START:] = np.random.default_rng(1).poisson(5 * FACTORS[START:] if rhythm else 0.5, len(HOURS) - START)
    counts[START:reopened] = 0
    findings = reviewed(counts)
    assert set(findings.verdicts[START:reopened]) == {CLOSED if rhythm else FAULTY}
    assert np.mean(findings.verdicts[reopened:] == (SOUND if rhythm else FAULTY)) > 0.98


@pytest.mark.parametrize("lost", [-1, 0])
@pytest.mark.parametrize("share", [1, 0.1, 9])
def test_a_count_is_a_backlog_if_it_is_about_what_the_gap_lacks(counts, lost, share):
    total = counts[START : START + 21].sum()
    counts[START : START + 20], counts[START + 20] = lost, share * total
    assert hours_with(reviewed(counts), BACKLOG) == ([START + 20] if share == 1 else [])


def test_a_crowd_that_goes_on_after_a_gap_is_no_backlog(counts):
    counts[START + 4 : START + 8] *= 3
    counts[START + 2 : START + 4] = -1
    assert hours_with(reviewed(counts), BACKLOG) == []


def test_an_impossible_count_is_faulty_and_a_crowd_is_not(counts):
    counts[START], counts[START + WEEK] = 65535, 4000
    assert hours_with(reviewed(counts), FAULTY) == [START]


def test_zeros_before_the_first_traffic_stand_but_teach_nothing(counts):
    counts[:START] = 0
    assert hours_with(reviewed(counts), CLOSED) == HOURS[:START].tolist()
