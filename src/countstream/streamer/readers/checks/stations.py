"""Whether files that name their station only by a column of counts are all of the same station."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from countstream.streamer.contract.errors import InputError
from countstream.streamer.readers.interpretation import Interpretation
from countstream.streamer.readers.modes import mode_of, names_traffic
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.dates import has_date
from countstream.streamer.tables.report import Report, listed

LEVEL_RATIO = 2  # Two files whose means differ by more than this ratio are hardly of one station.

_SERIAL_NUMBER = re.compile(r"[-_ (]*(?<!\d)\d\d?\)?$")
_DIGITS_OF_A_DATE = re.compile(r"(?<!\d)(19|20)\d\d([-_. ]?\d\d){0,2}(?!\d)")


def check_one_station(tables: Sequence[Interpretation], report: Report) -> None:
    """Warns or raises InputError if files would be joined into one station only by the name of a column.

    A lone column may be named for what it holds, and then only the files' names tell the stations apart.
    """
    sharing = defaultdict(list)
    for table in tables:
        if len(table.column_stations) == 1 or all(map(names_traffic, table.column_stations)):
            sharing[tuple(table.column_stations)].append(table)
    sharing.pop((), None)
    for names, own in sharing.items():
        stems = [table.stem for table in own]
        is_in_stems = all(set(vocabulary.words(names[0])) <= set(vocabulary.words(stem)) for stem in stems)
        if is_in_stems or len(set(map(_without_dates, stems))) == 1:
            continue
        levels = [np.nanmean(table.readings.value) for table in own]
        is_quantity = names[0].islower() or names_traffic(names[0]) or mode_of(names[0]).says_count
        advice = "give --station-name '{file}' if each has a station of its own"
        are_numbered = (
            len({_SERIAL_NUMBER.sub("", stem) for stem in stems}) == 1
        )  # such as "export (1)" and "export (2)"
        if is_quantity or (max(levels) > LEVEL_RATIO * min(levels) and not are_numbered):
            raise InputError(
                f"{listed(stems)} may be of different stations, though each heads its counts {listed(names)}; "
                f"{advice}, or else --station-name with the name of the one station"
            )
        report.warn(f"{listed(stems)} are read as one station, {listed(names)}; {advice}")


def _without_dates(stem: str) -> tuple[str, ...]:
    words = vocabulary.words(_DIGITS_OF_A_DATE.sub(" ", stem))
    return tuple(word for word in words if not (word.isalpha() and has_date(f"1 {word} 2000")))
