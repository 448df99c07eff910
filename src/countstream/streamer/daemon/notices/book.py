"""What a partition owes to whom.

At each commit the alarms that are open are compared with those that the book knows, and only a difference is news. So
an alarm that is published again, or that opens and closes within an archive, makes no notice. The book's changes are
part of that commit, and a notice is owed until a later commit records that it was sent.
"""

import logging
import re
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from typing import get_args

from msgspec.structs import replace

from countstream.streamer.contract.results import Alarm, Output, Severity
from countstream.streamer.daemon.notices.liveness import has_just_happened, of_the_present
from countstream.streamer.engine.engine import Engine
from countstream.streamer.settings.notices import NoticeSettings
from countstream.streamer.store.metadata import News, Notice, notice_records
from countstream.streamer.store.records import Changes

MOST_OVER = 1000  # So many notices of alarms that are over are kept for a receiver that does not take them.
RANKS: dict[Severity, int] = {severity: rank for rank, severity in enumerate(get_args(Severity))}

log = logging.getLogger(__name__)


class NoticeBook:
    """Use it on the partition's thread. Only `note_sent` and `is_unsaved` are for the event loop.

    Like the engine, it is ahead of the state after a commit that failed, and must then be loaded again.
    """

    def __init__(self, settings: NoticeSettings, receivers: Iterable[str]) -> None:
        self._settings = settings
        self._receivers = frozenset(receivers)
        self._notices: dict[str, Notice] = {}  # The keys are the ids of the alarms.
        self._unsaved: set[str] = set()
        self._receipts: deque[tuple[str, Sequence[Notice]]] = deque()
        self._has_unnoted_alarms = False

    def load(self, stored: Mapping[str, Notice], engine: Engine, now: float) -> None:
        self._notices, self._unsaved = dict(stored), set()
        self._has_unnoted_alarms = bool(self._unnoted(engine, now))

    @property
    def is_unsaved(self) -> bool:
        """Whether a commit is wanted even if no input comes."""
        return bool(self._receipts or self._unsaved or self._has_unnoted_alarms)

    def owed(self, receiver: str) -> list[Notice]:
        self._enter_receipts()
        return [notice for notice in self._notices.values() if receiver not in notice.up_to_date]

    def note_sent(self, receiver: str, notices: Sequence[Notice]) -> None:
        self._receipts.append((receiver, notices))

    def update(self, engine: Engine, outputs: Sequence[Output], now: float, *, republished: bool = False) -> Changes:
        """Enter what the engine has made of a commit's input, and give the records for that commit."""
        self._enter_receipts()
        erased = {each.station for output in outputs for each in output.erased}
        for name in [name for name, notice in self._notices.items() if notice.alarm.station in erased]:
            self._put(name, None)
        if republished:
            self._follow_new_ids(engine)
        published = [alarm for output in outputs for alarm in output.alarms if alarm.station not in erased]
        for alarm in self._worth_telling(a for a in published if has_just_happened(a, now) and not republished):
            self._put(alarm.id, Notice(alarm, "over", now, now))
        self._follow_alarms(engine, published, now)
        for alarm in self._unnoted(engine, now):
            self._put(alarm.id, Notice(alarm, "opened", now, now))
        self._forget_those_over()
        unsaved, self._unsaved, self._has_unnoted_alarms = self._unsaved, set(), False
        return notice_records({name: self._notices.get(name) for name in sorted(unsaved)})

    def _unnoted(self, engine: Engine, now: float) -> list[Alarm]:
        """The open alarms that people should hear of, and that the book does not have yet."""
        return of_the_present(self._worth_telling(engine.open_alarms()), engine, now) if self._receivers else []

    def _worth_telling(self, alarms: Iterable[Alarm]) -> list[Alarm]:
        least = RANKS[self._settings.notify_severity]
        return [a for a in alarms if a.id not in self._notices and RANKS[a.severity] >= least and not a.acknowledged]

    def _follow_alarms(self, engine: Engine, published: Sequence[Alarm], now: float) -> None:
        if not self._notices:
            return
        latest = {alarm.id: alarm for alarm in (*published, *engine.open_alarms())}
        for name, notice in list(self._notices.items()):
            if (alarm := latest.get(name)) is not None and alarm != notice.alarm:
                self._put(name, self._revised(notice, alarm, now))

    def _revised(self, notice: Notice, alarm: Alarm, now: float) -> Notice | None:
        """None if the alarm was over so soon that nobody can have been told of it."""
        news = _news_between(notice.alarm, alarm)
        if news is None:
            return replace(notice, alarm=alarm)
        if news == "over" and not notice.aware and now - notice.first_noted < self._settings.notify_seconds:
            return None
        ending = _added_sentences(notice.alarm.message, alarm.message) if news == "over" else ""
        return replace(notice, alarm=alarm, news=news, noted=now, up_to_date=frozenset(), ending=ending)

    def _follow_new_ids(self, engine: Engine) -> None:
        """A new version may close an alarm and raise another for the same fault, which is no news."""
        open_alarms = {alarm.id: alarm for alarm in engine.open_alarms()}
        unknown = {(a.station, a.category, a.kind): a for a in open_alarms.values() if a.id not in self._notices}
        for name, notice in list(self._notices.items()):
            old = notice.alarm
            if old.end is not None or name in open_alarms:
                continue
            if successor := unknown.pop((old.station, old.category, old.kind), None):
                self._put(name, None)
                self._put(successor.id, replace(notice, alarm=successor))

    def _forget_those_over(self) -> None:
        waiting = []
        for name, notice in list(self._notices.items()):
            if notice.news == "over":
                if self._receivers <= notice.up_to_date:
                    self._put(name, None)
                else:
                    waiting.append(notice)
        if dropped := sorted(waiting, key=lambda notice: notice.noted)[:-MOST_OVER]:
            log.warning("unsent notices of alarms that are over were dropped", extra={"notices": len(dropped)})
            for notice in dropped:
                self._put(notice.alarm.id, None)

    def _enter_receipts(self) -> None:
        while self._receipts:
            receiver, notices = self._receipts.popleft()
            for sent in notices:
                if (notice := self._notices.get(sent.alarm.id)) is not None:
                    # Further news may have come while this was on its way, and is then still owed.
                    up_to_date = notice.up_to_date | {receiver} if notice.noted == sent.noted else notice.up_to_date
                    self._put(sent.alarm.id, replace(notice, up_to_date=up_to_date, aware=notice.aware | {receiver}))

    def _put(self, name: str, notice: Notice | None) -> None:
        self._unsaved.add(name)
        if notice is None:
            del self._notices[name]
        else:
            self._notices[name] = notice


def _news_between(before: Alarm, after: Alarm) -> News | None:
    if after.end is not None:
        return "over" if before.end is None else None
    if before.end is not None:
        return "reopened"
    return "worse" if RANKS[after.severity] > RANKS[before.severity] else None


def _added_sentences(before: str, after: str) -> str:
    """An alarm that is overturned or accepted says so in sentences that it did not have while it was open."""
    sentences = re.split(r"(?<=\.) ", after)
    return " ".join(sentence for sentence in sentences if sentence.removesuffix(".") not in before)
