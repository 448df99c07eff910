"""The streaming engine beside its peers, in CPU time on one thread, and how it scales.

Run `python -m benchmarks.engine [live] [replay] [scale] [memory] [corpus]`. It fails if a figure misses its "must".
"""

import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr
from functools import partial
from io import StringIO
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.network import Network, simulate
from countstream.kernels.hours import NEVER
from countstream.streamer.cli.main import main as command
from countstream.streamer.contract.stations import Stations
from countstream.streamer.contract.tables import counts_frame
from countstream.streamer.engine.engine import Engine
from countstream.streamer.settings.engine import EngineSettings

WEEK, MONTH, YEAR = 168, 730, 8760
CALENDAR = ["--timezone", "UTC", "--holidays", "CH-ZH"]
BATCH_COUNTS = 10_000
TRAINED_HOURS, LIVE_WEEKS = 8 * WEEK, 12


def cpu_seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def report(work: str, figure: str, holds: bool) -> bool:
    print(f"{'ok  ' if holds else 'MISS'} {work:72} {figure}", flush=True)
    return holds


def at_least(work: str, figure: str, value: float, must: float, goal: float) -> bool:
    return report(f"{work} (must: {must}, goal: {goal})", figure, value >= must)


def at_most(work: str, figure: str, value: float, must: float, goal: float | str) -> bool:
    return report(f"{work} (must: {must}, goal: {goal})", figure, value <= must)


def new_engine() -> Engine:
    return Engine(EngineSettings(), Stations("UTC", "CH-ZH"))


