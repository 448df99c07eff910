"""Solves estimating equations by scoring steps, with Anderson acceleration.

Scoring steps use expected derivatives, which on real counts can be far from the actual ones, so plain scoring crawls or
overshoots. Anderson acceleration corrects for that by extrapolating from the latest steps.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from countstream.kernels.arrays import Floats
from countstream.streamer.offline.results import FitError

TOLERANCE = 1e-4  # the distance from the solution, in standard errors, at which the iteration stops
MAX_ITERATIONS = 300
MEMORY = 20  # the number of earlier steps that the acceleration uses
DEPENDENT = 1e-8  # steps count as linearly dependent below this singular value, relative to the largest
LONGEST_MOVE = 1.0  # the most that one step may change any log mean
SETBACK = 3.0  # an accelerated point is abandoned if it is this many times further from the solution than the last one


class Step(NamedTuple):
    """One scoring step from a point."""

    move: Floats  # the change of each parameter
    errors: Floats  # the standard error of each parameter
    distance: float  # the estimated distance to the solution, in standard errors


def fixed_point(
    advance: Callable[[Floats], Step], changes: Callable[[Floats], Floats], start: Floats, advice: str
) -> Floats:
    """Iterate from `start` to the parameters at which `advance` no longer moves.

    `changes` maps a move to its effect on the log means. If there is no convergence, a FitError is raised whose message
    ends with `advice`.
    """
    history: list[tuple[Floats, Step]] = []
    point = start
    for _ in range(MAX_ITERATIONS):
        step, accelerated = _try_step(advance, point), len(history) > 1
        if step is not None and step.distance < TOLERANCE:
            return point
        if step is None and not accelerated:
            break
        if step is None or (accelerated and step.distance > SETBACK * history[-1][1].distance):
            history = history[-1:]
        elif np.abs(changes(step.move)).max() > LONGEST_MOVE:
            # Far from the solution, the previous step is useful only if the two steps point towards each other.
            opposed = [pair for pair in history[-1:] if pair[1].move @ (step.move / step.errors**2) < 0]
            history = [*opposed, (point, step)]
        else:
            history = [*history[-MEMORY:], (point, step)]
        move = _anderson_move(history)
        point = history[-1][0] + limit_move(move, changes(move))
    raise FitError(f"the estimating equations have no solution that scoring can reach: {advice}")


def limit_move(move: Floats, changes: Floats) -> Floats:
    """Scale a move down so that none of its `changes` to the log means exceeds LONGEST_MOVE.

    Beyond that, the linear approximation behind the step does not hold.
    """
    return move / max(1.0, float(np.abs(changes).max()) / LONGEST_MOVE)


def _anderson_move(history: list[tuple[Floats, Step]]) -> Floats:
    """Return Anderson's move from the latest point, by the combination of recent steps with the smallest residual."""
    points, moves = np.array([(point, step.move) for point, step in history]).swapaxes(0, 1)
    latest = history[-1][1]
    mix = np.linalg.lstsq((np.diff(moves, axis=0) / latest.errors).T, latest.move / latest.errors, rcond=DEPENDENT)[0]
    return np.asarray(latest.move - mix @ np.diff(points + moves, axis=0), np.float64)


def _try_step(advance: Callable[[Floats], Step], point: Floats) -> Step | None:
    """Return the step from this point, or None if it cannot be computed or is not finite."""
    try:
        with np.errstate(all="ignore"):
            step = advance(point)
    except (np.linalg.LinAlgError, FitError):
        return None
    return step if np.isfinite([*step.move, *step.errors, step.distance]).all() else None
