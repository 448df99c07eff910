"""Estimation and residual checks for the JLCSS model: Jørgensen, Lundbye-Christensen, Song and Sun (1999).

`kernels/jlcss.py` states the model and has its filter and smoother. Short-term coefficients belong to a station and
category, and long-term ones to a station. The structural coefficients, which give each station's starting level, and
the two dispersions are shared. The parameters are one vector: the structural coefficients, each station's own, and the
logs of the step and start dispersions.

With the smoothed intensity in place of the latent one, the model's three estimating equations (short-term, long-term
and structural) are together X' (counts - factor × intensity) = 0, for the design X of the mean counts. That is the
quasi-score D' Var(counts)⁻¹ (counts - mean), so its sensitivity and its variability are the same matrix up to sign, and
that matrix is Godambe's information.

The residuals and checks are those of de Rossi, Gualtierotti and Mouton (2002), section 5.6.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import block_diag, csr_array, eye_array, hstack, vstack

from countstream.kernels.arrays import Floats
from countstream.kernels.jlcss import Filtered, Model, Smoothed, jlcss_filter, jlcss_smooth
from countstream.streamer.offline.correlation import autocorrelation
from countstream.streamer.offline.latent.gaussian import NoisyProcess, congruence, partial_autocorrelations, scale_rows
from countstream.streamer.offline.latent.iteration import Step, fixed_point
from countstream.streamer.offline.regression.design import INTERCEPT, Design, float_column, gram, predictor
from countstream.streamer.offline.regression.families import FAMILIES, LOG, TINY
from countstream.streamer.offline.regression.glm import ScoringProblem, fit_glm, invert, maximise, refuse_collinearity
from countstream.streamer.offline.results import Coefficients, FitError

NO_VARIANCE = 1e-12  # a residual is undefined if its variance is below this share of the variance before any count

FIRST_STEP_VARIANCE = 1e-3  # the starting value of the intensity's step variance, relative to the squared intensity
VAGUE_START_DISPERSION = 1.0
LEAST_DISPERSION = 1e-9
LEAST_DEGREES = 1e-3  # the floor of a dispersion's degrees of freedom; with none left, its estimate has to grow
DISPERSION_ERROR = 0.1  # a nominal standard error of a log dispersion, by which convergence is judged
ADVICE = "the level may die out, or stray too far for a random walk; try a shorter period, or the model davis"


@dataclass(frozen=True, eq=False)
class JlcssStation:
    """Consecutive hours at one place. Its categories share one latent intensity."""

    design: Design  # with an intercept
    counts: Mapping[str, ArrayLike]  # by category; NaN is a missing count
    long_term: Collection[str] = ()  # the design's terms that move the intensity; the others are short-term


class Track(NamedTuple):
    """The output of one station's filter and smoother.

    `expected`, `filtered` and `smoothed` have one more row than there are hours: row 0 is before the first hour.
    """

    factor: Floats  # the short-term factor, by hour and category
    growth: Floats  # the long-term factor from each hour's predecessor to that hour
    expected: Floats  # the mean of the intensity, given no counts
    step_variance: Floats  # the variance of each hour's innovation of the intensity
    filtered: Filtered
    smoothed: Smoothed

    def steps(self) -> tuple[Floats, Floats]:
        """Return the smoothed innovations of the intensity, and their variances."""
        mean, variance, lag_covariance = self.smoothed
        errors = variance[1:] + self.growth**2 * variance[:-1] - 2 * self.growth * lag_covariance[1:]
        return mean[1:] - self.growth * mean[:-1], self.step_variance - errors


class StationModel:
    """One station's part of the estimating equations.

    Its coefficients are the short-term ones of each category in turn, and then the long-term ones.

    The very first, the intercept of the first category, is the log of the intensity's starting mean. So the other
    categories' intercepts are relative to it.
    """

    def __init__(self, station: JlcssStation) -> None:
        design = station.design
        if design.names[:1] != (INTERCEPT,) or INTERCEPT in station.long_term or not station.counts:
            raise FitError("a station needs counts, and a design with an intercept that is not long-term")
        self.short = design.keep({term.name for term in design.terms} - set(station.long_term))
        self.long = design.keep(station.long_term)
        self.categories = tuple(station.counts)
        columns = [
            float_column(counts, len(design), f"the counts of {name}") for name, counts in station.counts.items()
        ]
        self.counts = np.where(design.complete[:, None], np.column_stack(columns), np.nan)
        self.observed = ~np.isnan(self.counts)
        prefixes = [f"{name}: " for name in self.categories] if len(columns) > 1 else [""]
        self.names = (*(prefix + name for prefix in prefixes for name in self.short.names), *self.long.names)
        self.start = self._starting_values(design.keep({INTERCEPT, *station.long_term}), prefixes)

        short = block_diag([self.short.matrix] * len(columns), format="csr")
        level, long = csr_array(np.ones((short.shape[0], 1))), vstack([self.long.matrix] * len(columns))
        self.matrix = csr_array(hstack([level, short[:, 1:], long]))  # a row per category and hour, in that order
        refuse_collinearity(gram(self.matrix, self.observed.T.ravel().astype(np.float64)), self.names)

    def track(self, coefficients: Floats, start_dispersion: float, step_dispersion: float) -> Track:
        """Run the filter and the smoother at these parameters."""
        short, long = self._split(coefficients)
        start, short[0, 0] = np.exp(coefficients[:1]), 0.0
        factor = np.exp(np.column_stack([predictor(self.short, row) for row in short]))
        expected = start * np.exp(np.r_[0.0, predictor(self.long, long)])
        growth = expected[1:] / expected[:-1]
        model = Model(
            factor[:, None], growth[:, None], start, np.array([start_dispersion]), np.array([step_dispersion])
        )
        filtered = jlcss_filter(self.counts[:, None], model)
        smoothed = Smoothed(*(part[:, 0] for part in jlcss_smooth(filtered, model)))
        step_variance = step_dispersion * growth * expected[1:]
        return Track(factor, growth, expected, step_variance, Filtered(*(part[:, 0] for part in filtered)), smoothed)

    def score(self, track: Track) -> Floats:
        residuals = np.where(self.observed, self.counts - track.factor * track.smoothed.mean[1:, None], 0.0)
        return np.asarray(residuals.T.ravel() @ self.matrix, np.float64)

    def information(self, track: Track) -> Floats:
        """Return Godambe's information. The intensity divided by its mean is a random walk, so its precision
        is banded.
        """
        hours, expected = len(self.counts), track.expected[1:]
        means = np.where(self.observed, track.factor * expected[:, None], 0.0)
        step_precision = expected**2 / np.r_[track.filtered.predicted_variance[1], track.step_variance[1:]]
        prior = np.column_stack([step_precision + np.r_[step_precision[1:], 0.0], np.r_[0.0, -step_precision[1:]]])
        weighted = scale_rows(self.matrix, means.T.ravel())
        by_hour = csr_array(reduce(add, (weighted[row : row + hours] for row in range(0, means.size, hours))))
        return gram(self.matrix, means.T.ravel()) - congruence(by_hour, NoisyProcess(prior, means.sum(axis=1)).solve)

    def maximisation(self, coefficients: Floats, track: Track) -> Floats:
        """Take the M step of Kalman EM, which updates every coefficient but the first."""
        short, long = self._split(coefficients)
        intensity = np.maximum(track.smoothed.mean, TINY)
        for category, observed in enumerate(self.observed.T):
            free, hours = slice(int(category == 0), None), np.flatnonzero(observed)
            if len(short[category, free]):
                matrix, counts = csr_array(self.short.matrix[hours][:, free]), self.counts[hours, category]
                offset = np.log(intensity[hours + 1])
                short[category, free] = maximise(
                    ScoringProblem(matrix, counts, np.ones(len(hours)), offset, FAMILIES["poisson"], LOG)
                )
        if len(long):
            ratios = intensity[1:] / intensity[:-1]
            long = maximise(
                ScoringProblem(
                    self.long_changes(), ratios, intensity[:-1], np.zeros(len(ratios)), FAMILIES["gamma"], LOG
                )
            )
        return np.append(short, long)

    def long_changes(self) -> csr_array:
        """Return each hour's change of the long-term covariates, which are taken as zero before the first hour."""
        matrix = self.long.matrix
        return csr_array(matrix - vstack([csr_array((1, matrix.shape[1])), matrix[:-1]]))

    def _split(self, coefficients: Floats) -> tuple[Floats, Floats]:
        short, long = np.split(coefficients.copy(), [len(self.categories) * len(self.short.names)])
        return short.reshape(len(self.categories), -1), long

    def _starting_values(self, level_design: Design, prefixes: list[str]) -> Floats:
        """Start from plain Poisson regressions, whose errors also name any coefficient that cannot be estimated."""
        fits = []
        for prefix, counts in zip(prefixes, self.counts.T, strict=True):
            try:
                fits.append(fit_glm(self.short, counts))
            except FitError as error:
                raise FitError(f"{prefix}{error}") from None
        exposure = np.sum([fit.fitted for fit in fits], axis=0, where=self.observed.T)
        ratio = np.divide(np.nansum(self.counts, axis=1), exposure, out=np.zeros(len(exposure)), where=exposure > 0)
        level = fit_glm(level_design, ratio, weights=exposure).estimates
        short = np.array([fit.estimates for fit in fits])
        short[1:, 0] -= short[0, 0]
        short[0, 0] += level[0]
        return np.append(short, level[1:])


