"""Words any number of notices as one message that fits a receiver's size limit.

The most severe alarms are given in full, then the names of the others, then only their number.
"""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple
from urllib.parse import urlencode

from countstream.streamer.contract.counts import DEFAULT_CATEGORY
from countstream.streamer.contract.results import Alarm, AlarmKind, Severity
from countstream.streamer.contract.stations import Stations
from countstream.streamer.contract.zones import zone_info
from countstream.streamer.daemon.notices.outbox import RANKS
from countstream.streamer.store.metadata import Notice

NAME_CHARACTERS = 60
NOTE_CHARACTERS = 150
TITLE_CHARACTERS = 120
LINK_CHARACTERS = 400  # A longer link leads to the overview instead.
SHARE_FOR_NAMES = 0.3  # If not all notices fit in full, this much of the message is left for the names of the others.

_KIND_NAMES: dict[AlarmKind, str] = {
    "silent": "no counts",
    "zeros": "zeros",
    "stuck": "stuck counts",
    "spike": "unusual counts",
    "shift": "a change of level",
    "drift": "drift",
    "clock": "a wrong clock",
    "network": "the same trouble",
}

_LOOK_ALIKES = str.maketrans("<>[]@*~`|\\", "‹›［］＠∗∼ˋ∣∖")
_EMPHASIS = re.compile(r"(?<![^\W_])_|_(?![^\W_])")  # An underscore within a word, as in many ids, is no markup.
_INVISIBLE = ("Cc", "Cf", "Cs")  # control characters, format characters and surrogates
_JOINERS = "\u200c\u200d"  # invisible too, but Persian and Indian scripts are misspelt without them


class Message(NamedTuple):
    title: str
    body: str
    severity: Severity | None  # of the most severe open alarm; None if all are closed


