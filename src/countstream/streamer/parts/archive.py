"""The parts of a series' older hours, which are kept compressed so that any one of them can still be corrected."""

import cramjam
import msgspec

from countstream.streamer.contract.counts import HOUR
from countstream.streamer.parts.hour import Hour

WEEK = 168 * HOUR

_ENCODER = msgspec.msgpack.Encoder()
_HOUR, _WEEK = msgspec.msgpack.Decoder(Hour), msgspec.msgpack.Decoder(dict[int, msgspec.Raw])


class Archive:
    """Hours by week. The week that was used last is kept unpacked, since the next hour nearly always belongs to it."""

    def __init__(self, most_weeks: int) -> None:
        self._most_weeks = most_weeks
        self.weeks: dict[int, bytes] = {}
        self.changed: set[int] = set()  # These weeks have been written or let go since the last checkpoint.
        self._week, self._hours, self._is_edited = 0, dict[int, msgspec.Raw](), False

    def put(self, time: int, hour: Hour) -> None:
        self._unpack(time // WEEK)
        self._hours[time % WEEK], self._is_edited = msgspec.Raw(_ENCODER.encode(hour)), True
        if self._week not in self.weeks:
            self.weeks[self._week] = b""
            while len(self.weeks) > self._most_weeks:
                self.changed.add(oldest := min(self.weeks))
                del self.weeks[oldest]

    def get(self, time: int) -> Hour | None:
        if time // WEEK not in self.weeks:
            return None
        self._unpack(time // WEEK)
        return None if (found := self._hours.get(time % WEEK)) is None else _HOUR.decode(found)

    def pack(self) -> None:
        """Bring `weeks` and `changed` up to date."""
        if self._is_edited and self._week in self.weeks:
            self.weeks[self._week] = bytes(cramjam.zstd.compress(_ENCODER.encode(self._hours), level=1))
            self.changed.add(self._week)
        self._is_edited = False

    def _unpack(self, week: int) -> None:
        if week != self._week or week not in self.weeks:
            self.pack()
            packed = self.weeks.get(week)
            self._week, self._hours = week, _WEEK.decode(bytes(cramjam.zstd.decompress(packed))) if packed else {}