@dataclass(frozen=True, eq=False)
class JlcssStationFit:
    """The fit at one station. Arrays have a row per hour, and those of counts have a column per category."""

    fitted: Floats  # the mean count given the design alone
    smoothed: Floats  # the mean count given the design and all the counts
    intensity: Floats  # the smoothed latent intensity
    intensity_variance: Floats
    residuals: dict[str, Floats]  # standardised; NaN where there is none
    checks: dict[str, float]  # each is near 0 if the model holds


def _station_fit(model: StationModel, track: Track) -> JlcssStationFit:
    residuals = _residuals(model.counts, track)
    factor = np.where(model.short.complete[:, None], track.factor, np.nan)
    return JlcssStationFit(
        fitted=factor * track.expected[1:, None],
        smoothed=factor * track.smoothed.mean[1:, None],
        intensity=track.smoothed.mean[1:],
        intensity_variance=track.smoothed.variance[1:],
        residuals=residuals,
        checks=_checks(model, track, residuals),
    )


def _residuals(counts: Floats, track: Track) -> dict[str, Floats]:
    factor, filtered, smoothed, expected = track.factor, track.filtered, track.smoothed, track.expected
    predicted, predicted_variance = track.growth * filtered.mean[:-1], filtered.predicted_variance[1:]
    latent_variance = expected**2 * np.cumsum(np.r_[filtered.variance[0], track.step_variance] / expected**2)
    noise = factor * expected[1:, None]

    def of_counts(intensity: Floats, variance: Floats) -> Floats:
        return _standardise(counts - factor * intensity[:, None], noise + factor**2 * variance[:, None], noise)

    def of_level(intensity: Floats, variance: Floats) -> Floats:
        return _standardise(intensity - expected, latent_variance - variance, latent_variance)

    marginal = of_level(smoothed.mean, smoothed.variance)
    return {
        "filter_counts": of_counts(predicted, predicted_variance),
        "filter_intensity": _standardise(
            filtered.mean[1:] - predicted, predicted_variance - filtered.variance[1:], predicted_variance
        ),
        "smoother_counts": of_counts(smoothed.mean[1:], -smoothed.variance[1:]),
        "smoother_intensity": _standardise(*track.steps(), track.step_variance),
        "marginal_counts": of_counts(expected[1:], latent_variance[1:]),
        "marginal_filter": of_level(filtered.mean, filtered.variance)[1:],
        "marginal_smoother": marginal[1:],
        "marginal_start": marginal[:1],
    }


