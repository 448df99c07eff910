import numpy as np
import pytest
from scipy import stats

from countstream.kernels.detectors import runs
from countstream.kernels.records import table


def findings(counts, expected, volatility=0.02, factors=(1.0,), residual=0.0, shared=False):
    run, found = table(runs.Run, 1)[0], []
    runs.forget(run)
    for hour, count in enumerate(counts):
        reading = runs.reading(run, hour, count, expected)
        if not runs.continues(run, hour, reading):
            runs.restart(run, hour, reading)
        found.append(
            runs.extend(run, hour, reading, factors[hour % len(factors)], expected, residual, volatility, shared)
        )
    return run, found


@pytest.mark.parametrize(("expected", "volatility"), [(0.5, 0.5), (2, 0.2), (30, 0.125)])
def test_the_evidence_of_zeros_is_their_chance_under_a_gamma_distributed_day(expected, volatility):
    run, _ = findings([0] * 10, expected, volatility)
    shape = 1 / volatility
    assert run.evidence == pytest.approx(-stats.nbinom.logpmf(0, shape, shape / (shape + 10 * expected)))


def test_zeros_are_a_fault_in_two_hours_on_a_busy_road_and_never_in_a_quiet_night():
    assert findings([200, 0, 0], 200)[1] == [runs.PLAUSIBLE, runs.UNCONFIRMED, runs.FAULTY]
    assert set(findings([0] * 8, 0.3)[1]) == {runs.PLAUSIBLE}


def test_zeros_that_other_stations_share_are_a_fault_sooner_but_still_not_in_a_quiet_night():
    assert runs.FAULTY not in findings([0] * 3, 5)[1] and findings([0] * 3, 5, shared=True)[1][1] == runs.FAULTY
    assert runs.FAULTY not in findings([0] * 8, 0.3, shared=True)[1]


def test_a_trickle_continues_a_fault_and_traffic_ends_it():
    assert findings([0, 0, 3, 0, 180], 200)[1][1:] == [runs.FAULTY] * 3 + [runs.PLAUSIBLE]


def test_a_repeated_value_is_stuck_sooner_the_larger_it_is():
    large, small = (findings([count] * 20, count)[1].index(runs.FAULTY) for count in (900, 2))
    assert large == 4 and small > 10


@pytest.mark.parametrize(("factors", "is_fault"), [([2, 2, 1.5, 1, 0.6, 0.4, 0.2, 0.1], True), ([1.5, 2], False)])
def test_counts_that_hardly_vary_are_a_fault_only_if_the_usual_ones_do(factors, is_fault):
    counts = 1000 + 40 * (np.arange(16) % 2)
    assert (runs.FAULTY in findings(counts.tolist(), 300, factors=factors, residual=6.0)[1]) == is_fault


def test_poisson_counts_are_never_a_fault():
    for mean in (0.3, 3, 30):
        assert runs.FAULTY not in findings(np.random.default_rng(0).poisson(mean, 2000).tolist(), mean)[1]
