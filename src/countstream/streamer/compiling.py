"""Compiling the kernels on the first run, with a progress bar and a second process to shorten the wait.

numba compiles in one thread. So while this process compiles the live step, a second one compiles the kernels of the
refit and the review, and leaves them in numba's cache. Run as a program, this module is that second process.

Only the types of the arguments matter here, so they are zeros and empty arrays. A new kernel need not be listed: it is
then compiled when it is first called.
"""

import gc
import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from typing import Never, cast

import numba
import numpy as np
from numba.core import event
from numba.core.dispatcher import Dispatcher
from tqdm import tqdm

from countstream.kernels.detectors.runs import Run
from countstream.kernels.final_fills.expectation import Sample, expect
from countstream.kernels.history.cells import Fills
from countstream.kernels.history.copying import gather, gather_counts
from countstream.kernels.history.pages import pack_old_weeks
from countstream.kernels.history.revisions import Estimate, describe
from countstream.kernels.hours import DAY, LocalHour
from countstream.kernels.live import amending
from countstream.kernels.live.shared_zeros import find_shared_zeros
from countstream.kernels.live.state import DetectorState
from countstream.kernels.live.stream import consume
from countstream.kernels.records import Table, table
from countstream.kernels.refit.calendar import TrainingData
from countstream.kernels.refit.neighbours import Candidates
from countstream.kernels.refit.series import Fit, Job, refit
from countstream.kernels.refit.variances import Scratch
from countstream.kernels.review.evidence import ScanRow, scan
from countstream.kernels.review.rhythm import without_rhythm
from countstream.streamer.contract.counts import Counts
from countstream.streamer.contract.stations import Stations
from countstream.streamer.engine.engine import batch_of
from countstream.streamer.engine.state import State
from countstream.streamer.settings.engine import EngineSettings

NOTICE = "Compiling the kernels, which only the first run has to wait for."
# The live step has about this many functions to compile. This is the length of the progress bar.
FUNCTIONS = 280


class _FirstRun(event.Listener):  # type: ignore[misc]
    """Starts the progress bar and the second process when numba first compiles something.

    numba reports only real compilations, so nothing happens when the kernels come from its cache.
    """

    def __init__(self, stack: ExitStack, quiet: bool) -> None:
        self._stack, self._quiet = stack, quiet
        self._bar: tqdm[Never] | None = None

    @property
    def has_begun(self) -> bool:
        return self._bar is not None

    def on_start(self, _: event.Event) -> None:
        if self._bar is None:
            if not self._quiet:
                print(NOTICE, file=sys.stderr, flush=True)
            bar_format = "compiling {percentage:3.0f}%|{bar}| {elapsed}"
            self._bar = self._stack.enter_context(
                tqdm(total=FUNCTIONS, bar_format=bar_format, disable=self._quiet or None, leave=False)
            )
            # If the second process cannot start, or fails, this one compiles the rest when it is needed.
            with suppress(OSError):
                devnull = subprocess.DEVNULL
                other = subprocess.Popen(
                    [sys.executable, "-m", __name__], stdin=devnull, stdout=devnull, stderr=devnull
                )
                self._stack.enter_context(other)
                self._stack.push(lambda kind, *_: other.kill() if kind else None)

    def on_end(self, _: event.Event) -> None:
        if self._bar is not None and self._bar.n < FUNCTIONS - 1:
            self._bar.update()


@cache
def compile_engine(quiet: bool = False) -> None:
    """Load what every run of the engine needs, or compile it. The rest is compiled when it is first needed."""
    nothing = Counts([], np.empty(0, np.int32), np.empty(0, np.int64), np.empty(0, np.int32))
    with ExitStack() as stack, event.install_listener("numba:compile", first_run := _FirstRun(stack, quiet)):
        consume(arrays := _empty_state().arrays, batch_of(nothing), 0, False, False)
        if first_run.has_begun:  # These reuse the live step's routines, so they are cheaper to compile here.
            _compile(amending.resume_forecasts, arrays, 0)
            _compile(amending.refill, arrays, 0, 0, 0, 0)
            _compile(amending.rerun_detectors, arrays, 0, table(DetectorState, 1), 0, 0, (0, 0))


def _compile(kernel: Callable[..., object], *arguments: object) -> None:
    """Compile a kernel for the types of these arguments, without running it."""
    cast(Dispatcher, kernel).compile(tuple(map(numba.typeof, arguments)))


def _empty_state() -> State:
    return State(EngineSettings.model_validate({}), Stations())


def _compile_the_rest() -> None:
    """Compile the kernels of the refit and the review, with dummy arguments of the types that the engine passes."""
    state, counts = _empty_state(), np.empty((0, 0), np.int32)
    local_hours = cast(Table[LocalHour], state.calendars.hours.reshape(-1))
    training = TrainingData(
        counts.ravel(), local_hours, np.empty(0, np.uint8), np.empty(0, np.int64), np.empty(0, np.float32)
    )
    candidates = Candidates(np.empty(0, np.int64), np.empty(0, bool), counts, np.empty((0, 0), np.int16))
    _compile(refit, Job(training, candidates, 0, 0, state.arrays.models), table(Fit, 1), table(Scratch, 1))
    history, no_series = state.arrays.history, np.empty(0, np.int64)
    gather(history, no_series, 0, counts, np.empty((0, 0), np.int16))
    gather_counts(history, no_series, 0, no_series, counts)
    state.cells(0, 0, 0)
    pack_old_weeks(history)
    arrays, flags, codes = state.arrays, np.empty(0, bool), np.empty(0, np.uint8)
    _compile(amending.give_verdicts, arrays, 0, 0, codes, codes, flags)
    _compile(amending.give_fills, arrays, 0, 0, Fills(np.empty(0), np.empty(0), np.empty(0), codes), flags, flags)
    _compile(amending.publish_changes, arrays, 0, 0, 0)
    _compile(find_shared_zeros, arrays, 0, 0, flags)
    describe(state.arrays.revisions[:0], table(Estimate, 0))
    scan(table(ScanRow, 0), table(Run, 1), 0.0, 0.0)
    without_rhythm(counts.ravel(), np.empty(0, bool), np.empty(0), no_series)
    two_days, ones = np.ones((2 * DAY, 2), np.int32), np.ones(2 * DAY, np.float32)
    expect(Sample(two_days[:, 0], two_days, table(LocalHour, 2 * DAY), ones, -1, ones), np.arange(2 * DAY) == DAY)


if __name__ == "__main__":
    gc.set_threshold(100_000)  # At Python's default, collections would take a tenth of the time.
    _compile_the_rest()
    os._exit(0)  # It has nothing to flush, and the first process waits for it.
