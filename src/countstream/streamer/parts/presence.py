"""When a station was at work, so that a count which it did not send is a zero."""

import msgspec

from countstream.streamer.contract.counts import HOUR, WHOLE
from countstream.streamer.parts.hour import minute_bits


class Presence(msgspec.Struct, omit_defaults=True, forbid_unknown_fields=True):
    newest: int = 0  # the latest hour in which it sent anything
    late: int = 0  # an earlier one that it is sending now
    reported_from: int = 0  # the latest stretch for which it has said that it sent everything
    reported_until: int = 0

    def move_to(self, hour: int, quiet_hours: int) -> list[int]:
        """Gives the hours that it has left behind."""
        if hour in (self.newest, self.late):
            return []
        left = [self.late]
        if hour < self.newest:
            self.late = hour
        else:
            was_quiet = hour - self.newest <= (quiet_hours + 1) * HOUR
            left += range(self.newest, hour, HOUR) if was_quiet else [self.newest]
            self.newest, self.late = hour, 0
        return [each for each in left if each]

    def report(self, start: int, end: int) -> None:
        if not self.reported_from <= start <= self.reported_until:
            self.reported_from = self.reported_until = start
        self.reported_until = max(self.reported_until, end)

    def reported_minutes(self, hour: int) -> int:
        first, end = (min(max((time - hour) // 60, 0), WHOLE) for time in (self.reported_from, self.reported_until))
        return minute_bits(first, end - first)
