"""The parts of the two-sided estimator, each beside a slow and obvious version, and then the whole."""

import numpy as np
import pytest
from scipy.linalg import toeplitz

from benchmarks.network import simulate
from countstream.kernels.final_fills import neighbours
from countstream.kernels.final_fills.expectation import Sample, expect
from countstream.kernels.final_fills.fills import final_fills, known_totals
from countstream.kernels.final_fills.regression import _fit_ridge, fit_roots
from countstream.kernels.final_fills.residuals import FADING, NOISE_POWER, USUAL_WEIGHT, Covariance, krige
from countstream.kernels.final_fills.smoothing import BLUR_STEPS, blurred, local_mean
from countstream.kernels.history import cells
from countstream.kernels.history.cells import Cell
from countstream.kernels.hours import DAY, WEEK, LocalHour
from countstream.kernels.records import table

HOURS = np.arange(20 * WEEK)
GAP = (HOURS >= 15 * WEEK + 5) & (HOURS < 15 * WEEK + 3 * DAY)


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.mark.parametrize("shape", [(90,), (90, 11)])
@pytest.mark.parametrize("groups", [1, 7])
def test_a_local_mean_weighs_the_hours_of_its_group_by_their_distance(random, shape, groups):
    values, weights = random.normal(size=shape).astype(np.float32), random.integers(0, 3, shape).astype(np.float32)
    apart = np.abs(np.subtract.outer(np.arange(90), np.arange(90)))
    kernel = 0.5 ** (apart / groups / 4) * (apart % groups == 0)
    found = local_mean(values, weights, 4, (np.arange(90) % groups).astype(np.uint8), shrinkage=0.5)
    assert found == pytest.approx(kernel @ (weights * values) / (kernel @ weights + 0.5), abs=1e-5)


def test_a_blur_is_a_convolution(random):
    values, bell = random.normal(size=(90, 3)).astype(np.float32), [1.0]
    for step in BLUR_STEPS:
        bell = np.convolve(bell, np.r_[0.25, np.zeros(step - 1), 0.5, np.zeros(step - 1), 0.25])
    inner = slice(sum(BLUR_STEPS), -sum(BLUR_STEPS))
    assert blurred(values[:, 1].copy())[inner] == pytest.approx(np.convolve(values[:, 1], bell, "valid"), abs=1e-5)


def test_the_ridge_regression_solves_its_normal_equations(random):
    terms, target = random.normal(size=(7, 2500)).astype(np.float32), random.normal(size=2500).astype(np.float32)
    weights, target = random.random(2500).astype(np.float32), target + terms[2]
    products = (terms * weights) @ terms.T
    coefficients = np.linalg.solve(products + 0.1 * np.diag(products.diagonal()), terms @ (weights * target))
    assert _fit_ridge(terms, target, weights, 0.1, 0.0) == pytest.approx(coefficients @ terms, abs=1e-4)


def test_kriging_gives_the_conditional_mean_and_variance(random):
    covariance, lags = Covariance(1.0, 0.5, 0.2, 0.3, 0.6), np.arange(30)
    signal, known = toeplitz(0.5 * 0.6**lags + 0.2 * 0.9**lags), (lags < 12) | (lags >= 18)
    residuals = random.normal(size=30).astype(np.float32)
    nearness = (FADING ** np.maximum(12 - lags, lags - 17))[known]
    square = np.average([1, *residuals[known] ** 2], weights=[USUAL_WEIGHT, *nearness])
    weights = np.linalg.solve(
        (signal + 0.3 / square**NOISE_POWER * np.eye(30))[known][:, known], signal[known][:, ~known]
    ).T
    mean, explained = krige(covariance, residuals, known, np.ones(30, np.float32), 12, 18)
    assert mean == pytest.approx(weights @ residuals[known])
    assert explained == pytest.approx((weights * signal[~known][:, known]).sum(axis=1))


def test_absent_neighbours_get_their_conditional_mean_and_add_their_conditional_variance(random):
    covariance, coefficients = np.cov(random.normal(size=(5, 9))), random.normal(size=5)
    values, known = random.normal(size=(3, 5)).astype(np.float32), np.array([True, False, True, False, True])
    present, precision = np.tile(known, (3, 1)), np.linalg.inv(covariance)
    slopes = np.linalg.solve(covariance[known][:, known], covariance[known][:, ~known])
    left = covariance[~known][:, ~known] - covariance[~known][:, known] @ slopes
    assert neighbours._completed(values, present, precision)[:, ~known] == pytest.approx(values[:, known] @ slopes)
    variance = neighbours.variance_from_absent(
        neighbours.Deviations(values, values, present, precision), coefficients, 0, 3
    )
    assert variance == pytest.approx([coefficients[~known] @ left @ coefficients[~known]] * 3)


