import numpy as np
import pytest
from scipy.optimize import approx_fprime

from benchmarks import simulated
from countstream.models import FitError, JlcssStation, fit_jlcss, make_design
from countstream.streamer.offline.latent.jlcss import StationModel
from tests.kernels import naive

COEFFICIENTS, DISPERSIONS = np.array([3.0, -0.2, -1.0, 0.1, -0.3]), (0.1, 0.4)


@pytest.fixture
def model():
    return StationModel(simulated.jlcss_network(np.random.default_rng(0), 1, 40, level=20)[0]["s0"])


def printed_equations(model, coefficients):
    """Evaluate the structural, short-term and long-term equations, from the dense smoother."""
    track, rain, toll = (
        model.track(coefficients, *DISPERSIONS),
        model.short.matrix.toarray(),
        model.long.matrix.toarray(),
    )
    start = np.exp(coefficients[0])
    smoothed, _ = naive.jlcss_predictor(model.counts, track.factor, track.growth, start, *DISPERSIONS)
    short = (np.nan_to_num(model.counts - track.factor * smoothed[1:, None]).T @ rain).ravel()[1:]
    long = (smoothed[1:] / track.growth - smoothed[:-1]) @ np.diff(toll, axis=0, prepend=0)
    return np.r_[smoothed[0] / start - 1, short, long]


def test_the_score_is_the_published_equations_divided_by_their_dispersions(model):
    score = model.score(model.track(COEFFICIENTS, *DISPERSIONS))
    np.testing.assert_allclose(
        score * [DISPERSIONS[0], 1, 1, 1, DISPERSIONS[1]], printed_equations(model, COEFFICIENTS)
    )


def test_the_information_is_godambes(model):
    track, seen = model.track(COEFFICIENTS, *DISPERSIONS), model.observed
    hour, factor = np.nonzero(seen)[0] + 1, track.factor[seen]
    expected, latent = naive.jlcss_moments(track.growth, np.exp(COEFFICIENTS[0]), *DISPERSIONS)
    means = factor * expected[hour]

    def equations(coefficients, counts):
        model.counts[seen] = counts
        return printed_equations(model, coefficients)

    # The equations are linear in the counts, so their expected slope is their slope at the expected counts.
    sensitivity = approx_fprime(COEFFICIENTS, equations, 1e-7, means)
    loading = approx_fprime(means, lambda counts: equations(COEFFICIENTS, counts), 1.0)
    variability = loading @ (np.diag(means) + np.outer(factor, factor) * latent[np.ix_(hour, hour)]) @ loading.T
    godambe = sensitivity.T @ np.linalg.solve(variability, sensitivity)
    np.testing.assert_allclose(model.information(track), godambe, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("structured", [False, True])
def test_kalman_em_and_newton_find_the_same_solution(structured):
    stations, structure, _ = simulated.jlcss_network(np.random.default_rng(1), 4, 60, level=20)
    newton, em = (fit_jlcss(stations, structure=structure if structured else None, method=m) for m in ("newton", "em"))
    np.testing.assert_allclose(em.estimates, newton.estimates, atol=1e-3)
    assert em.step_dispersion == pytest.approx(newton.step_dispersion, rel=1e-3)


def test_dispersions_are_the_adjusted_pearson_estimates():
    stations, structure, _ = simulated.jlcss_network(np.random.default_rng(2), 5, 50, level=30)
    fit = fit_jlcss(stations, structure=structure)
    steps, starts = [], []
    for station, level, own in zip(
        stations.values(), structure.matrix @ fit.estimates[:2], fit.estimates[2:].reshape(5, -1), strict=True
    ):
        model, start = StationModel(station), np.exp(level)
        track = model.track(np.r_[level, own], fit.start_dispersion, fit.step_dispersion)
        mean, errors = naive.jlcss_predictor(
            model.counts, track.factor, track.growth, start, fit.start_dispersion, fit.step_dispersion
        )
        squares, innovate = np.outer(mean, mean) + errors, np.eye(50, 51, 1) - track.growth[:, None] * np.eye(50, 51)
        steps += list(np.diag(innovate @ squares @ innovate.T) / (track.growth * track.expected[1:]))
        starts.append(((mean[0] - start) ** 2 + errors[0, 0]) / start**2)
    assert fit.step_dispersion == pytest.approx(sum(steps) / (250 - 5), rel=1e-4)
    assert fit.start_dispersion == pytest.approx(sum(starts) / (5 - 2), rel=1e-4)


def test_residuals_are_standard_and_checks_quiet_when_the_model_holds():
    stations, structure, _ = simulated.jlcss_network(np.random.default_rng(3), 25, 600)
    fits = fit_jlcss(stations, structure=structure).stations.values()
    for kind in next(iter(fits)).residuals:
        pooled = np.concatenate([fit.residuals[kind] for fit in fits])
        assert np.nanstd(pooled) == pytest.approx(1, abs=0.25 if kind.startswith("marginal") else 0.05), kind
    for check in next(iter(fits)).checks:
        assert abs(np.mean([fit.checks[check] for fit in fits])) < 0.1, check


def test_checks_notice_categories_that_share_more_than_the_intensity():
    station = simulated.jlcss_network(np.random.default_rng(4), 1, 600)[0]["s0"]
    twins = {"car": station.counts["car"], "twin": station.counts["car"] + np.arange(600) % 2}
    assert fit_jlcss({"s": JlcssStation(station.design, twins)}).stations["s"].checks["category_correlation"] > 0.8


def test_a_series_that_starts_with_zeros_is_fitted():
    _, design, counts, truth = simulated.station(np.random.default_rng(0), 2000, level=5)
    counts[:30] = 0
    fit = fit_jlcss({"s": JlcssStation(design, {"all": counts})})
    assert fit.estimates[fit.names.index("hour=12")] == pytest.approx(truth["hour=12"], abs=0.15)


def test_a_refusal_names_the_station_and_the_category():
    good = JlcssStation(make_design(50), {"car": np.arange(50)})
    empty = JlcssStation(make_design(50), {"car": np.arange(50), "bus": np.zeros(50)})
    with pytest.raises(FitError, match=r"^north: bus: separation"):
        fit_jlcss({"south": good, "north": empty})
