"""Does the AADT's 95% interval cover the true AADT when a month is hidden?

Run `python -m benchmarks.annual PANEL.parquet...`, where a JSON file beside each gives its `timezone` and `holidays`.
Each round hides 30 random days of every year at a third of the stations, and replays the rest. Hours that the panel
itself lacks have no truth, so they are taken as filled and add nothing to the interval.
"""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from countstream.streamer import replay
from countstream.streamer.contract.calendar import Calendar
from countstream.streamer.contract.counts import HOUR, Counts
from countstream.streamer.contract.results import METHODS, STATUSES
from countstream.streamer.offline.yearly.annual import station_statistics
from countstream.streamer.readers import read_counts
from countstream.streamer.settings import Settings

DAY = 24 * HOUR
HIDDEN_DAYS = 30
LEAST_KNOWN = 0.9  # the share of a hidden month that must have been observed
OBSERVED = STATUSES.index("observed")


class Trial(NamedTuple):
    truth: float
    aadt: float
    lower: float
    upper: float


def by_series(result: replay.Replay) -> dict:
    return {key: result.estimates[result.estimates["series"] == series] for series, key in enumerate(result.keys)}


def hidden_months(counts: Counts, random: np.random.Generator) -> dict[str, dict[int, int]]:
    """By station and year, the start of the hidden days."""
    names = sorted({key.station for key in counts.keys})
    years = np.unique(counts.time.astype("datetime64[s]").astype("datetime64[Y]"))
    firsts = {year.item().year: int(year.astype("datetime64[s]").astype(np.int64)) for year in years}
    return {
        name: {year: first + DAY * int(random.integers(1, 364 - HIDDEN_DAYS)) for year, first in firsts.items()}
        for name in random.permutation(names)[: max(len(names) // 3, 1)].tolist()
    }


def within(times: np.ndarray, start: int) -> np.ndarray:
    return (start <= times) & (times < start + HIDDEN_DAYS * DAY)


def trials(counts: Counts, settings: Settings, rounds: int, seed: int) -> Iterator[Trial]:
    stations, random = settings.load_stations(), np.random.default_rng(seed)
    whole = by_series(replay.run(counts, settings, stations))
    station_of = np.array([key.station for key in counts.keys])

    def annual(key, rows: np.ndarray, year: int) -> list[dict]:
        (statistics,) = station_statistics(
            key.station, Calendar.of(stations, key.station), {key.category: rows}, closed_days=60
        )
        return statistics.annual.filter(year=year).drop_nulls("aadt").to_dicts()

    for _ in range(rounds):
        months, hidden = hidden_months(counts, random), np.zeros(len(counts), bool)
        for name, starts in months.items():
            hidden |= (station_of == name)[counts.key] & np.any(
                [within(counts.time, s) for s in starts.values()], axis=0
            )
        for key, filled in by_series(replay.run(counts[~hidden], settings, stations)).items():
            for year, start in months.get(key.station, {}).items():
                truth = whole[key].copy()
                known = (
                    within(truth["time"], start)
                    & (truth["status"] == OBSERVED)
                    & np.isin(truth["time"], filled["time"])
                )
                if known.sum() < LEAST_KNOWN * HIDDEN_DAYS * 24 or not annual(key, truth, year):
                    continue
                truth["status"], truth["method"] = OBSERVED, METHODS.index("count")
                tested = truth.copy()
                tested[known] = filled[np.searchsorted(filled["time"], truth["time"][known])]
                # There is none if the gap joins a run of zeros, and the two make a closure.
                for true, found in zip(annual(key, truth, year), annual(key, tested, year), strict=False):
                    yield Trial(true["aadt"], found["aadt"], found["aadt_lower"], found["aadt_upper"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("panels", type=Path, nargs="+")
    parser.add_argument("--rounds", type=int, default=8)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    print(f"{'panel':20}{'trials':>8}{'covered':>9}{'median error':>14}{'median margin':>15}")
    for path in args.panels:
        facts = json.loads(path.with_suffix(".json").read_text("utf-8"))
        settings = Settings(timezone=facts["timezone"], holidays=facts["holidays"])
        counts = read_counts([path], settings, settings.load_stations())
        truth, aadt, lower, upper = np.reshape(list(trials(counts, settings, args.rounds, args.seed)), (-1, 4)).T
        if not len(truth):
            print(f"{path.stem:20}{0:8}  no station has a whole year")
            continue
        covered, error, margin = (lower <= truth) & (truth <= upper), np.abs(aadt / truth - 1), (upper - aadt) / truth
        print(
            f"{path.stem:20}{len(truth):8}{covered.mean():9.1%}{np.median(error):14.2%}{np.median(margin):15.2%}",
            flush=True,
        )


if __name__ == "__main__":
    main()
