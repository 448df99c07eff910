"""Loading what the commands work on: counts from files or from a daemon's state folder, and the marks of --marks."""

import argparse
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.limits import EARLIEST_TIME, LATEST_TIME
from countstream.streamer.contract.spelling import nearest, shown
from countstream.streamer.contract.stations import Stations
from countstream.streamer.settings import Settings
from countstream.streamer.settings.reading import ReadingSettings

if TYPE_CHECKING:
    from countstream.streamer.contract.counts import Reported
    from countstream.streamer.contract.stations import Place


def read_reported(
    files: Sequence[str], settings: Settings, stations: Stations
) -> "tuple[Reported, Mapping[str, Place]]":
    """Read files of counts or, with --feed, of messages. Also return the names and coordinates that they give."""
    from countstream.streamer.contract.counts import Reported
    from countstream.streamer.readers import read_files
    from countstream.streamer.wire.feed_decoder import Feed
    from countstream.streamer.wire.message_files import holds_messages, read_message_files

    if (feed := Feed.named(settings.feed)) is None or not any(map(holds_messages, files)):
        counts, places = read_files(files, settings, stations)
        return Reported.of(counts), places
    found = read_message_files(files, feed, stations)
    print(*found.notes, sep="\n", file=sys.stderr)
    return found.reported, {}


if TYPE_CHECKING:
    from countstream.streamer.contract.counts import Counts
    from countstream.streamer.contract.stations import Stations


def reads_state(args: argparse.Namespace) -> bool:
    """Tell whether the counts come from --state rather than files. Raise InputError for both or neither."""
    if bool(args.files) == (args.state is not None):
        raise InputError("give either files of counts or --state DIR")
    return not args.files


def stations_for(args: argparse.Namespace, settings: Settings) -> "Stations":
    """Load the stations for a command that reads either files or a state folder."""
    return stations_with_state(args.state if reads_state(args) else None, settings)


def stations_with_state(state: Path | None, settings: Settings) -> "Stations":
    """Load the stations. Time zones and holidays that the settings leave out are taken from the state folder."""
    from countstream.streamer.store.folder import read_calendar

    stations = settings.load_stations()
    return stations if state is None else read_calendar(state, stations)


def observed_counts(args: argparse.Namespace, settings: Settings, stations: "Stations") -> "Counts":
    """Load the counts of whole hours, from the files or from the state folder."""
    if reads_state(args):
        return stored_counts(args.state, settings, stations)
    return whole_hours_of(args.files, settings, stations)


def whole_hours_of(files: list[str], settings: Settings, stations: "Stations") -> "Counts":
    from countstream.streamer.offline.hourly import whole_hours
    from countstream.streamer.readers import read_counts

    return whole_hours(read_counts(files, settings, stations))


def stored_counts(folder: Path, settings: Settings, stations: "Stations") -> "Counts":
    """Read the valid counts of a state folder, as scaled or moved by its marks. Fills are left out."""
    import numpy as np

    from countstream.streamer.contract.counts import Counts
    from countstream.streamer.contract.marks import counts_to_fit
    from countstream.streamer.store.folder import read_engines

    keys, times, counts = [], [], []
    for engine in read_engines(folder, settings, stations):
        for series, key in enumerate(engine.keys):
            estimates = engine.estimates(series, EARLIEST_TIME, LATEST_TIME)
            own_times, own_counts = counts_to_fit(estimates, key, engine.marks(key.station))
            keys.append(key)
            times.append(own_times)
            counts.append(own_counts)
    if not keys:
        raise InputError(f"{folder} holds no counts yet")
    numbers = np.repeat(np.arange(len(keys), dtype=np.int32), [len(part) for part in times])
    return Counts(keys, numbers, np.concatenate(times), np.concatenate(counts))


def refuse_unknown(kind: str, names: Sequence[str], known: Sequence[str]) -> None:
    """Raise InputError for the first name that is not known, and suggest the closest one that is."""
    for name in names:
        if name not in known:
            raise InputError(f"unknown {kind} {shown(name)}; did you mean {nearest(name, known)}?")


if TYPE_CHECKING:
    from countstream.streamer.contract.counts import Acknowledgement, Counts, Mark
    from countstream.streamer.contract.stations import Stations
    from countstream.streamer.replay.marks import MarksFile


def read_marks_option(
    args: argparse.Namespace, counts: "Counts", stations: "Stations", settings: ReadingSettings
) -> "MarksFile":
    """Read the marks and acknowledgements of --marks, and check the marks against the series of the counts."""
    from countstream.streamer.replay.marks import MarksFile, check_marks, read_marks

    if args.marks is None:
        return MarksFile([], [])
    given = read_marks(args.marks, stations, settings.date_order, settings.decimal_mark)
    check_marks(given.marks, counts.keys)
    return given


def given_marks(
    args: argparse.Namespace, counts: "Counts", stations: "Stations", settings: ReadingSettings
) -> "list[Mark]":
    """Read only the marks of --marks, for a command that raises no alarms and so needs no acknowledgements."""
    return read_marks_option(args, counts, stations, settings).marks


def not_open_warning(acknowledgement: "Acknowledgement") -> str:
    return f"The alarm {shown(acknowledgement.alarm)} is not acknowledged, since it is not open after the last count."


def refuse_corrections(marks: "list[Mark]", stored: "Counts") -> None:
    """Refuse `scale` and `move` marks on a state folder's counts, which may have been scaled or moved already."""
    from countstream.streamer.contract.marks import CORRECTIONS

    stations = {key.station for key in stored.keys}
    for mark in marks:
        if mark.verdict in CORRECTIONS and mark.station in stations:
            raise InputError(f'the mark "{mark.verdict}" goes with files of counts; for --state, send it to the daemon')
