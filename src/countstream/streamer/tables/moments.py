"""Single dates and times, such as the start of a mark, in any form that a file of counts may have."""

from collections.abc import Collection
from contextlib import suppress
from datetime import datetime, timedelta, timezone

from countstream.streamer.tables.clocks import Clock, parse_clocks
from countstream.streamer.tables.dates import AmbiguousDateError, parse_dates, spelled_out, split_stamp
from countstream.streamer.tables.report import Report

_EPOCH = datetime(1970, 1, 1)


def parse_moments(texts: Collection[str], date_order: str | None) -> dict[str, datetime]:
    """Parses single times, such as the start of a mark, and leaves out the texts that cannot be read.

    A bare date is midnight, and a time has a zone only if it is written with one. `date_order` was given for the
    counts, so it applies only where these dates leave their own order open.
    """
    moments = {}
    for text in texts:
        with suppress(ValueError):
            moments[text] = datetime.fromisoformat(spelled_out(text).upper())
    stamps = {text: stamp for text in texts if text not in moments and (stamp := split_stamp(spelled_out(text)))}
    dates = dict.fromkeys(stamp.date for stamp in stamps.values())
    try:
        days = parse_dates(dates, None, Report(""))
    except AmbiguousDateError:
        if date_order is None:
            raise
        days = parse_dates(dates, date_order, Report(""))
    clocks = parse_clocks({stamp.clock for stamp in stamps.values()} - {""}) | {"": Clock(0)}
    for text, stamp in stamps.items():
        if (day := days[stamp.date]) is not None and (clock := clocks[stamp.clock]) is not None:
            zone = None if clock.offset is None else timezone(timedelta(minutes=clock.offset))
            with suppress(OverflowError):
                moments[text] = (_EPOCH + timedelta(day, clock.second)).replace(tzinfo=zone)
    return moments


def has_clock(text: str) -> bool:
    return (stamp := split_stamp(spelled_out(text))) is not None and bool(stamp.clock)
