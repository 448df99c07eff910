"""Parses dates and timestamps in many forms and languages, and infers the order of day, month and year."""

import re
import unicodedata
from collections.abc import Collection
from contextlib import suppress
from datetime import date, datetime, timedelta, timezone
from functools import lru_cache
from typing import NamedTuple

from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.spelling import shown
from countstream.streamer.tables.clocks import Clock, parse_clocks
from countstream.streamer.tables.report import Report
from countstream.streamer.tables.vocabulary import folded

ORDERS = {"ymd": "year first", "dmy": "day first", "mdy": "month first"}
CENTURY_PIVOT = 70  # a two-digit year below this is in the 2000s

_EPOCH = datetime(1970, 1, 1)
_EXCEL_EPOCH = datetime(1899, 12, 30)
_MONTH_STEMS = (
    "jan ene gen tammi sty",
    "feb fev helmi lut",
    "mar maa mrt mrz mae",
    "apr avr abr huhti kwi",
    "may mai mei mag maj touko",
    "jun juin giu kesa cze",
    "jul juil lug heina lip",
    "aug aou ago elo sie",
    "sep set syys wrz",
    "oct okt ott out loka paz",
    "nov marras lis",
    "dec dez dic des joulu gru",
)
_MONTHS = {stem: month for month, stems in enumerate(_MONTH_STEMS, start=1) for stem in stems.split()}

_WORD = r"[^\W\d_]{3,12}"
_DAY = r"\d\d?(?:st|nd|rd|th|er)?"
_DATE = (
    r"\d{4}[-/._年] ?\d\d?[-/._月] ?\d\d?日?"
    r"|\d\d?[-/._] ?\d\d?[-/._] ?(?:\d{4}|\d\d)"
    rf"|{_DAY}[-/. ]{{0,2}}(?:de )?{_WORD}[-/., ]{{0,2}}(?:de )?(?:\d{{4}}|\d\d(?!:))"
    rf"|{_WORD}\.?[-/ ]{_DAY},?[-/ ]\d{{4}}"
    rf"|\d{{4}}[-/ ]{_WORD}[-/ ]\d\d?"
    r"|(?:19|20)\d{6}(?=T\d| \d\d?:|[ _-]\d\d(?:\d\d){0,2}$)"
)
_WEEKDAY = r"(?:[^\W\d_]{2,12}(?:-feira)?[.,]{0,2} )??"
_DATE_FIRST = re.compile(rf"{_WEEKDAY}(?P<date>{_DATE})(?!\d)\.?(?:(?:T|[ ,:_-]+(?:at |um |à )?)(?P<clock>.*))?")
_CLOCK_FIRST = re.compile(rf"(?P<clock>\d\d?:\d\d(?::\d\d)?(?: ?[AaPp][Mm])?),? {_WEEKDAY}(?P<date>{_DATE})")
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d[\d:.+Z-]*")
_ANYWHERE = re.compile(rf"(?<!\d)(?:{_DATE})(?!\d)")
_LONGEST_STAMP = 80  # characters


class AmbiguousDateError(InputError):
    """A date can be read in two orders of day, month and year."""

    def __init__(self, text: str, first: str, second: str) -> None:
        super().__init__(
            f"dates such as {shown(text)} may be {ORDERS[first]} or {ORDERS[second]}: "
            f"give --date-order {first} or --date-order {second}"
        )
        self.text = text


class Stamp(NamedTuple):
    """The date and the time of day of a timestamp, both as text."""

    date: str
    clock: str  # may be empty


def split_stamp(text: str) -> Stamp | None:
    """Splits a timestamp into its date and its time of day, or returns None if it has no date."""
    if len(text) > _LONGEST_STAMP:
        return None
    if _ISO.fullmatch(text):  # the usual kind, at a fraction of the cost
        return Stamp(text[:10], text[10:].lstrip())
    text = " ".join(text.split())
    found = _DATE_FIRST.fullmatch(text) or _CLOCK_FIRST.fullmatch(text)
    if found is None or _fields(found["date"]) is None:
        return None
    # ISO 8601's T is kept, because only it tells the offset in T06:00-07:00 from the end of an interval.
    is_iso = text[found.end("date") :].startswith("T")
    return Stamp(found["date"], "T" * is_iso + (found["clock"] or ""))


@lru_cache(maxsize=2**14)
def has_date(text: str) -> bool:
    return split_stamp(text) is not None


