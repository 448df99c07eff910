"""When series are refitted, from what, and whether the result is good enough to use."""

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

CANDIDATES = 40  # series compared at each refit, however many there are
LEAST_NEW_CANDIDATES = 12  # of which so many are drawn from the whole partition
INTERVAL_SHARE = 0.25  # of a series' age, between refits
SWAP_DELAY_SHARE = 1 / 56  # of the interval, between a refit's start and its taking effect
BORROWING_HOURS = (
    4 * WEEK
)  # a younger series leans on the others' weekly profile, as does one that never counts at night
LENDING_HOURS = 2 * WEEK
WORSE_ALLOWED, WORSE_SLACK = 1.5, 0.05  # of the error that the published forecasts had


@dataclass(frozen=True)
class Result:
    fit: Table[Fit] | None  # one
    failure: str | None
    seconds: float


@dataclass(frozen=True)
class _Task:
    job: Job
    published_error: float

    def run(self) -> Result:
        began, fit, failure = time.perf_counter(), table(Fit, 1), None
        try:
            refit(self.job, fit, table(Scratch, 1))
            failure = _objection(fit, self.published_error)
        except Exception as error:  # whatever went wrong, the last good model stays
            failure = _described(error)
        return Result(None if failure else fit, failure, time.perf_counter() - began)


