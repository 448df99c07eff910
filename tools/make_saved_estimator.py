"""Save an estimator that every later version must load, with the estimates that it held and the counts that follow.

    python -m tools.make_saved_estimator

Run this once for each release that has a new format, on the released commit, and never make its fixture again.
"""

import gzip
from pathlib import Path

import numpy as np
import polars as pl

import countstream
from countstream.streamer.store.records import FORMAT

FIXTURES = Path(__file__).parents[1] / "tests/streamer/python/fixtures"
HOURS, SAVED_HOURS = 400, 350


def quarter_hours() -> pl.DataFrame:
    """Make counts of two stations, one of which falls silent shortly before the estimator is saved."""
    quarter = np.arange(4 * HOURS)
    time = (np.datetime64("2024-05-06T00:00") + 15 * quarter).astype("datetime64[us]")
    counts = np.random.default_rng(0).poisson(80 - 60 * np.cos(quarter / 96 * 2 * np.pi), (2, len(quarter)))
    is_silent = (quarter >= 4 * (SAVED_HOURS - 10)) & (quarter < 4 * (SAVED_HOURS + 5))
    return pl.DataFrame({"time": time, "Nørrebro": counts[0], "silent": np.where(is_silent, np.nan, counts[1])})


def main() -> None:
    out, counts, saved_rows = FIXTURES / f"format-{FORMAT}", quarter_hours(), 4 * SAVED_HOURS + 2
    out.mkdir(parents=True)
    estimator = countstream.Estimator(timezone="Europe/Copenhagen", holidays="DK", impute_days=30)
    estimator.update(counts[:saved_rows])
    estimator.mark("Nørrebro", "scale", "2024-05-20 00:00", factor=2, by="Ada")
    estimator.acknowledge(estimator.alarms.filter(kind="silent")["id"][0], by="Bo")
    estimator.save(saved := out / "estimator")
    saved.with_suffix(".gz").write_bytes(gzip.compress(saved.read_bytes(), mtime=0))
    saved.unlink()
    estimator.estimates.write_parquet(out / "held.parquet")
    counts[saved_rows:].write_parquet(out / "later_counts.parquet")
    estimator.update(counts[saved_rows:]).estimates.write_parquet(out / "later_estimates.parquet")
    print(f"Wrote {out}: {sum(path.stat().st_size for path in out.iterdir()):,} bytes")


if __name__ == "__main__":
    main()