def _checks(model: StationModel, track: Track, residuals: dict[str, Floats]) -> dict[str, float]:
    """Compute the model checks by name. With several categories or covariates, each check reports the worst."""
    of_counts, of_intensity = residuals["filter_counts"].T, residuals["filter_intensity"]
    predicted = track.growth * track.filtered.mean[:-1]
    # De Rossi and others examine the smoothed intensity here. Under the model that is not Markov, but the filtered one
    # is.
    partials = partial_autocorrelations(autocorrelation(residuals["marginal_filter"], 2))
    short = model.short.matrix
    short_changes = csr_array(short[1:] - short[:-1])
    forecasts = zip(of_counts, track.factor.T * predicted, strict=True)
    estimates = zip(residuals["smoother_counts"].T, track.factor.T * track.smoothed.mean[1:], strict=True)
    checks = {
        "intensity_autocorrelation": [autocorrelation(of_intensity, 1)[1]],
        "intensity_beyond_markov": partials[1:].tolist(),
        "count_autocorrelation": [autocorrelation(category, 1)[1] for category in of_counts],
        "count_excess_variance": [np.nanmean(category**2) - 1 for category in of_counts],
        "category_correlation": _between_categories(model.counts, track, predicted),
        "intensity_variance_trend": [_trend(of_intensity**2, predicted)],
        "count_variance_trend": [_trend(category**2, forecast) for category, forecast in forecasts],
        "link_trend": [_trend(category, estimate) for category, estimate in estimates],
        "short_term_in_intensity": _correlations(short_changes, of_intensity[1:]),
        "long_term_in_counts": [r for category in of_counts for r in _correlations(model.long_changes(), category)],
    }
    return {name: float(max(values, key=abs)) for name, values in checks.items() if values}


