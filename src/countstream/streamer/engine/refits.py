"""When a series' model is refitted, from which data, and whether the result is good enough to use.

A refit works on a copy of the counts, so it can run in another thread. Its result is swapped in at an hour that is
fixed when it starts, and the engine waits for it there if it must. So the output does not depend on how long a refit
takes. The estimation itself is in `kernels/refit`.
"""

import time
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from countstream.kernels.history.copying import gather
from countstream.kernels.hours import DAY, NEVER, WEEK
from countstream.kernels.live.amending import resume_forecasts
from countstream.kernels.live.corrections import GOLDEN
from countstream.kernels.model.parameters import LEVEL, Model, day_effect
from countstream.kernels.records import Table, grown, table
from countstream.kernels.refit.calendar import TrainingData
from countstream.kernels.refit.neighbours import TRACKED_HOURS, Candidates
from countstream.kernels.refit.series import CHECKED_COUNTS, Fit, Job, refit
from countstream.kernels.refit.variances import FITTED_COUNTS, Scratch
from countstream.streamer.contract.results import RefitReport
from countstream.streamer.engine.outbox import Outbox
from countstream.streamer.engine.state import DROPPED, State
from countstream.streamer.engine.undo import records_undone_on_failure

# A refit chooses neighbours and peers among at most this many series, however large the partition is.
CANDIDATES = 40
# At least this many of those places are left for series drawn from the whole partition.
LEAST_NEW_CANDIDATES = 12
# This many of each neighbour's own first neighbours are candidates too.
SECOND_HAND_NEIGHBOURS = 3
# The interval between refits is this share of the series' age, but at least a day and at most `refit_days`.
INTERVAL_SHARE = 0.25
# A refit takes effect this share of the interval after its start, which is three hours for an interval of a week.
SWAP_DELAY_SHARE = 1 / 56
# A series with fewer training counts than this takes the mean weekly profile of others as its prior. So does one that
# never counts at night.
BORROWING_HOURS = 4 * WEEK
# A series lends its profile for that once its model has been fitted to this many hours.
LENDING_HOURS = 2 * WEEK
# A fit is refused if its relative forecast error exceeds that of the published forecasts times this factor,
ERROR_FACTOR = 1.5
# plus this margin, which is a share of the traffic.
ERROR_MARGIN = 0.05
# At most this many refits are left running or queued, since each holds a large copy of the history.
MOST_RUNNING = 8


@dataclass(frozen=True)
class Result:
    fit: Table[Fit] | None  # This has one row, or is None if the refit has failed.
    failure: str | None
    seconds: float


@dataclass(frozen=True)
class _Task:
    job: Job
    published_error: float  # The new fit is measured against this.

    def run(self) -> Result:
        began, fit, failure = time.perf_counter(), table(Fit, 1), None
        try:
            refit(self.job, fit, table(Scratch, 1))
            failure = _reason_to_refuse(fit, self.published_error)
        except Exception as error:  # Whatever went wrong, the last good model stays.
            failure = _described(error)
        return Result(None if failure else fit, failure, time.perf_counter() - began)


