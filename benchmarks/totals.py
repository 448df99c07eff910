"""Do the 95% intervals of days' and months' totals cover the true totals when gaps are hidden?

Run `python -m benchmarks.totals PANEL.parquet...`, where a JSON file beside each gives its `timezone` and `holidays`.
Each round hides a gap every six weeks or so at a third of the stations, and replays the rest. Hours that the panel
itself lacks have no truth, so they are taken as filled and add nothing to the interval. With `--soon`, each fill is
taken as it stands within a week of its hour, when it is still provisional.
"""

import argparse
import json
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.annual import by_series
from countstream.streamer import replay
from countstream.streamer.contract.calendar import Calendar
from countstream.streamer.contract.counts import HOUR, Counts
from countstream.streamer.contract.results import METHODS, are_counted, joined
from countstream.streamer.engine.engine import Engine
from countstream.streamer.offline.options import CLOSED_DAYS
from countstream.streamer.offline.totals import complete_station, period_totals
from countstream.streamer.readers import read_counts
from countstream.streamer.settings import Settings

WEEK = 168 * HOUR
GAP_HOURS = (1, 3, 6, 24, 72, 336)
HOURS_BETWEEN_GAPS = 1000
KINDS = ("days with up to 6 hours filled", "days with more", "months", "years")


def hidden_gaps(counts: Counts, random: np.random.Generator) -> np.ndarray:
    """Gives whether each count is hidden. All the categories of a station have the same gaps."""
    names, hours = np.array([key.station for key in counts.keys]), (counts.time - counts.time.min()) // HOUR
    hidden, stations = np.zeros(len(counts), bool), np.unique(names)
    for station in random.permutation(stations)[: max(len(stations) // 3, 1)]:
        in_gap = np.zeros(hours.max() + 1, bool)
        for start in range(HOURS_BETWEEN_GAPS, len(in_gap), HOURS_BETWEEN_GAPS):
            start += int(random.integers(HOURS_BETWEEN_GAPS // 2))
            in_gap[start : start + random.choice(GAP_HOURS)] = True
        hidden |= (names == station)[counts.key] & in_gap[hours]
    return hidden


def seen_weekly(counts: Counts, settings: Settings) -> dict:
    """Gives each series' estimates as a client has them who reads every week's hours once, at the week's end."""
    engine, seen = Engine(settings, settings.load_stations()), defaultdict(list)
    for start in range(counts.time.min(), counts.time.max() + 1, WEEK):
        engine.feed(counts[(start <= counts.time) & (counts.time < start + WEEK)])
        for series, key in enumerate(engine.keys):
            seen[key].append(engine.estimates(series, start, start + WEEK))
    return {key: joined(weeks) for key, weeks in seen.items()}


def trials(counts: Counts, settings: Settings, rounds: int, seed: int, soon: bool) -> Iterator[tuple]:
    """Gives the kind of period, the station's true total, and the estimate of it with its interval."""
    stations, random = settings.load_stations(), np.random.default_rng(seed)
    whole = by_series(replay.run(counts, settings, stations))
    for _ in range(rounds):
        hidden = hidden_gaps(counts, random)
        rest = counts[~hidden]
        filled = seen_weekly(rest, settings) if soon else by_series(replay.run(rest, settings, stations))
        truths, tests = defaultdict(dict), defaultdict(dict)
        for series in np.unique(counts.key[hidden]).tolist():
            key, times = counts.keys[series], counts.time[hidden & (counts.key == series)]
            if key in filled:
                truth = truths[key.station][key.category] = whole[key].copy()
                known = are_counted(truth) & np.isin(truth["time"], np.intersect1d(times, filled[key]["time"]))
                truth["method"][truth["method"] != METHODS.index("withdrawn")] = METHODS.index("count")
                tested = tests[key.station][key.category] = truth.copy()
                tested[known] = filled[key][np.searchsorted(filled[key]["time"], truth["time"][known])]
        for name in truths:
            both = [complete_station(Calendar.of(stations, name), rows[name], CLOSED_DAYS) for rows in (truths, tests)]
            for period in ("day", "month", "year"):
                true, found = (period_totals(station.timeline, station.total, period) for station in both)
                _, rows, others = np.intersect1d(found.date, true.date, return_indices=True)
                for row, other in zip(rows, others, strict=True):
                    filled_hours = round(found.imputed_share[row] * found.hours[row], 6)
                    if filled_hours and found.hours[row] == true.hours[other] and true.total[other]:
                        kind = KINDS[int(filled_hours > 6)] if period == "day" else f"{period}s"
                        yield kind, true.total[other], found.total[row], found.lower[row], found.upper[row]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("panels", type=Path, nargs="+")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--soon", action="store_true")
    args = parser.parse_args()
    print(f"{'panel':18}{'periods':32}{'trials':>8}{'covered':>9}{'median error':>14}{'median margin':>15}")
    for path in args.panels:
        facts = json.loads(path.with_suffix(".json").read_text("utf-8"))
        settings = Settings(timezone=facts["timezone"], holidays=facts["holidays"])
        counts = read_counts([path], settings, settings.load_stations())
        found = list(trials(counts, settings, args.rounds, args.seed, args.soon))
        for kind in KINDS:
            truth, total, lower, upper = np.reshape([trial[1:] for trial in found if trial[0] == kind], (-1, 4)).T
            covered, error = (lower <= truth) & (truth <= upper), np.abs(total / truth - 1)
            figures = f"{covered.mean():9.1%}{np.median(error):14.2%}{np.median((upper - total) / truth):15.2%}"
            print(f"{path.stem:18}{kind:32}{len(truth):8}{figures}", flush=True)


if __name__ == "__main__":
    main()
