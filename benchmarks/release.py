"""This checkout beside release 1.1.0, in the same run: the first start, the live engine, and a replay.

Run `python -m benchmarks.release [FILE OPTION...]`, with real counts and their options for `replay` if there are any.
Otherwise it replays three simulated years of 40 series, with 1% of the hours in gaps.
"""

import io
import os
import subprocess
import sys
import tarfile
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.engine import CALENDAR, YEAR, at_most, report, with_gaps
from benchmarks.network import simulate
from countstream.streamer.contract.tables import counts_frame

RELEASE = "ea6d15633d3ec3c5ae564f3a82b284f697548f10"
ROOT = Path(__file__).parents[1]
REPLAYS, LIVE_RUNS = 3, 9
LIVE = "from benchmarks.engine import live_seconds; print(*live_seconds())"


def python(source: Path, cache: Path, *arguments: str) -> bytes:
    environment = os.environ | {"PYTHONPATH": f"{source}{os.pathsep}{ROOT}", "NUMBA_CACHE_DIR": str(cache)}
    return subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, check=True).stdout


def run(source: Path, cache: Path, *arguments: str) -> tuple[float, float]:
    """Seconds on the wall, and of CPU."""
    began, before = time.monotonic(), os.times()
    python(source, cache, "-m", "countstream", *arguments)
    after = os.times()
    return time.monotonic() - began, sum(after[2:4]) - sum(before[2:4])


def main() -> bool:
    with TemporaryDirectory() as name:
        folder = Path(name)
        archive = subprocess.run(["git", "archive", RELEASE, "src"], cwd=ROOT, capture_output=True, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        versions = [(ROOT / "src", folder / "ours"), (folder / "src", folder / "theirs")]
        (ours, our_cpu), (theirs, their_cpu) = (run(*version, "demo", "--once") for version in versions)
        figure = (
            f"{ours:.0f} s against {theirs:.0f} s: {ours / theirs:.2f}, and {our_cpu / their_cpu:.2f} of the CPU time"
        )
        held = [at_most("demo --once with nothing compiled", figure, ours / theirs, 1, "15 s")]

        runs = [[python(*version, "-c", LIVE).split() for version in versions] for _ in range(LIVE_RUNS)]
        for gaps, (ours, theirs) in zip(("no gaps", "1% gaps"), np.array(runs, float).min(axis=0).T, strict=True):
            figure = f"{1e9 * ours:.0f} ns a count against {1e9 * theirs:.0f}: {ours / theirs:.2f}"
            held.append(report(f"live engine, {gaps}, best of {LIVE_RUNS} runs (must: 1)", figure, ours <= theirs))

        counts_frame(with_gaps(simulate(20, 3 * YEAR, categories=2)).stream()).write_parquet(folder / "counts.parquet")
        replay = ["replay", *(sys.argv[1:] or [str(folder / "counts.parquet"), *CALENDAR]), "--out", name]
        turns = [[run(*version, *replay) for version in versions] for _ in range(1 + REPLAYS)]
        targets = ("time waited for a replay", 0.65, 0.25), ("processor time of a replay", 0.8, 0.4)
        for (work, *target), (ours, theirs) in zip(targets, np.median(turns[1:], axis=0).T, strict=True):
            held.append(
                at_most(work, f"{ours:.1f} s against {theirs:.1f} s: {ours / theirs:.2f}", ours / theirs, *target)
            )
        return all(held)


if __name__ == "__main__":
    sys.exit(not main())
