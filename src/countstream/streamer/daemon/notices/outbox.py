"""Decides which alarms people are told of, and keeps the pending notices in a transactional outbox.

At each commit the open alarms are compared with those in the outbox, and only a difference makes a notice. So an alarm
that is published again makes none, nor does one that opens and closes within old data. The outbox's changes are part of
that commit, and a notice stays pending until a later commit records that it was sent. Delivery is therefore at least
once.
"""

import logging
import re
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from typing import get_args

from msgspec.structs import replace

from countstream.streamer.contract.counts import HOUR
from countstream.streamer.contract.results import Alarm, Output, Severity
from countstream.streamer.engine.engine import LIVE_HOURS, Engine
from countstream.streamer.settings.notices import NoticeSettings
from countstream.streamer.store.metadata import AlarmChange, Notice, notice_records
from countstream.streamer.store.records import Changes

MAX_CLOSED_NOTICES = 1000  # notices of closed alarms that are kept while a receiver does not take them
RANKS: dict[Severity, int] = {severity: rank for rank, severity in enumerate(get_args(Severity))}


FRESH_HOURS = 3  # allows for the hour itself, and for a sender that takes an hour or two to report it

log = logging.getLogger(__name__)


class NoticeOutbox:
    """One partition's notices. Use it on that partition's thread; only `note_sent` and `is_unsaved` are safe elsewhere.

    Like the engine, it is ahead of the stored state after a commit that failed, and must then be loaded again.
    """

    def __init__(self, settings: NoticeSettings, receivers: Iterable[str]) -> None:
        self._settings = settings
        self._receivers = frozenset(receivers)
        self._notices: dict[str, Notice] = {}  # by the alarm's id
        self._unsaved: set[str] = set()
        self._receipts: deque[tuple[str, Sequence[Notice]]] = deque()
        self._has_new_alarms = False

    def load(self, stored: Mapping[str, Notice], engine: Engine, now: float) -> None:
        self._notices, self._unsaved = dict(stored), set()
        self._has_new_alarms = bool(self._new_alarms(engine, now))

    @property
    def is_unsaved(self) -> bool:
        """Whether there are changes that need a commit even if no input comes."""
        return bool(self._receipts or self._unsaved or self._has_new_alarms)

    def pending(self, receiver: str) -> list[Notice]:
        """Return the notices that this receiver has not been sent yet."""
        self._apply_receipts()
        return [notice for notice in self._notices.values() if receiver not in notice.up_to_date]

    def note_sent(self, receiver: str, notices: Sequence[Notice]) -> None:
        self._receipts.append((receiver, notices))

    def update(self, engine: Engine, outputs: Sequence[Output], now: float, *, republished: bool = False) -> Changes:
        """Bring the outbox up to date with a commit's output, and return the records to add to that commit."""
        self._apply_receipts()
        erased = {each.station for output in outputs for each in output.erased}
        for name in [name for name, notice in self._notices.items() if notice.alarm.station in erased]:
            self._put(name, None)
        if republished:
            self._follow_new_ids(engine)
        published = [alarm for output in outputs for alarm in output.alarms if alarm.station not in erased]
        for alarm in self._worth_telling(a for a in published if _has_just_happened(a, now) and not republished):
            self._put(alarm.id, Notice(alarm, "over", now, now))
        self._follow_alarms(engine, published, now)
        for alarm in self._new_alarms(engine, now):
            self._put(alarm.id, Notice(alarm, "opened", now, now))
        self._forget_closed()
        unsaved, self._unsaved, self._has_new_alarms = self._unsaved, set(), False
        return notice_records({name: self._notices.get(name) for name in sorted(unsaved)})

    def _new_alarms(self, engine: Engine, now: float) -> list[Alarm]:
        """Return the open alarms that people should be told of, and that are not in the outbox yet."""
        return _current_alarms(self._worth_telling(engine.open_alarms()), engine, now) if self._receivers else []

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
        """Update a notice for its alarm's new revision.

        Return None if the alarm closed before anybody could be told.
        """
        change = _change_between(notice.alarm, alarm)
        if change is None:
            return replace(notice, alarm=alarm)
        if change == "over" and not notice.aware and now - notice.first_noted < self._settings.notify_seconds:
            return None
        ending = _added_sentences(notice.alarm.message, alarm.message) if change == "over" else ""
        return replace(notice, alarm=alarm, change=change, noted=now, up_to_date=frozenset(), ending=ending)

    def _follow_new_ids(self, engine: Engine) -> None:
        """Move notices to the alarms that replace theirs after an upgrade.

        A new version may close an alarm and raise another for the same fault, which nobody needs to be told.
        """
        open_alarms = {alarm.id: alarm for alarm in engine.open_alarms()}
        unknown = {(a.station, a.category, a.kind): a for a in open_alarms.values() if a.id not in self._notices}
        for name, notice in list(self._notices.items()):
            old = notice.alarm
            if old.end is not None or name in open_alarms:
                continue
            if successor := unknown.pop((old.station, old.category, old.kind), None):
                self._put(name, None)
                self._put(successor.id, replace(notice, alarm=successor))

    def _forget_closed(self) -> None:
        """Delete the notices of closed alarms that every receiver has had, and the oldest if there are too many."""
        waiting = []
        for name, notice in list(self._notices.items()):
            if notice.change == "over":
                if self._receivers <= notice.up_to_date:
                    self._put(name, None)
                else:
                    waiting.append(notice)
        if dropped := sorted(waiting, key=lambda notice: notice.noted)[:-MAX_CLOSED_NOTICES]:
            log.warning("unsent notices of alarms that are over were dropped", extra={"notices": len(dropped)})
            for notice in dropped:
                self._put(notice.alarm.id, None)

    def _apply_receipts(self) -> None:
        while self._receipts:
            receiver, notices = self._receipts.popleft()
            for sent in notices:
                if (notice := self._notices.get(sent.alarm.id)) is not None:
                    # The alarm may have changed again while this was being sent. That change is then still pending.
                    up_to_date = notice.up_to_date | {receiver} if notice.noted == sent.noted else notice.up_to_date
                    self._put(sent.alarm.id, replace(notice, up_to_date=up_to_date, aware=notice.aware | {receiver}))

    def _put(self, name: str, notice: Notice | None) -> None:
        self._unsaved.add(name)
        if notice is None:
            del self._notices[name]
        else:
            self._notices[name] = notice