def is_month_name(text: str) -> bool:
    return text.isalpha() and has_date(f"1 {text} 2000")


def dates_within(text: str) -> list[str]:
    return [found for found in _ANYWHERE.findall(text[:1000]) if _fields(found)]


def spelled_out(text: str) -> str:
    """Rewrites a time that is one number, such as 20240513 or a Unix time, with separators. Other texts stay."""
    text = unicodedata.normalize("NFKC", text)
    if re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\d\d){0,3}", text):
        clock = ":".join(re.findall("..", text[8:]))
        return f"{text[:4]}-{text[4:6]}-{text[6:8]} {clock}".strip()
    if re.fullmatch(r"\d{6}|\d{4}(19|20)\d\d", text):
        return f"{text[:2]}-{text[2:4]}-{text[4:]}"
    if re.fullmatch(r"\d{5}", text):
        return f"{_EXCEL_EPOCH + timedelta(days=int(text)):%Y-%m-%d}"
    if re.fullmatch(r"\d{5}[.,]\d+", text):  # few decimals are kept, so only the minute is sure
        minutes = round(float(text.replace(",", ".")) * 24 * 60)
        return f"{_EXCEL_EPOCH + timedelta(minutes=minutes):%Y-%m-%d %H:%M}"
    if unix := re.fullmatch(r"(\d{9,10})(000|000000|000000000|\.0+)?", text):
        return f"{_EPOCH + timedelta(seconds=int(unix[1])):%Y-%m-%dT%H:%M:%S}Z"
    return text


def parse_dates(texts: Collection[str], order: str | None, report: Report) -> dict[str, int | None]:
    """Returns each text's day since 1970, in the one order of day, month and year that suits them all."""
    doubtful = [text for text in texts if _is_doubtful(text)]
    if doubtful:
        order = order or _settle_order(doubtful)
        report.note(f"dates such as {shown(doubtful[0])} are {ORDERS[order]}")
    return {text: _day(text, order or "dmy") for text in texts}


def _settle_order(texts: list[str]) -> str:
    readings = {order: [_day(text, order) for text in texts] for order in ORDERS}
    if all("." in text for text in texts) and None not in readings["dmy"]:
        del readings["mdy"]  # nobody who puts the month first writes points
    # Of 15-10-01, 15-10-02 and so on, the year is the end that changes less.
    firsts, _, lasts = (len(set(field)) for field in zip(*(_fields(text) or () for text in texts), strict=True))
    if lasts < firsts or (lasts == firsts and any("-" not in text for text in texts)):
        del readings["ymd"]
    elif firsts < lasts and None not in readings["ymd"]:
        readings = {"ymd": readings["ymd"]}
    best = min(readings, key=lambda order: readings[order].count(None))
    for order, days in readings.items():
        for text, day, chosen in zip(texts, days, readings[best], strict=True):
            as_good = days.count(None) == readings[best].count(None) if day not in (None, chosen) else False
            if as_good or (day is not None and chosen is None):
                raise AmbiguousDateError(text, best, order)
    return best


@lru_cache(maxsize=2**16)
def _fields(text: str) -> tuple[str, ...] | None:
    """Returns a date's three numbers as written, or as year, month and day if the month has a name."""
    numbers = re.findall(r"\d+", text)
    if len(numbers) == 1:
        return text[:4], text[4:6], text[6:]
    if len(numbers) == 3:
        return tuple(numbers)
    name = folded(re.findall(_WORD, re.sub(r"(?<=\d)(st|nd|rd|th|er)\b", "", text) + " none")[0])
    stem = max((stem for stem in _MONTHS if name.startswith(stem)), key=len, default=None)
    if stem is None or len(numbers) != 2:
        return None
    year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    return f"{_year(year):04}", str(_MONTHS[stem]), day


def _is_doubtful(text: str) -> bool:
    fields = _fields(text)
    return fields is not None and len(fields[0]) < 4


def _day(text: str, order: str) -> int | None:
    fields = _fields(text)
    if fields is None:
        return None
    by_letter = dict(zip(order if _is_doubtful(text) else "ymd", fields, strict=True))
    try:
        return (date(_year(by_letter["y"]), int(by_letter["m"]), int(by_letter["d"])) - _EPOCH.date()).days
    except ValueError:
        return None


def _year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) > 2 else year + (2000 if year < CENTURY_PIVOT else 1900)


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