class Refits:
    def __init__(self, state: State, outbox: Outbox, longest_interval_days: int, executor: Executor | None) -> None:
        self._outbox = outbox
        self._state, self._longest, self._executor = state, longest_interval_days * DAY, executor
        self._running: dict[int, tuple[_Task, Future[Result]]] = {}
        self.results: dict[int, Result] = {}  # These wait for the hour of their swap.
        self.installed: set[int] = set()  # These series' models have changed since the last checkpoint.

    def start(self, s: int) -> None:
        """Begin the refit that is due, and set the hours of its swap and of the next one."""
        series = self._state.arrays.series[s]
        last_hour = int(series.last_counted)
        # A series whose past is ignored counts as young again.
        age = min(int(series.training_counts), last_hour + 1 - int(series.learn_from))
        interval = min(max(int(INTERVAL_SHARE * age) // DAY * DAY, DAY), self._longest)
        # Multiples of the golden ratio spread the series' refits evenly over the interval.
        offset = int(s * GOLDEN % 1 * interval)
        earliest = last_hour + interval // 2
        series.refit_at = last_hour + DAY - age if age < DAY else earliest + (offset - earliest) % interval
        task = self._task_or_report(s, last_hour)
        if task is None:
            return
        series.swap_at = last_hour + int(interval * SWAP_DELAY_SHARE)
        try:
            if self._executor is not None and series.swap_at > last_hour:
                self._running[s] = task, self._executor.submit(task.run)
                self._collect_finished()
                return
        except RuntimeError:  # The pool is broken or shut down, so the refit runs in this thread.
            pass
        self.results[s] = task.run()

    def swap(self, s: int) -> None:
        """Put the result of the series' refit into effect, waiting for it if need be, and report how it went."""
        self._await(s)
        result = self.results.pop(s)
        self._state.arrays.series[s].swap_at = NEVER
        self.installed.add(s)
        failure = result.failure
        try:
            if result.fit is not None:
                with records_undone_on_failure(self._state, s):
                    self._install(s, result.fit[0])
        except Exception as error:
            failure = _described(error)
        self._outbox.output.refits.append(RefitReport(self._state.keys[s], result.seconds, failure))

    def refit_now(self, s: int) -> None:
        """Refit a series whose past has changed much, and use the result now. It replaces any refit under way."""
        series = self._state.arrays.series[s]
        series.training_counts_at_refit = 0
        if (task := self._task_or_report(s, int(series.last_counted))) is not None:
            self._await(s)
            self.results[s] = task.run()
            self.swap(s)

    def renumber(self, numbers: NDArray[np.int32]) -> None:
        """Make the models and the waiting results follow `State.drop`. No refit may be running.

        A model that has lost a neighbour does without all its neighbours, and is due for a refit.
        """
        arrays, size, old = self._state.arrays, len(self._state.keys), self.results
        self.results = {int(numbers[s]): result for s, result in old.items() if numbers[s] != DROPPED}
        self.installed = {int(numbers[s]) for s in self.installed} - {DROPPED}
        for s in range(size):
            result = self.results.get(s)
            if result is not None and result.fit is not None:
                _renumber(result.fit[0].model, numbers)
            before = arrays.models[s].neighbours
            if _renumber(arrays.models[s], numbers):
                self.installed.add(s)
            if arrays.models[s].neighbours < before:
                arrays.series[s].refit_at, arrays.series[s].training_counts_at_refit = arrays.series[s].last_counted, 0

    def _task_or_report(self, s: int, last_hour: int) -> _Task | None:
        """Prepare a refit's task. If that raises, report it as a failed refit and return None."""
        try:
            return self._task(s, last_hour)
        except Exception as error:
            self._outbox.output.refits.append(RefitReport(self._state.keys[s], 0.0, _described(error)))
            return None

    def _install(self, s: int, fit: Fit) -> None:
        """Replace the series' model and filters, and bring the forecasting filter up to the latest count."""
        arrays = self._state.arrays
        series, old, new = arrays.series[s], arrays.models[s], fit.model
        local_hour = self._state.local_hours(s, new.fitted, new.fitted + 1)[0]
        detectors, young = series.detectors, old.hours < WEEK
        # The usual level is relative to the model's calendar effects, so it is rescaled to the new ones.
        detectors.usual.level *= day_effect(old.forecasting, local_hour) / day_effect(new.forecasting, local_hour)
        arrays.models[s], detectors.filter, series.lagged_filler = new, fit.forecaster.filter, fit.filler
        series.latest_filler.filter.hour = NEVER
        resume_forecasts(arrays, s)
        if young:
            detectors.usual.level = detectors.filter.kalman.mean[LEVEL]

    def await_all(self) -> None:
        for s in list(self._running):
            self._await(s)

    def _await(self, s: int) -> None:
        """Get the result of the series' running refit, if any. One that has not begun, or was lost, runs here."""
        if s in self._running:
            task, future = self._running.pop(s)
            try:
                self.results[s] = task.run() if future.cancel() else future.result()
            except (BrokenExecutor, CancelledError):
                self.results[s] = task.run()

    def _collect_finished(self) -> None:
        """Take the results of the refits that are done, and wait for the oldest if too many are not."""
        for newer, s in enumerate(reversed(list(self._running))):
            if newer >= MOST_RUNNING or self._running[s][1].done():
                self._await(s)

    def _task(self, s: int, last_hour: int) -> _Task | None:
        """Copy all that a refit reads. Returns None if the series has too few counts, or none since its last refit."""
        state, arrays = self._state, self._state.arrays
        series = arrays.series[s]
        first = max(int(arrays.history.spans[s].first), int(series.learn_from))
        if series.training_counts == series.training_counts_at_refit or last_hour < first:
            return None
        others = np.array(self._candidates(s, last_hour), np.int64)
        borrowing = series.training_counts < BORROWING_HOURS or arrays.models[s].forecasting.borrowed.any()
        prior = self._borrowed_profile(others, last_hour) if borrowing else None
        counts, _ = self._gather(np.array([s]), first, last_hour)
        followed_from = max(first, last_hour + 1 - TRACKED_HOURS)
        if np.count_nonzero(counts[0, followed_from - first :] >= 0) < (DAY if prior is None else 1):
            return None
        zone, series.training_counts_at_refit = int(series.zone), series.training_counts
        training = TrainingData(
            counts[0],
            state.local_hours(s, first, last_hour + 1),
            state.calendars.kinds[zone],
            state.calendars.previous_occurrences[zone],
            np.zeros(WEEK, np.float32) if prior is None else prior,
        )
        siblings = arrays.series["station"][others] == series.station
        candidates = Candidates(others, siblings, *self._gather(others, followed_from, last_hour))
        # The refit leaves the filling filter at this hour, which lies before every fill that may still be revised.
        anchor = min(last_hour - int(state.rules.revision_hours), int(series.unsettled_from)) - DAY - 1
        job = Job(training, candidates, last_hour, anchor, grown(arrays.models[s : s + 1], 1))
        return _Task(job, self._published_error(s, last_hour, counts[0]))

    def _gather(self, series: NDArray[np.int64], first: int, last: int) -> tuple[NDArray[np.int32], NDArray[np.int16]]:
        """Copy these series' valid counts from `first` to `last`, and their latest innovations, by series and hour."""
        counts = np.empty((len(series), last + 1 - first), np.int32)
        innovations = np.zeros((len(series), min(last + 1 - first, FITTED_COUNTS)), np.int16)
        gather(self._state.arrays.history, series, first, counts, innovations)
        return counts, innovations

    def _candidates(self, s: int, last_hour: int) -> list[int]:
        """List the series among which a refit chooses neighbours and peers.

        In a large partition, these are the present ones, the station's other series, the neighbours' neighbours and a
        fresh draw. As in NN-descent, a neighbour's neighbour is likely to be a good one, so a few refits find them.
        """
        state, models = self._state, self._state.arrays.models
        known = int(state.timeline.known)
        if known <= CANDIDATES + 1:
            found = dict.fromkeys(range(known))
        else:
            sizes, neighbours = models["neighbours"], models["neighbour"]
            near = neighbours[s, : sizes[s]].tolist()
            members = state.members[state.keys[s].station]
            peers = models["peer"][s, : models["peers"][s]].tolist()
            second_hand = [
                int(neighbours[n, rank]) for rank in range(SECOND_HAND_NEIGHBOURS) for n in near if rank < sizes[n]
            ]
            found = dict.fromkeys([s, *near, *peers, *(m for m in members if m < known), *second_hand])
            found = dict.fromkeys(list(found)[: 1 + CANDIDATES - LEAST_NEW_CANDIDATES])
            # The draws are pseudo-random, and depend only on the hour and the series, so that a replay repeats them.
            for draw in range(1, 2 * CANDIDATES):
                if len(found) <= CANDIDATES:
                    found[int((last_hour * 97 + s * 31 + draw) * GOLDEN % 1 * known)] = None
        started = state.arrays.series["started"]
        return [other for other in found if other != s and started[other]]

    def _borrowed_profile(self, others: NDArray[np.int64], last_hour: int) -> NDArray[np.float32] | None:
        """Average the weekly profiles of the candidates that are old enough. Returns None if none is."""
        models = self._state.arrays.models[: len(self._state.keys)]
        can_lend = (models["hours"] >= LENDING_HOURS) & (models["fitted"] <= last_hour)
        lenders, borrowed = others[can_lend[others]], models["forecasting"]["borrowed"]
        if borrowed[lenders].any():  # Some lenders never count at night, so any series that does is preferred.
            round_the_clock = np.flatnonzero(can_lend & ~borrowed.any(axis=1))
            lenders = round_the_clock if len(round_the_clock) else lenders
        return np.asarray(models["forecasting"]["profile"][lenders].mean(axis=0), np.float32) if len(lenders) else None

    def _published_error(self, s: int, last_hour: int, counts: NDArray[np.int32]) -> float:
        """Give the absolute error of the latest published forecasts, as a share of the traffic counted."""
        back = np.flatnonzero(counts >= 0)[-CHECKED_COUNTS:] - len(counts)
        forecasts = self._state.column("forecast", s, last_hour + 1 + int(back[0]), last_hour + 1)[back]
        return float(np.abs(forecasts - counts[back]).sum(dtype=np.float64) / (counts[back].sum() + 1))


def _described(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


def _renumber(model: Model, numbers: NDArray[np.int32]) -> bool:
    """Give the series that a model refers to their new rows. Returns whether that changed the model."""
    neighbours, peers = model.neighbour[: model.neighbours], model.peer[: model.peers]
    before = [*neighbours.tolist(), *peers.tolist(), int(model.closest), int(model.twin)]
    if all(s < 0 or numbers[s] == s for s in before):
        return False
    neighbours[:], peers[:] = numbers[neighbours], numbers[peers]
    model.closest, model.twin = (s if s < 0 else numbers[s] for s in before[-2:])
    if DROPPED in neighbours or (model.crowd_from >= 0 and model.twin == DROPPED):
        model.neighbours, model.crowd_from = 0, -1
    remaining = peers[peers != DROPPED]
    model.peers, peers[: len(remaining)] = len(remaining), remaining
    return True


def _is_finite(fit: Fit) -> bool:
    model = fit.model
    parts = [model.lead, model.weight, model.lag_weight, model.precision, np.array(model.fill_error)]
    for submodel, filler in ((model.forecasting, fit.forecaster), (model.filling, fit.filler)):
        parts += [submodel.profile, submodel.season, submodel.special, submodel.hourly_scale, submodel.contrast]
        parts += [filler.filter.kalman.mean, filler.filter.kalman.covariance]
    return bool(np.isfinite(np.concatenate(parts, axis=None)).all())


def _reason_to_refuse(fit: Table[Fit], published_error: float) -> str | None:
    if not _is_finite(fit[0]):
        return "the fit has values that are not finite"
    error = float(fit["model"]["forecast_error"][0])
    if error > ERROR_FACTOR * published_error + ERROR_MARGIN:
        return f"its recent forecast error is {error:.0%}, against {published_error:.0%} before"
    return None