def feeding_seconds(engine: Engine, network: Network, first: int, end: int) -> float:
    """Per count."""
    step = max(BATCH_COUNTS // len(network.keys), 1)
    seconds = counts = 0
    for hour in range(first, end, step):
        batch = network.stream(hour, min(hour + step, end))
        seconds, counts = seconds + cpu_seconds(partial(engine.feed, batch)), counts + len(batch)
    return seconds / counts


def with_gaps(network: Network, hours: int | None = None) -> Network:
    """Lose 1% of its last `hours`, or of all, in gaps of six."""
    hours = (hours or len(network.counts)) // 6 * 6
    gaps = np.random.default_rng(0).random((hours // 6, len(network.keys))) < 0.01
    network.counts[-hours:][np.repeat(gaps, 6, axis=0)] = -1
    return network


def trained_engine() -> tuple[Engine, Network]:
    """It has had the first weeks, and makes no more refits. Whole weeks follow, and then as many with gaps."""
    network = simulate(300, TRAINED_HOURS + 2 * LIVE_WEEKS * WEEK, regions=10)
    with_gaps(network, LIVE_WEEKS * WEEK)
    engine = new_engine()
    feeding_seconds(engine, network, 0, TRAINED_HOURS)
    state = engine._state  # `benchmarks.release` runs this on release 1.1.0 too, where the arrays have another name.
    (state.arrays if hasattr(state, "arrays") else state.world).series["refit_at"] = NEVER
    return engine, network


def live_seconds() -> list[float]:
    """Per count, in the median week without gaps and in that with them."""
    engine, network = trained_engine()
    firsts = range(TRAINED_HOURS, len(network.counts), WEEK)
    seconds = [feeding_seconds(engine, network, first, first + WEEK) for first in firsts]
    return [float(np.median(seconds[:LIVE_WEEKS])), float(np.median(seconds[LIVE_WEEKS + 1 :]))]


def live() -> bool:
    from river.time_series import HoltWinters

    trained, weeks, (engine, network) = TRAINED_HOURS, LIVE_WEEKS, trained_engine()
    peers = [HoltWinters(0.3, 0.01, 0.1, seasonality=WEEK) for _ in network.keys]

    def holt_winters(first: int, end: int, forecasting: bool = True) -> None:
        for hour in network.counts[first:end].astype(float).tolist():
            for peer, count in zip(peers, hour, strict=True):
                if forecasting:
                    peer.forecast(1)
                peer.learn_one(count)

    holt_winters(0, 2 * WEEK, forecasting=False)
    ours, ratios = [], []
    for week in range(2 * weeks):  # turn by turn, so that both meet the machine in the same mood
        ours.append(feeding_seconds(engine, network, trained + week * WEEK, trained + (week + 1) * WEEK))
        first = trained + week % weeks * WEEK
        ratios.append(cpu_seconds(partial(holt_winters, first, first + WEEK)) / (300 * WEEK) / ours[-1])

    def figure(part: slice) -> str:
        return f"{1 / np.median(ours[part]):,.0f} counts/s, {np.median(ratios[part]):.1f}x river's HoltWinters"

    whole, holed = slice(weeks), slice(weeks + 1, None)
    return all(
        [
            at_least("live engine, 1% of hours in 6-hour gaps", figure(holed), np.median(ratios[holed]), 3.5, 20),
            at_least("live engine, 300 series, no refits", figure(whole), np.median(ratios[whole]), 5, 20),
        ]
    )


def replay() -> bool:
    import statsmodels.api as sm

    from benchmarks.models import report_station

    station, stations = report_station(), 20
    design = station.design.matrix.toarray()
    fits = []
    with TemporaryDirectory() as folder, redirect_stderr(StringIO()):
        for name, hours in (("warm", 6 * WEEK), ("counts", 10 * YEAR)):
            counts_frame(simulate(stations, hours).stream()).write_parquet(path := Path(folder, f"{name}.parquet"))
            arguments = ["replay", str(path), "--out", folder, "--format", "parquet", *CALENDAR]
            ours = cpu_seconds(partial(command, arguments)) / stations
            fits += [cpu_seconds(sm.GLM(station.counts, design, sm.families.Poisson()).fit) for _ in range(5)]
    theirs = np.median(fits)  # from before and after our run
    figure = f"{ours:.2f} s a station, {theirs / ours:.1f}x one statsmodels GLM ({theirs:.2f} s)"
    return at_least("replay of ten years, with refits and reviews", figure, theirs / ours, 1.6, 4)


def _warm_up() -> None:
    """Load every kernel, those of the review too."""
    network = simulate(3, 12 * WEEK)
    network.counts[6 * WEEK : 7 * WEEK, 0] = 0
    feeding_seconds(new_engine(), network, 0, 12 * WEEK)


def _cost(stations: int, hours: int) -> tuple[list[float], list[float]]:
    """Seconds per count, and the process's peak megabytes, after each year."""
    _warm_up()
    network, engine, seconds, memory = simulate(stations, hours, regions=10), new_engine(), [], []
    memory.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
    for first in range(0, hours, YEAR):
        seconds.append(feeding_seconds(engine, network, first, min(first + YEAR, hours)))
        memory.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
    return seconds, memory


def scale() -> bool:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        (few, _), (many, _), (_, held), (years, aged) = pool.map(
            _cost, (300, 3000, 1000, 50), (12 * WEEK, 12 * WEEK, MONTH, 10 * YEAR)
        )
    wider, longer = many[0] / few[0], np.mean(years) / years[0]
    megabytes = (held[-1] - held[0]) / 1000
    return all(
        [
            report("memory of a series with a month of history (must: 0.1)", f"{megabytes:.3f} MB", megabytes <= 0.1),
            report("time per count, 3,000 stations over 300 (must: 1.2)", f"{wider:.2f}", wider <= 1.2),
            report("time per count, ten years over one (must: 1.2)", f"{longer:.2f}", longer <= 1.2),
            report(
                "peak memory, ten years over three (must: 1.02)",
                f"{aged[-1] / aged[3]:.3f}",
                aged[-1] <= 1.02 * aged[3],
            ),
        ]
    )


def _megabytes_of_a_series(stations: int) -> float:
    """How far the process's peak grows for each, with all the history that is kept and 1% of the hours in gaps."""
    _warm_up()
    network = with_gaps(simulate(stations, 2 * YEAR + 2 * MONTH, regions=10))
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    feeding_seconds(new_engine(), network, 0, len(network.counts))
    return (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) * 1024 / 1e6 / stations


def memory() -> bool:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        megabytes = pool.submit(_megabytes_of_a_series, 1000).result()
    return at_most("memory of a series with two years of history", f"{megabytes:.2f} MB", megabytes, 0.5, 0.2)


def _write_corpus(path: Path) -> None:
    counts_frame(simulate(300, 10 * YEAR, regions=10).stream()).write_csv(path, datetime_format="%Y-%m-%dT%H:%M:%SZ")


def corpus() -> bool:
    with TemporaryDirectory() as folder:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            pool.submit(_write_corpus, path := Path(folder, "counts.csv")).result()
        program = [sys.executable, "-m", "countstream", "replay", str(path), "--out", folder, "--format", "parquet"]
        with subprocess.Popen([*program, *CALENDAR]) as process:
            _, status, usage = os.wait4(process.pid, 0)
    gigabytes = usage.ru_maxrss * 1024 / 1e9
    figure = f"{gigabytes:.2f} GB at the peak, {usage.ru_utime + usage.ru_stime:.0f} s of CPU"
    return report("replay of 26 million counts (must: 2 GB)", figure, status == 0 and gigabytes < 2)


# They always run in this order. A child's peak memory starts at its parent's, so the parts that measure it come first.
PARTS = {part.__name__: part for part in (corpus, scale, memory, live, replay)}

if __name__ == "__main__":
    chosen = sorted(sys.argv[1:] or PARTS, key=list(PARTS).index)
    with threadpool_limits(1):
        held = [PARTS[name]() for name in chosen]
    sys.exit(not all(held))
