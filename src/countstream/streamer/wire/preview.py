"""What a daemon would make of some messages, for whoever writes a mapping."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from countstream.streamer.contract.counts import (
    ALL_REPORTED,
    NO_COUNT,
    RUNNING_TOTAL,
    SHARED_OUT,
    UNSTATED,
    WHOLE,
    Counts,
    Reported,
)
from countstream.streamer.contract.stations import Stations
from countstream.streamer.parts.assembler import Assembler, Zeros
from countstream.streamer.settings.engine import LONGEST_HISTORY_DAYS
from countstream.streamer.wire.fields import time_text

EXAMPLES = 5  # of each kind of note


def preview(reported: Reported, stations: Stations, zeros: Zeros) -> tuple[Counts, list[str]]:
    """Each hour as it stands in the end, in order of time, and notes on how it came about."""
    assembled = Assembler(stations, zeros, max_series=len(reported.keys), history_days=LONGEST_HISTORY_DAYS).take(
        reported
    )
    given = assembled.counts
    order = np.lexsort((given.key, given.time))
    hours = given[order[(np.diff(given.time[order], append=-1) != 0) | (np.diff(given.key[order], append=-1) != 0)]]
    lacking = 0 if hours.covered is None else int((hours.covered != WHOLE).sum())
    rejected = (f"{each.station}, {time_text(each.time)}: {each.reason}" for each in assembled.rejections)
    notes = [
        *_examples("the first counts, as mapped", _mapped(reported)),
        *_examples(f"counts rejected ({len(assembled.rejections):,})", rejected),
        *_examples(
            f"hours that would be estimated from their parts, and are not printed ({lacking:,})", _lacking(hours)
        ),
    ]
    return hours, notes if len(hours) else [*notes, "no hour has a count yet: it takes more messages"]


def _examples(heading: str, lines: Iterator[str]) -> list[str]:
    examples = [f"  {line}" for line in islice(lines, EXAMPLES)]
    return [f"{heading}:", *examples] if examples else []


def _mapped(reported: Reported) -> Iterator[str]:
    for key, time, value, minutes in zip(reported.key, reported.time, reported.value, reported.minutes, strict=True):
        if value != ALL_REPORTED:
            amount = "missing" if value == NO_COUNT else f"{value:.15g}" if value % 1 == 0 else f"{value:.2f}"
            kind = {UNSTATED: "interval not stated", RUNNING_TOTAL: "running total"}.get(minutes, f"{minutes} minutes")
            station, category = reported.keys[key]
            yield f"station {station}, category {category}, {time_text(int(time))}, {kind}: {amount}"


def _lacking(hours: Counts) -> Iterator[str]:
    for key, time, count, covered in zip(hours.key, hours.time, hours.count, Reported.of(hours).covered, strict=True):
        if covered != WHOLE:
            how = "as its share of a long silence" if covered == SHARED_OUT else f"in {covered} minutes"
            station, category = hours.keys[key]
            yield f"station {station}, category {category}, {time_text(int(time))}: {count} {how}"
