"""Fill the gaps in files of counts and find their faults, without a daemon.

The estimates, the alarms and report.html are written to the folder of --out. They are what the daemon would publish for
the same counts, with only the latest revision of each hour and alarm.

Example:
  countstream replay counts.csv --timezone Europe/Zurich --out results
"""

import argparse
import sys
from collections import Counter

from countstream.streamer.cli import options
from countstream.streamer.cli.inputs import not_open_warning, read_marks_option
from countstream.streamer.settings import Settings
from countstream.streamer.settings.calendar import CalendarSettings
from countstream.streamer.settings.engine import EngineSettings
from countstream.streamer.settings.reading import ReadingSettings

GROUPS = (CalendarSettings, ReadingSettings, EngineSettings)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_files(parser)
    options.add_marks(parser)
    options.add_table_output(parser)


def run(args: argparse.Namespace, settings: Settings) -> int:
    import numpy as np

    from countstream.streamer.contract.frames import alarms_frame
    from countstream.streamer.contract.results import STATUSES
    from countstream.streamer.contract.stations import described
    from countstream.streamer.readers import read_files
    from countstream.streamer.replay.files import write_estimates, write_table
    from countstream.streamer.replay.run import Replayer, progress_bar
    from countstream.streamer.tables.report import several
    from countstream.streamer.web.report import write_report
    from countstream.streamer.web.views.past import Past

    stations = settings.load_stations()
    counts, places = read_files(args.files, settings, stations)
    marks, acknowledgements = read_marks_option(args, counts, stations, settings)
    args.out.mkdir(parents=True, exist_ok=True)
    replayer, statuses = Replayer(settings, stations), Counter[str]()
    past = Past.for_replay(int(counts.time.max(initial=0)), settings.history_days)

    def tallied(rows: "np.typing.NDArray[np.void]") -> "np.typing.NDArray[np.void]":
        past.add(rows, replayer.keys)
        statuses.update(dict(zip(STATUSES, np.bincount(rows["status"]).tolist(), strict=False)))
        return rows

    with progress_bar(len(counts), "replay") as progress:
        parts = map(tallied, replayer.estimates(counts, progress, marks))
        write_estimates(parts, replayer.keys, args.out / f"estimates.{args.format}")
    for acknowledgement in acknowledgements:
        if not replayer.acknowledge(acknowledgement):
            print(not_open_warning(acknowledgement), file=sys.stderr)
    write_table([alarms_frame(replayer.alarms)], args.out / f"alarms.{args.format}")
    past.alarms = replayer.alarms
    write_report(args.out / "report.html", replayer.engine, described(stations, places), past=past)

    for reason, rejected in Counter(rejection.reason for rejection in replayer.rejections).items():
        example = next(rejection for rejection in replayer.rejections if rejection.reason == reason)
        time = np.datetime64(example.time, "s")
        print(f"Rejected {rejected:,}, first {example.station!r} at {time}Z: {reason}.", file=sys.stderr)
    if replayer.failed_refits:
        print(f"{several(replayer.failed_refits, 'refit')} failed; the last good model stayed.", file=sys.stderr)
    if failures := replayer.failures:
        print(f"{several(len(failures), 'review')} failed; please report this:\n{failures[0].trace}", file=sys.stderr)
    print(
        f"{len(replayer.keys):,} series: {statuses['observed']:,} hours observed, {statuses['imputed']:,} "
        f"imputed and {statuses['replaced']:,} replaced; {several(len(replayer.alarms), 'alarm')}.\n"
        f"Wrote estimates.{args.format}, alarms.{args.format} and report.html to {args.out}",
        file=sys.stderr,
    )
    return 0
