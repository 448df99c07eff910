"""The demo's terminal output: what it does, and how close the filled hours come to the counts that it hid.

`demo --once` runs from here and needs only the engine, so this module must not import the daemon.
"""

from collections.abc import Iterable
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from countstream.streamer.compiling import compile_engine
from countstream.streamer.contract.counts import DEFAULT_CATEGORY, HOUR, SeriesKey
from countstream.streamer.contract.results import STATUSES
from countstream.streamer.contract.zones import zone_info
from countstream.streamer.demo.scenario import CREDIT, FAULTS, SCORE_TIME, TIMEZONE, Fault, Scenario, load_scenario
from countstream.streamer.engine.engine import Engine
from countstream.streamer.settings.engine import EngineSettings

WEEK_HOURS = 168

_WHAT_HAPPENS = {"outage": "sends nothing", "stuck": "repeats one count"}


def _describe(fault: Fault) -> str:
    start = datetime.fromtimestamp(fault.start, zone_info(TIMEZONE))
    return f"{fault.station} {_WHAT_HAPPENS[fault.kind]} for {fault.hours} hours from {start:%a %d %b %H:%M}"


def introduction(scenario: Scenario) -> list[str]:
    return [
        f"Real pedestrian counts of 2024 from {len(scenario.truth.keys)} places in Auckland.",
        f"Source: {CREDIT}.",
        "The demo stages two faults; any other alarm comes from the counts as published.",
        *(f"  {_describe(fault)}." for fault in FAULTS),
    ]


def summary(scenario: Scenario, engine: Engine) -> list[str]:
    return [line for fault in FAULTS for line in ("", *_account(fault, scenario, engine))]


def _account(fault: Fault, scenario: Scenario, engine: Engine) -> list[str]:
    rows = engine.estimates(engine.keys.index(SeriesKey(fault.station, DEFAULT_CATEGORY)), fault.start, fault.end)
    rows = rows[rows["status"] != STATUSES.index("observed")]
    facts = {"alarm": _detection(fault, engine), "hours filled": f"{len(rows)} of {fault.hours}"}
    if len(rows):
        hours = (rows["time"] - fault.start) // HOUR
        truth, last_week = (scenario.true_counts(fault, earlier)[hours] for earlier in (0, WEEK_HOURS))
        total = rows["value"].sum()
        covered = np.count_nonzero((rows["lower"] <= truth) & (truth <= rows["upper"]))
        facts |= {
            "total": f"{total:,.0f} filled, {truth.sum():,} hidden ({total / truth.sum() - 1:+.1%})",
            "hourly error": f"{_error(rows['value'], truth):.1%} (copying last week: {_error(last_week, truth):.1%})",
            "90% interval": f"held the hidden count in {covered} of {len(rows)} hours",
        }
    return [f"{fault.station} ({fault.kind})", *(f"  {name:<14}{fact}" for name, fact in facts.items())]


def _detection(fault: Fault, engine: Engine) -> str:
    raised = [
        f"{alarm.kind} after {(alarm.raised - fault.start) // HOUR + 1} h, {'closed' if alarm.end else 'still open'}"
        for alarm in engine.alarms()
        if alarm.station == fault.station and fault.start <= alarm.raised < fault.end
    ]
    return "; ".join(raised) or "none"


def _error(values: NDArray[np.float64] | NDArray[np.int32], truth: NDArray[np.int32]) -> float:
    """Return the weighted absolute percentage error: the total absolute error over the total count."""
    return float(np.abs(values - truth).sum() / truth.sum())


def say(lines: Iterable[str]) -> None:
    print(*lines, sep="\n", flush=True)


def run_once() -> None:
    """Run the demo at full speed and without its dashboard, and print the summary."""
    scenario = load_scenario()
    say(introduction(scenario))
    compile_engine()
    engine = Engine(EngineSettings.model_validate({}), scenario.stations)
    engine.feed(scenario.between(0, SCORE_TIME))
    say(summary(scenario, engine))