@dataclass(frozen=True)
class Writer:
    """Writes the messages for one receiver."""

    stations: Stations
    dashboard: str  # the dashboard's URL, with a slash at the end
    receiver: str  # the receiver's key
    markdown: bool
    max_bytes: int  # the limit for title and body together, unless a single notice needs more

    def message(self, notices: Sequence[Notice]) -> Message:
        ordered = sorted(notices, key=lambda n: (n.change == "over", -RANKS[n.alarm.severity], -n.alarm.start))
        title, first = self._title(ordered), ordered[0]
        body = self._body(ordered, self.max_bytes - _size(title))
        return Message(title, body, None if first.change == "over" else first.alarm.severity)

    def _title(self, notices: Sequence[Notice]) -> str:
        if len(notices) == 1:
            return shortened(self._headline(notices[0]), TITLE_CHARACTERS)
        states = ["over" if notice.change == "over" else notice.alarm.severity for notice in notices]
        tally = ", ".join(f"{states.count(state)} {state}" for state in dict.fromkeys(states))
        names = ", ".join(dict.fromkeys(self._name(notice.alarm) for notice in notices[:TITLE_CHARACTERS]))
        tally = "all over" if set(states) == {"over"} else tally
        return shortened(f"{len(notices)} alarms ({tally}): {names}", TITLE_CHARACTERS)

    def _body(self, notices: Sequence[Notice], max_bytes: int) -> str:
        paragraphs = self._paragraphs(notices, max_bytes)
        if len(paragraphs) < len(notices):
            paragraphs = self._paragraphs(notices, int((1 - SHARE_FOR_NAMES) * max_bytes))
            paragraphs.append(self._summary(notices[len(paragraphs) :], max_bytes - _size(*paragraphs)))
        return "\n\n".join(paragraphs)

    def _paragraphs(self, notices: Sequence[Notice], max_bytes: int) -> list[str]:
        """Write the first notices in full: as many as fit, and at least one."""
        paragraphs: list[str] = []
        for paragraph in map(self._paragraph, notices):
            if paragraphs and _size(*paragraphs, paragraph) > max_bytes:
                break
            paragraphs.append(paragraph)
        return paragraphs

    def _summary(self, notices: Sequence[Notice], max_bytes: int) -> str:
        over = sum(notice.change == "over" for notice in notices)
        tally = " and ".join(f"{n} {state}" for n, state in ((len(notices) - over, "open"), (over, "over")) if n)
        names = dict.fromkeys(self._name(n.alarm) + (" (over)" if n.change == "over" else "") for n in notices)
        opening, link = f"More alarms, {tally}: ", self._link(self.dashboard, "Open the dashboard")
        listed, max_bytes = ", ".join(names), max(max_bytes - _size(opening, link, "…"), 0)
        if _size(listed) > max_bytes:
            listed = listed.encode()[:max_bytes].decode(errors="ignore").rpartition(", ")[0] + "…"
        return self._lines(opening + listed, link)

    def _paragraph(self, notice: Notice) -> str:
        alarm = notice.alarm
        start, link = self._time(alarm, alarm.start), self._link(self._page(alarm), "Open its page")
        if alarm.end is not None:
            account = notice.ending if self.receiver in notice.aware else alarm.message
            span = f"from {start} to {self._time(alarm, alarm.end)}"
            return self._lines(f"{self._headline(notice)}, {span}.", account, link)
        return self._lines(f"{self._headline(notice)}, since {start}.", alarm.message, _acknowledgement(alarm), link)

    def _headline(self, notice: Notice) -> str:
        alarm, is_aware = notice.alarm, self.receiver in notice.aware
        state = alarm.severity.capitalize()
        if notice.change == "over":
            state = "Over" if is_aware else "Came and went"
        elif notice.change == "worse" and is_aware:
            state = f"Now {alarm.severity}"
        elif notice.change == "reopened" and is_aware:
            state += " again"
        return f"{state}: {_KIND_NAMES[alarm.kind]} at {self._counter(alarm)}"

    def _name(self, alarm: Alarm) -> str:
        if alarm.station is None:
            return "many stations"
        return without_markup(self.stations[alarm.station].name or alarm.station, NAME_CHARACTERS)

    def _counter(self, alarm: Alarm) -> str:
        """Name the counter, with its id and its category where they add something."""
        name = self._name(alarm)
        more = [without_markup(part, NAME_CHARACTERS) for part in (alarm.station, _category(alarm)) if part is not None]
        details = ", ".join(part for part in more if part != name)
        return f"{name} ({details})" if details else name

    def _time(self, alarm: Alarm, time: int) -> str:
        zone = self.stations.timezone if alarm.station is None else self.stations[alarm.station].timezone
        local = datetime.fromtimestamp(time, zone_info(zone))
        return f"{local:%a} {local.day} {local:%b %Y %H:%M %Z}"

    def _page(self, alarm: Alarm) -> str:
        route = {name: value for name, value in (("station", alarm.station), ("category", _category(alarm))) if value}
        page = f"{self.dashboard}#{urlencode(route)}"
        return page if route and len(page) <= LINK_CHARACTERS else self.dashboard

    def _link(self, address: str, words: str) -> str:
        return f"[{words}]({address})" if self.markdown else address

    def _lines(self, *lines: str) -> str:
        """Join lines. Markdown needs an empty line between them, or it runs them together."""
        return ("\n\n" if self.markdown else "\n").join(filter(None, lines))


def _category(alarm: Alarm) -> str | None:
    return None if alarm.category == DEFAULT_CATEGORY else alarm.category


def _acknowledgement(alarm: Alarm) -> str:
    if not alarm.acknowledged:
        return ""
    who = f" by {without_markup(alarm.acknowledged_by, NAME_CHARACTERS)}" if alarm.acknowledged_by else ""
    why = f": {without_markup(alarm.acknowledged_note, NOTE_CHARACTERS)}" if alarm.acknowledged_note else "."
    return f"Acknowledged{who}{why}"


def _size(*paragraphs: str) -> int:
    """Count the bytes of these paragraphs, with an empty line after each."""
    return sum(len(paragraph.encode()) + 2 for paragraph in paragraphs)


def without_markup(text: str, max_characters: int) -> str:
    """Put a name or a note on one line of limited length, in a form that no receiver takes for markup.

    Apprise escapes text for HTML and Markdown, but passes it unchanged to services that it takes for plain text. Slack
    then still reads `<!channel>` as a mention, and Discord reads `[text](address)` as a link. No way of escaping suits
    them all, so the characters that they act on are replaced by others that look alike.
    """
    visible = (" " if unicodedata.category(sign) in _INVISIBLE and sign not in _JOINERS else sign for sign in text)
    line = " ".join("".join(visible).split()).translate(_LOOK_ALIKES).replace("://", ":∕∕")
    return _EMPHASIS.sub("＿", shortened(line, max_characters))


def shortened(line: str, max_characters: int) -> str:
    return line if len(line) <= max_characters else line[: max_characters - 1] + "…"
