"""A fit's coefficients beside its design, and the errors of what follows from them, by the delta method."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtri

from countstream.kernels.arrays import Flags, Floats, Integers
from countstream.streamer.offline.regression.design import Design
from countstream.streamer.offline.results import Coefficients
from countstream.streamer.offline.study.findings import Effect

QUANTILE = float(ndtri(0.975))


@dataclass(frozen=True, eq=False)
class Regression:
    design: Design
    estimates: Floats  # one for each of the design's columns
    covariance: Floats
    has_level: bool  # False if a random walk stands in for the intercept

    @classmethod
    def of(cls, fit: Coefficients, design: Design, prefix: str = "", has_level: bool = True) -> "Regression":
        """The fit may know a column by its own name or with the prefix. One that it lacks is held at 0."""
        known = {name: position for position, name in enumerate(fit.names)}
        own = [known.get(prefix + name, known.get(name, len(known))) for name in design.names]
        return cls(
            design, np.pad(fit.estimates, (0, 1))[own], np.pad(fit.covariance, (0, 1))[np.ix_(own, own)], has_level
        )

    def slopes(self, weights: csr_array, means: Floats) -> Floats:
        """The derivatives of `weights @ means`, where the log means are the design's predictor."""
        return np.asarray((csr_array(weights * means) @ self.design.matrix).toarray(), np.float64)

    def errors(self, slopes: Floats) -> Floats:
        return np.asarray(np.sqrt(np.maximum(np.sum(slopes @ self.covariance * slopes, axis=1), 0)), np.float64)

    def effects(self, term: str, names: Sequence[str], values: Floats, slopes: Floats) -> list[Effect]:
        return [
            Effect(name, term, value, error, value - QUANTILE * error, value + QUANTILE * error)
            for name, value, error in zip(names, values.tolist(), self.errors(slopes).tolist(), strict=True)
        ]

    def own_effects(self) -> list[Effect]:
        terms, units = self.design.terms, np.eye(len(self.estimates))
        rows = np.split(units, np.cumsum([len(term.columns) for term in terms[:-1]]))
        return [
            effect
            for term, own in zip(terms, rows, strict=True)
            for effect in self.effects(term.name, term.columns, own @ self.estimates, own)
        ]


def averaging(groups: Integers, used: Flags, size: int) -> csr_array:
    """The matrix that takes hourly values to the mean of each group's used hours, or 0 if it has none."""
    hours = np.flatnonzero(used)
    sizes = np.bincount(groups[hours], minlength=size)
    return csr_array((1 / sizes[groups[hours]], (groups[hours], hours)), shape=(size, len(groups)))