def _standardise(errors: Floats, variances: Floats, scale: Floats) -> Floats:
    return errors / np.sqrt(np.where(variances > NO_VARIANCE * scale, variances, np.nan))


def _between_categories(counts: Floats, track: Track, predicted: Floats) -> list[float]:
    """Return the correlations between the categories' one-step errors, after removing the shared intensity."""
    whole = ~np.isnan(counts).any(axis=1)
    if counts.shape[1] < 2 or not whole.any():
        return []
    noise = np.sqrt(track.factor * track.expected[1:, None])
    errors = ((counts - track.factor * predicted[:, None]) / noise)[whole]
    # Their covariance is I + s s', whose inverse root shrinks the direction s and leaves the others alone.
    shared = (track.factor * np.sqrt(track.filtered.predicted_variance[1:, None]) / noise)[whole]
    length = (shared**2).sum(axis=1, keepdims=True)
    white = errors - shared * (shared * errors).sum(axis=1, keepdims=True) * (1 - (1 + length) ** -0.5) / length
    products = white.T @ white
    scale = np.sqrt(np.diag(products))
    return list((products / np.outer(scale, scale))[np.triu_indices(len(scale), 1)])


def _trend(residuals: Floats, levels: Floats) -> float:
    """Return the correlation of the residuals with the log of the level."""
    logs = np.log(levels, out=np.zeros(len(levels)), where=levels > 0)
    return sum(_correlations(csr_array(logs[:, None]), np.where(levels > 0, residuals, np.nan)))


def _correlations(columns: csr_array, residuals: Floats) -> list[float]:
    """Return the correlation of the residuals with each column that is not constant."""
    present = np.flatnonzero(~np.isnan(residuals))
    if len(present) < 2:
        return []
    columns, centred = columns[present], residuals[present] - residuals[present].mean()
    squares = (columns * columns).sum(axis=0)
    variation = (squares - columns.sum(axis=0) ** 2 / len(present)) * (centred @ centred)
    varies = variation > NO_VARIANCE * squares * (centred @ centred)
    return list((centred @ columns)[varies] / np.sqrt(variation[varies]))


@dataclass(frozen=True, eq=False)
class JlcssFit(Coefficients):
    """A fitted JLCSS model. The covariance of its coefficients is the inverse of Godambe's information."""

    step_dispersion: float  # η²
    start_dispersion: float  # τ²; held at 1 if there is no structural design
    stations: dict[str, JlcssStationFit]


def fit_jlcss(
    stations: Mapping[str, JlcssStation],
    *,
    structure: Design | None = None,
    method: Literal["newton", "em"] = "newton",
) -> JlcssFit:
    """Fit the JLCSS model to several stations together. `structure` has a row for each, and explains its starting
    level.

    Without it, each station's level is held at that of its Poisson regression and its start is left vague. Estimated
    from one station alone, the level would rest on the first hour, and have no solution if that hour counted nothing.
    """
    if method not in ("newton", "em"):
        raise FitError(f"there is no method {method!r}: choose newton or em")
    network = _Network(stations, structure)
    parameters = fixed_point(
        network.newton if method == "newton" else network.em, network.changes, network.start(), ADVICE
    )
    tracks, (step_dispersion, start_dispersion) = network.tracks(parameters), np.exp(parameters[-2:]).tolist()
    return JlcssFit(
        names=network.names,
        estimates=parameters[:-2],
        covariance=network.covariance(tracks),
        step_dispersion=step_dispersion,
        start_dispersion=start_dispersion,
        stations=dict(zip(stations, map(_station_fit, network.models, tracks), strict=True)),
    )


