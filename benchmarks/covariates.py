"""Is a known effect of the weather found again, once it is multiplied into real counts?

Run `python -m benchmarks.covariates WEATHER.csv PANEL.parquet...`, where a JSON file beside each panel gives its
`timezone` and `holidays`. The weather has hourly `temperature` and `precipitation` over whole years, and must be that
of another place. It is laid over the counts with the seasons matched, so it follows the season as real weather does,
and has no effect but the one that is multiplied in. The place's own weather stays in the counts, as noise.
"""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from countstream.streamer.contract.counts import HOUR
from countstream.streamer.offline.calendar import design_on
from countstream.streamer.offline.hourly import StationCounts, Timeline, by_station, whole_hours
from countstream.streamer.offline.latent.zeger import fit_zeger
from countstream.streamer.offline.regression.glm import fit_glm
from countstream.streamer.offline.results import FitError
from countstream.streamer.offline.study.covariate_effects import covariate_effects
from countstream.streamer.readers import read_counts
from countstream.streamer.settings import Settings

EFFECTS = {"temperature": 0.03, "precipitation": -0.2}
YEAR = 8766  # hours
LARGEST_SHIFT_DAYS = 15
LEAST_COUNTED = 0.7  # of a trial's hours


def felt(shape: str, values: np.ndarray, timeline: Timeline) -> np.ndarray:
    """The weather that each hour's traffic responds to."""
    day, hour = timeline.day_of_hour, timeline.clock_hours
    if shape == "same hour":
        return values
    if shape == "last 4 hours":
        return np.convolve(np.pad(values, (3, 0), "edge"), np.full(4, 0.25), "valid")
    within = (hour >= 7) & (hour < 20) if shape == "daytime" else hour >= 0
    return (np.bincount(day, values * within) / np.bincount(day, within).clip(1))[day]


def weather_for(timeline: Timeline, weather: pl.DataFrame, southern: bool, random: np.random.Generator) -> dict:
    """The weather starts at a local New Year. A random year of it is taken, moved by a few days."""
    years, local = round(len(weather) / YEAR), timeline.calendar.local_seconds(timeline.times) // HOUR
    days = round(365.25 * (random.integers(years) - local[0] // YEAR + southern / 2))
    rows = (local + 24 * (days + random.integers(-LARGEST_SHIFT_DAYS, LARGEST_SHIFT_DAYS))) % len(weather)
    return {name: weather[name].to_numpy()[rows] for name in EFFECTS}


def estimates(timeline: Timeline, counts: np.ndarray, covariates: dict, models: bool) -> Iterator[tuple]:
    for each in covariate_effects(timeline, counts, covariates):
        found = each.between_days
        yield "between days", each.name, *((found.estimate, found.lower, found.upper) if found else (None,) * 3)
    terms = ("week_hour", "year", "month")
    design = design_on(timeline.calendar, timeline.times, terms, covariates, ~np.isnan(counts))
    fitters = {"glm": lambda: fit_glm(design, counts, dispersion="pearson"), "zeger": lambda: fit_zeger(design, counts)}
    for model, fitter in fitters.items() if models else ():
        try:
            fit = fitter()
        except FitError:
            continue
        for name in EFFECTS:
            yield model, name, *(float(part[fit.names.index(name)]) for part in (fit.estimates, *fit.intervals()))


def trials(panel: Path, weather: pl.DataFrame, args: argparse.Namespace) -> Iterator[tuple]:
    facts, random = json.loads(panel.with_suffix(".json").read_text()), np.random.default_rng(args.seed)
    settings = Settings(timezone=facts["timezone"], holidays=facts["holidays"])
    stations, hours = settings.load_stations(), 24 * args.days
    counts = whole_hours(read_counts([str(panel)], settings, stations))
    series = [(each, name) for each in by_station(counts, stations, False, []) for name in each.received]
    southern = facts["timezone"].startswith(("Pacific/Auckland", "Australia"))
    for position in random.permutation(len(series))[: args.series]:
        station, category = series[position]
        start = random.integers(max(len(station.timeline.times) - hours, 1))
        timeline = Timeline.spanning(station.timeline.times[start : start + hours], station.timeline.calendar)
        real = station.received[category][start : start + hours]
        if np.sum(real > 0) < LEAST_COUNTED * hours:
            continue
        for shape in ("same hour", "last 4 hours", "daytime", "whole day"):
            covariates = weather_for(timeline, weather, southern, random)
            logs = sum(EFFECTS[name] * felt(shape, own - own.mean(), timeline) for name, own in covariates.items())
            changed = np.floor(real * np.exp(logs) + random.random(len(real)))
            valid = StationCounts(station.name, timeline, {category: changed}).counts[category]
            yield from ((panel.stem, shape, *row) for row in estimates(timeline, valid, covariates, args.models))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("weather", type=Path)
    parser.add_argument("panels", nargs="+", type=Path)
    parser.add_argument("--days", type=int, default=365, help="The length of each trial.")
    parser.add_argument("--series", type=int, default=10, help="The most series of each panel.")
    parser.add_argument("--models", action="store_true", help="Also try the coefficients of glm and zeger.")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    weather = pl.read_csv(args.weather)
    rows = [row for panel in args.panels for row in trials(panel, weather, args)]
    table = pl.DataFrame(rows, ["panel", "shape", "figure", "name", "estimate", "lower", "upper"], orient="row")
    truth = pl.col("name").replace_strict(EFFECTS)
    scores = {
        "trials": pl.len(),
        "withheld": pl.col("estimate").null_count(),
        "bias_%": 100 * (pl.col("estimate") / truth - 1).mean(),
        "covered_%": 100 * truth.is_between("lower", "upper").mean(),
        "median_margin_%": 50 * ((pl.col("upper") - pl.col("lower")) / truth.abs()).median(),
    }
    with pl.Config(tbl_rows=-1, tbl_cols=-1, tbl_width_chars=120, float_precision=1, tbl_formatting="NOTHING"):
        for groups in (["figure", "name"], ["figure", "name", "shape"], ["figure", "name", "panel"]):
            print(table.group_by(groups).agg(**scores).sort(groups))


if __name__ == "__main__":
    main()