def sample_of(counts, twin=-1):
    """The profile is flat, so that the estimator has to find it."""
    local_hours, ones = table(LocalHour, len(HOURS)), np.ones(len(HOURS), np.float32)
    local_hours["slot"], local_hours["day"] = HOURS % WEEK, HOURS // DAY
    return Sample(counts[:, 0], np.ascontiguousarray(counts[:, 1:]), local_hours, ones, twin, ones)


@pytest.fixture
def town():
    return simulate(8, len(HOURS), levels=(200, 600))


def test_the_regression_in_roots_finds_a_street_that_carries_two_others_traffic(town):
    counts, present = town.counts.astype(np.float32), (~GAP).astype(np.float32)
    joined = counts[:, 1] + counts[:, 2]
    fitted = fit_roots(
        joined * present, present, counts[:, 1:], 0 * present, sample_of(town.counts).local_hours, present
    )
    assert np.abs(fitted - joined)[GAP].sum() < 0.02 * joined[GAP].sum()


def test_the_counts_of_the_wanted_hours_are_not_used(town):
    before = expect(sample_of(town.counts), GAP)
    town.counts[GAP, 0] = 9999
    np.testing.assert_array_equal(expect(sample_of(town.counts), GAP), before)


def test_without_its_neighbours_a_gap_is_filled_worse_and_has_wider_intervals(town):
    together = expect(sample_of(town.counts), GAP)
    town.counts[GAP, 1:] = -1
    alone, truth = expect(sample_of(town.counts), GAP), town.counts[GAP, 0]
    errors, widths = zip(
        *((np.abs(each.value[GAP] - truth).sum(), (each.upper - each.lower)[GAP].sum()) for each in (together, alone)),
        strict=True,
    )
    assert errors[0] < 0.09 * truth.sum() and errors[0] < errors[1] and 1.2 * widths[0] < widths[1]


def test_weather_at_the_edges_reaches_into_an_outage_of_the_whole_network(town):
    storm, gap = slice(15 * WEEK + 6, 15 * WEEK + 20), HOURS == 15 * WEEK + 13
    town.counts[storm] //= 2
    truth, town.counts[gap] = town.counts[gap].sum(), -1
    filled = sum(expect(sample_of(np.roll(town.counts, k, axis=1)), gap).value[gap] for k in range(8))
    assert filled == pytest.approx(truth, rel=0.1)


def hours_of(counts, verdicts):
    hours = table(Cell, len(counts))
    hours["count"], hours["verdict"] = counts, verdicts
    return hours


@pytest.mark.parametrize(
    ("counts", "groups"),
    [
        ([5, -1, -1, 90, 5], [[1, 2, 3]]),
        ([5, 90, -1, -1, 90, -1, -1, 5], [[1, 2, 3], [4, 5, 6]]),
        ([5, -1, -1, 90, -1, -1, 90, 5], [[1, 2, 3], [4, 5, 6]]),
    ],
)
def test_a_backlog_holds_the_hours_before_it_or_else_those_after_it(counts, groups):
    verdicts = [{5: cells.VALID, -1: cells.MISSING, 90: cells.BACKLOG}[count] for count in counts]
    assert [(list(hours), total) for hours, total in known_totals(hours_of(counts, verdicts))] == [
        (g, 90) for g in groups
    ]


def test_no_fill_exceeds_the_largest_count_unless_a_neighbour_exceeded_its_own(town):
    hours = hours_of(np.where(GAP, -1, town.counts[:, 0]), np.where(GAP, cells.MISSING, cells.VALID))
    town.counts[:, 0], record = hours["count"], hours["count"].max()
    town.counts[GAP, 1] = town.counts[~GAP, 1].max()
    assert final_fills(sample_of(town.counts, twin=0), hours, GAP, 1.0).value[GAP].max() <= record * 1.0001
    town.counts[GAP, 1] *= 5
    assert final_fills(sample_of(town.counts, twin=0), hours, GAP, 1.0).value[GAP].max() > 2 * record