class _Network:
    """The estimating equations of all stations together."""

    def __init__(self, stations: Mapping[str, JlcssStation], structure: Design | None) -> None:
        if not stations:
            raise FitError("there are no stations")
        self.structure, self.names = _structural_matrix(structure, len(stations))
        self.structured = structure is not None
        self.models: list[StationModel] = []
        for name, station in stations.items():
            prefix = f"{name}: " if len(stations) > 1 else ""
            try:
                self.models.append(StationModel(station))
            except FitError as error:
                raise FitError(f"{prefix}{error}") from None
            self.names += tuple(prefix + column for column in self.models[-1].names[1:])
        widths = [len(model.names) for model in self.models]
        self.firsts = np.cumsum([0, *widths[:-1]])
        self.fixed_levels = np.zeros(sum(widths))
        if not self.structured:
            self.fixed_levels[self.firsts] = [model.start[0] for model in self.models]
        # `to_stations` maps the network's coefficients to those of every station, one station after another.
        levels = block_diag([eye_array(width, 1) for width in widths]) @ self.structure
        self.to_stations = csr_array(
            hstack([levels, block_diag([eye_array(width, width - 1, k=-1) for width in widths])])
        )

    def start(self) -> Floats:
        levels = np.exp([model.start[0] for model in self.models])
        dispersions = np.log([FIRST_STEP_VARIANCE * levels.mean(), VAGUE_START_DISPERSION])
        return np.concatenate([self._structural(levels), *(model.start[1:] for model in self.models), dispersions])

    def tracks(self, parameters: Floats) -> list[Track]:
        step, start = np.exp(parameters[-2:])
        return [
            model.track(own, start, step) for model, own in zip(self.models, self._by_station(parameters), strict=True)
        ]

    def covariance(self, tracks: list[Track]) -> Floats:
        blocks = [csr_array(model.information(track)) for model, track in zip(self.models, tracks, strict=True)]
        return invert((self.to_stations.T @ block_diag(blocks) @ self.to_stations).toarray())

    def newton(self, parameters: Floats) -> Step:
        """Take a Newton scoring step for the coefficients, and move the dispersions to their Pearson estimates."""
        tracks = self.tracks(parameters)
        covariance = self.covariance(tracks)
        scores = np.concatenate([model.score(track) for model, track in zip(self.models, tracks, strict=True)])
        move = covariance @ (scores @ self.to_stations)
        move = np.append(move, self._pearson(parameters, tracks) - parameters[-2:])
        errors = np.append(np.sqrt(np.diag(covariance)), [DISPERSION_ERROR] * 2)
        return Step(move, errors, float(np.abs(move / errors).max()))

    def em(self, parameters: Floats) -> Step:
        """Take a step of Kalman EM. It can be tiny far from the solution, so Newton's step still measures the
        distance.
        """
        tracks, newton = self.tracks(parameters), self.newton(parameters)
        levels = [track.smoothed.mean[0] for track in tracks]
        own = map(StationModel.maximisation, self.models, self._by_station(parameters), tracks)
        target = np.concatenate([self._structural(np.array(levels)), *(each[1:] for each in own)])
        return newton._replace(move=np.append(target - parameters[:-2], newton.move[-2:]))

    def changes(self, move: Floats) -> Floats:
        """Return the effect of a move on the log dispersions and on every log mean."""
        moves = np.split(self.to_stations @ move[:-2], self.firsts[1:])
        return np.concatenate([move[-2:], *(model.matrix @ own for model, own in zip(self.models, moves, strict=True))])

    def _by_station(self, parameters: Floats) -> list[Floats]:
        """Split the parameters into each station's coefficients."""
        return np.split(self.fixed_levels + self.to_stations @ parameters[:-2], self.firsts[1:])

    def _structural(self, levels: Floats) -> Floats:
        """Fit the structural coefficients to the stations' starting levels, by a gamma regression."""
        if not self.structured:
            return np.empty(0)
        return maximise(
            ScoringProblem(self.structure, levels, np.ones(len(levels)), np.zeros(len(levels)), FAMILIES["gamma"], LOG)
        )

    def _pearson(self, parameters: Floats, tracks: list[Track]) -> Floats:
        """Return the logs of the adjusted Pearson estimates of the dispersions, corrected for the fitted coefficients.

        The smoother's error variances are moved to the side of the degrees of freedom. The solution is the same,
        and is reached in far fewer steps.
        """
        squares, degrees = np.zeros(2), np.array([0.0, -self.structure.shape[1]])
        for model, track in zip(self.models, tracks, strict=True):
            steps, variances = track.steps()
            squares[0] += np.sum(steps**2 / track.step_variance)
            degrees[0] += np.sum(variances / track.step_variance) - len(model.long.names)
            prior = track.filtered.variance[0]
            squares[1] += (track.smoothed.mean[0] - track.expected[0]) ** 2 / prior
            degrees[1] += 1 - track.smoothed.variance[0] / prior
        ratios = squares / np.maximum(degrees, LEAST_DEGREES)
        if not self.structured:
            ratios[1] = 1.0
        return np.asarray(np.log(np.maximum(np.exp(parameters[-2:]) * ratios, LEAST_DISPERSION)), np.float64)


def _structural_matrix(structure: Design | None, stations: int) -> tuple[csr_array, tuple[str, ...]]:
    if structure is None:
        return csr_array((stations, 0)), ()
    if len(structure) != stations or not structure.complete.all() or not 0 < len(structure.names) < stations:
        raise FitError("the structural design needs a complete row for each station, and fewer columns than rows")
    refuse_collinearity(gram(structure.matrix, np.ones(stations)), structure.names)
    return structure.matrix, structure.names
