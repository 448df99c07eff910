"""The input of `read`, `send` and `bootstrap`: files of counts, or with --feed files of messages."""

import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from countstream.streamer.contract.stations import Stations
from countstream.streamer.settings import Settings

if TYPE_CHECKING:
    from countstream.streamer.contract.counts import Reported
    from countstream.streamer.contract.stations import Place


def read_reported(
    files: Sequence[str], settings: Settings, stations: Stations
) -> "tuple[Reported, Mapping[str, Place]]":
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