def _change_between(before: Alarm, after: Alarm) -> AlarmChange | None:
    if after.end is not None:
        return "over" if before.end is None else None
    if before.end is not None:
        return "reopened"
    return "worse" if RANKS[after.severity] > RANKS[before.severity] else None


def _added_sentences(before: str, after: str) -> str:
    """Return the sentences that a message has gained. They say why an alarm closed, such as by a mark."""
    sentences = re.split(r"(?<=\.) ", after)
    return " ".join(sentence for sentence in sentences if sentence.removesuffix(".") not in before)


def _has_just_happened(alarm: Alarm, now: float) -> bool:
    """Tell whether this is a recent alarm that was closed from the start, such as that of one impossible count."""
    return alarm.revision == 0 and alarm.end is not None and alarm.end >= now - FRESH_HOURS * HOUR


def _current_alarms(alarms: Sequence[Alarm], engine: Engine, now: float) -> list[Alarm]:
    """Leave out the open alarms that belong to old data which is still being loaded.

    An alarm is current if its series has caught up with the wall clock, however long ago the alarm began.
    """
    recently = int(now) - LIVE_HOURS * HOUR
    if (engine.time or 0) < recently:
        return []
    # A dead counter's estimates end when filling does, so its series never catches up. But silence is always judged at
    # the watermark, so such an alarm is current.
    old = {alarm.id for alarm in alarms if alarm.raised < recently and alarm.kind != "silent"}
    if not old:
        return list(alarms)
    are_current = (engine.overview().last >= recently).tolist()
    current = {key for key, has_caught_up in zip(engine.keys, are_current, strict=True) if has_caught_up}
    stations = {key.station for key in current}

    def is_current(alarm: Alarm) -> bool:
        if alarm.station is None:
            return 2 * len(current) > len(engine.keys)
        return alarm.station in stations if alarm.category is None else (alarm.station, alarm.category) in current

    return [alarm for alarm in alarms if alarm.id not in old or is_current(alarm)]