class Refits:
    def __init__(self, state: State, outbox: Outbox, longest_interval_days: int, executor: Executor | None) -> None:
        self._outbox = outbox
        self._state, self._longest, self._executor = state, longest_interval_days * DAY, executor
        self._running: dict[int, tuple[_Task, Future[Result]]] = {}
        self.results: dict[int, Result] = {}  # that wait for their hour
        self.installed: set[int] = set()  # since the last checkpoint

    def start(self, s: int) -> None:
        """Begin the refit that is due, and set the hours of its swap and of the next one."""
        series = self._state.arrays.series[s]
        position = int(series.last_counted)
        age = min(
            int(series.training_counts), position + 1 - int(series.learn_from)
        )  # It is young again if its past is ignored.
        interval = min(max(int(INTERVAL_SHARE * age) // DAY * DAY, DAY), self._longest)
        turn = int(s * GOLDEN % 1 * interval)
        earliest = position + interval // 2
        series.refit_at = position + DAY - age if age < DAY else earliest + (turn - earliest) % interval
        task = self._prepared(s, position)
        if task is None:
            return
        series.swap_at = position + int(interval * SWAP_DELAY_SHARE)
        try:
            if self._executor is not None and series.swap_at > position:
                self._running[s] = task, self._executor.submit(task.run)
                self._collect_finished()
                return
        except RuntimeError:  # the pool is broken or shut down
            pass
        self.results[s] = task.run()

    def swap(self, s: int) -> None:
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

    def at_once(self, s: int) -> None:
        """For a series whose past has changed much. It overtakes a refit that is under way."""
        series = self._state.arrays.series[s]
        series.training_counts_at_refit = 0
        if (task := self._prepared(s, int(series.last_counted))) is not None:
            self._await(s)
            self.results[s] = task.run()
            self.swap(s)

    def renumber(self, numbers: NDArray[np.int32]) -> None:
        """No refit may be running. A model that leaned on a dropped series does without others until its next refit."""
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

    def _prepared(self, s: int, position: int) -> _Task | None:
        try:
            return self._task(s, position)
        except Exception as error:
            self._outbox.output.refits.append(RefitReport(self._state.keys[s], 0.0, _described(error)))
            return None

    def _install(self, s: int, fit: Fit) -> None:
        arrays = self._state.arrays
        series, old, new = arrays.series[s], arrays.models[s], fit.model
        local_hour, detectors, young = (
            self._state.local_hours(s, new.fitted, new.fitted + 1)[0],
            series.detectors,
            old.hours < WEEK,
        )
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
        if s in self._running:
            task, future = self._running.pop(s)
            try:
                self.results[s] = task.run() if future.cancel() else future.result()
            except (BrokenExecutor, CancelledError):
                self.results[s] = task.run()

    def _collect_finished(self) -> None:
        """A job's copy of the history is large, so few are kept."""
        for position, s in enumerate(reversed(list(self._running))):
            if position >= 8 or self._running[s][1].done():
                self._await(s)

    def _task(self, s: int, position: int) -> _Task | None:
        """None if there is too little to learn from."""
        state, arrays = self._state, self._state.arrays
        series = arrays.series[s]
        first = max(int(arrays.history.spans[s].first), int(series.learn_from))
        if series.training_counts == series.training_counts_at_refit or position < first:
            return None
        others = np.array(self._candidates(s, position), np.int64)
        borrowing = series.training_counts < BORROWING_HOURS or arrays.models[s].forecasting.borrowed.any()
        prior = self._borrowed_profile(others, position) if borrowing else None
        counts, _ = self._gather(np.array([s]), first, position)
        followed_from = max(first, position + 1 - TRACKED_HOURS)
        if np.count_nonzero(counts[0, followed_from - first :] >= 0) < (DAY if prior is None else 1):
            return None
        zone, series.training_counts_at_refit = int(series.zone), series.training_counts
        training = TrainingData(
            counts[0],
            state.local_hours(s, first, position + 1),
            state.calendars.kinds[zone],
            state.calendars.analogues[zone],
            np.zeros(WEEK, np.float32) if prior is None else prior,
        )
        siblings = arrays.series["station"][others] == series.station
        candidates = Candidates(others, siblings, *self._gather(others, followed_from, position))
        anchor = min(position - int(state.rules.revision_hours), int(series.unsettled_from)) - DAY - 1
        job = Job(training, candidates, position, anchor, grown(arrays.models[s : s + 1], 1))
        return _Task(job, self._published_error(s, position, counts[0]))

    def _gather(self, series: NDArray[np.int64], first: int, last: int) -> tuple[NDArray[np.int32], NDArray[np.int16]]:
        counts = np.empty((len(series), last + 1 - first), np.int32)
        innovations = np.zeros((len(series), min(last + 1 - first, FITTED_COUNTS)), np.int16)
        gather(self._state.arrays.history, series, first, counts, innovations)
        return counts, innovations

    def _candidates(self, s: int, position: int) -> list[int]:
        """Siblings, neighbours, their neighbours, and a fresh draw: good ones spread in a few refits."""
        state, models = self._state, self._state.arrays.models
        known = int(state.timeline.known)
        if known <= CANDIDATES + 1:
            found = dict.fromkeys(range(known))
        else:
            sizes, neighbours = models["neighbours"], models["neighbour"]
            near = neighbours[s, : sizes[s]].tolist()
            members = state.members[state.keys[s].station]
            peers = models["peer"][s, : models["peers"][s]].tolist()
            further = [int(neighbours[n, rank]) for rank in range(3) for n in near if rank < sizes[n]]
            found = dict.fromkeys([s, *near, *peers, *(m for m in members if m < known), *further])
            found = dict.fromkeys(list(found)[: 1 + CANDIDATES - LEAST_NEW_CANDIDATES])
            for draw in range(1, 2 * CANDIDATES):
                if len(found) <= CANDIDATES:
                    found[int((position * 97 + s * 31 + draw) * GOLDEN % 1 * known)] = None
        started = state.arrays.series["started"]
        return [other for other in found if other != s and started[other]]

    def _borrowed_profile(self, others: NDArray[np.int64], position: int) -> NDArray[np.float32] | None:
        models = self._state.arrays.models[: len(self._state.keys)]
        can_lend = (models["hours"] >= LENDING_HOURS) & (models["fitted"] <= position)
        lenders, borrowed = others[can_lend[others]], models["forecasting"]["borrowed"]
        if borrowed[lenders].any():  # A camera knows nothing of the night, so others are preferred, however far away.
            round_the_clock = np.flatnonzero(can_lend & ~borrowed.any(axis=1))
            lenders = round_the_clock if len(round_the_clock) else lenders
        return np.asarray(models["forecasting"]["profile"][lenders].mean(axis=0), np.float32) if len(lenders) else None

    def _published_error(self, s: int, position: int, counts: NDArray[np.int32]) -> float:
        back = np.flatnonzero(counts >= 0)[-CHECKED_COUNTS:] - len(counts)
        forecasts = self._state.column("forecast", s, position + 1 + int(back[0]), position + 1)[back]
        return float(np.abs(forecasts - counts[back]).sum(dtype=np.float64) / (counts[back].sum() + 1))


def _described(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


def _renumber(model: Model, numbers: NDArray[np.int32]) -> bool:
    """Returns whether that changed the model."""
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


def _objection(fit: Table[Fit], published_error: float) -> str | None:
    if not _is_finite(fit[0]):
        return "the fit has values that are not finite"
    error = float(fit["model"]["forecast_error"][0])
    if error > WORSE_ALLOWED * published_error + WORSE_SLACK:
        return f"its recent forecast error is {error:.0%}, against {published_error:.0%} before"
    return None
