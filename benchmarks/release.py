"""This checkout beside release 1.0.0, in the same run: the first start, and the CPU time of a replay.

Run `python -m benchmarks.release [FILE OPTION...]`, with real counts and their options for `replay` if there are any.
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

from benchmarks.engine import CALENDAR, YEAR, report
from benchmarks.network import simulate
from countstream.streamer.contract.tables import counts_frame

RELEASE = "6b2f63ed7c7b63c0d6789f557438061dd9dad430"
ROOT = Path(__file__).parents[1]
REPLAYS = 3


def run(source: Path, cache: Path, *arguments: str) -> tuple[float, float]:
    """Seconds on the wall, and of CPU."""
    environment = os.environ | {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": str(cache)}
    began, before = time.monotonic(), os.times()
    subprocess.run([sys.executable, "-m", "countstream", *arguments], env=environment, capture_output=True, check=True)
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
        started = report("demo --once with nothing compiled (must: 0.5)", figure, ours <= 0.5 * theirs)

        counts_frame(simulate(20, 3 * YEAR, categories=2).stream()).write_parquet(folder / "counts.parquet")
        replay = ["replay", *(sys.argv[1:] or [str(folder / "counts.parquet"), *CALENDAR]), "--out", name]
        turns = [[run(*version, *replay)[1] for version in versions] for _ in range(1 + REPLAYS)]
        ours, theirs = np.median(turns[1:], axis=0)
        figure = f"{ours:.1f} s against {theirs:.1f} s: {ours / theirs:.2f}"
        return report("CPU time of a replay (must: 0.8)", figure, ours <= 0.8 * theirs) and started


if __name__ == "__main__":
    sys.exit(not main())
