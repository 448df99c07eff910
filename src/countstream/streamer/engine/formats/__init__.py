"""Migrations of the engine's stored pieces, from each released format to the next.

Nothing here may depend on today's records, so that a migration does the same in every later version. Most changes need
only an entry in FIELD_CHANGES. A change of meaning needs a function from the pieces of one format to those of the next.
"""

from collections.abc import Iterator
from typing import TypedDict

from countstream.streamer.engine.formats import one_to_two
from countstream.streamer.engine.layouts import FieldChanges, Layout

VERSION = 3

# What became of the stored fields on the way to each format.
FIELD_CHANGES = {
    3: FieldChanges(
        renamed={
            "Timeline.time": "watermark",
            "Series.position": "last_counted",
            "Series.latest": "last_reported",
            "Series.head": "last_estimated",
            "Series.compared": "last_compared",
            "Series.heard": "last_arrival",
            "Series.born": "first_hour",
            "Series.refill": "needs_refill",
            "Series.silent": "silence",
            "Series.taught": "training_counts",
            "Series.taught_at_refit": "training_counts_at_refit",
            "Series.behind": "lagged_filler",
            "Series.ahead": "latest_filler",
            "Series.habit": "delay",
            "Series.watch": "detectors",
            "habit.patience": "usual_wait",
            "watch.sighting": "observation",
            "watch.parting": "shift_from_closest",
            "watch.surge": "shift_from_usual",
            "sighting.common": "peer_departure",
            "sighting.shared": "explained_departure",
            "episodes.lately": "recent_episodes",
            "Signal.surprise": "innovation",
            "tracker.surprise": "innovation",
            "restlessness": "level_adaptation",
            "special_unrest": "holiday_variance",
            "unrest": "hourly_scale",
        }
    )
}


class Header(TypedDict):
    """The piece named "engine". These keys are stored."""

    version: int
    layouts: dict[str, Layout]
    series: int  # This many series are stored,
    episodes: int  # this many alarms,
    marked: int  # and the marks of this many stations. Format 1 lacks this.
    next_episode: int  # The next alarm gets this number.
    timeline: dict[str, int]
    held: list[tuple[int, ...]]  # The future counts.


def upgraded(header: Header, pieces: Iterator[tuple[str, bytes]]) -> tuple[Header, Iterator[tuple[str, bytes]]]:
    """Convert the header and the other pieces of any earlier format to today's names and meanings."""
    header = header.copy()
    if header["version"] == 1:
        header["version"], header["layouts"], pieces = 2, one_to_two.layouts_of_two(), one_to_two.upgraded(pieces)
    for version in range(header["version"] + 1, VERSION + 1):
        changes = FIELD_CHANGES.get(version, FieldChanges())
        header["layouts"] = {name: changes.applied(name, layout) for name, layout in header["layouts"].items()}
        timeline = {changes.name_of(f"Timeline.{name}"): value for name, value in header["timeline"].items()}
        header["timeline"] = {name: value for name, value in timeline.items() if name}
    return header, pieces
