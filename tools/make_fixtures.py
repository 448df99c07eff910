"""Record the states that a release leaves behind, which every later version must open.

    python -m tools.make_fixtures 1.1.0 SOURCE

SOURCE is the `src` folder of the released commit. The release is run as a process, and is seen only through its topics
and routes. Run this once for each release that has a new format, and never make its fixtures again.
"""

import argparse
import base64
import gzip
import json
import sqlite3
import sys
import tempfile
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from countstream.streamer.contract.counts import HOUR
from countstream.streamer.wire.outgoing import time_text
from tools.broker import Broker
from tools.rig.process import ROOT, Process
from tools.rig.topics import Topics, eventually
from tools.rig.traffic import START, mark, traffic

FIXTURES = ROOT / "tests/streamer/daemon/fixtures"
STATIONS = ("quarters", "unstated", "totals", "Nørrebro/2")
CALENDAR = {"timezone": "Europe/Copenhagen", "holidays": "DK"}
KAFKA_SETTINGS = ("kafka", "group", "counts_topic", "estimates_topic", "alarms_topic", "changelog_topic")
CHECKPOINT, KILL, END = 500, 620, 790  # hours from START


class Release(Process):
    def __init__(self, source: Path, folder: Path, settings: dict[str, str]) -> None:
        super().__init__(folder, CALENDAR | settings)
        self._command = [sys.executable, "-m", "countstream"]
        self.environment["PYTHONPATH"] = str(source)


def scenario(parts: bool) -> tuple[list[bytes], list[bytes], list[bytes]]:
    """Return the messages before the checkpoint, those in the journal, and those after the kill.

    Each of the three has zeros, gaps, late counts or marks.
    """

    def is_in(fields: dict, station: str, first: int, end: int) -> bool:
        times = time_text(START + first * HOUR), time_text(START + end * HOUR)
        return fields["station"] == station and times[0] <= fields.get("time", "") < times[1]

    sent, withheld = [], []
    for fields in map(json.loads, traffic(STATIONS, END, seed=1, parts=parts)):
        if is_in(fields, STATIONS[3], 490, 510) or is_in(fields, STATIONS[1], 560, 580):
            fields["count"] = 0
        if is_in(fields, STATIONS[0], 200, 206):
            withheld.append(json.dumps(fields).encode())
        elif not (is_in(fields, STATIONS[2], 530, 545) or is_in(fields, STATIONS[3], 605, 640)):
            sent.append(fields)
    first, second = (
        next(at for at, fields in enumerate(sent) if fields.get("time", "") >= time_text(START + hour * HOUR + 1200))
        for hour in (CHECKPOINT, KILL)
    )
    messages = [json.dumps(fields).encode() for fields in sent]
    noted = json.dumps(json.loads(mark(STATIONS[3], 100, 110)) | {"note": "Loop cut"}).encode()
    marks = [mark(STATIONS[1], 300, 305), mark(STATIONS[0], 590, 595), mark(STATIONS[0], 592, 595, "clear")]
    checkpointed = [*messages[:first], noted, mark(STATIONS[3], 700, 710, "genuine")]
    return checkpointed, [*messages[first:second], *withheld, *marks], messages[second:]


def run_and_record(
    release: Release, stretches: tuple[list[bytes], ...], send: Callable[[list[bytes]], object], keep: Callable
) -> None:
    """Run the release three times: to a clean stop, to a kill, and to a clean stop again.

    `keep` saves the state after the last two: one with a journal, and one with only a checkpoint.
    """
    for messages, ending in zip((*stretches[:2], []), ("", "killed", "stopped"), strict=True):
        with release:
            release.wait_until_ready()
            for start in range(0, len(messages), 300):
                send(messages[start : start + 300])
            if ending != "killed":
                release.stop()
        if ending:
            keep(ending)


def write_json(path: Path, value: object) -> None:
    path.write_bytes(gzip.compress(json.dumps(value).encode(), mtime=0))


def record_folders(release: Release, stretches: tuple[list[bytes], ...], out: Path) -> None:
    def keep(ending: str) -> None:
        with closing(sqlite3.connect(release.state / "partition-0.sqlite")) as database:
            database.execute("VACUUM INTO ?", (str(out / f"{ending}.sqlite"),))

    run_and_record(release, stretches, lambda batch: release.request("/counts", batch), keep)


def record_topics(release: Release, topics: Topics, stretches: tuple[list[bytes], ...], out: Path) -> None:
    def send(batch: list[bytes]) -> None:
        topics.send(batch)
        eventually(topics.is_consumed)

    def keep(ending: str) -> None:
        compacted = {key.decode(): value for key, value in topics.read("changelog")}
        compacted["head"] = compacted.pop("head")
        records = [[key, base64.b64encode(value).decode()] for key, value in compacted.items() if value]
        write_json(out / f"{ending}.json.gz", records)

    def published() -> dict[str, list]:
        return {name: [json.loads(value) for _, value in topics.read(name)] for name in ("estimates", "alarms")}

    run_and_record(release, stretches, send, keep)
    before, offset = published(), len(topics.sent[0])
    with release:
        status, marks = release.wait_until_ready().request("/marks")
        send(stretches[2])
    later = {name: records[len(before[name]) :] for name, records in published().items()}
    expected = before | (json.loads(marks) if status == 200 else {"marks": []})
    expected |= {"topic": topics.names["counts"], "offset": offset, "calendar": CALENDAR}
    expected |= {"checkpoint": time_text(START + CHECKPOINT * HOUR)}
    expected |= {"later": later | {"messages": [message.decode() for message in stretches[2]]}}
    write_json(out / "published.json.gz", expected)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("version")
    parser.add_argument("source", type=Path)
    args = parser.parse_args()
    out, stretches = FIXTURES / f"release-{args.version}", scenario(parts=args.version != "1.0.0")
    out.mkdir()
    with tempfile.TemporaryDirectory() as scratch, Broker() as broker:
        record_folders(Release(args.source, Path(scratch, "embedded"), {}), stretches, out)
        topics = Topics(broker.address)
        topics.names["counts"] = "fixture.counts"
        settings = {name: topics.settings[name] for name in KAFKA_SETTINGS}
        record_topics(Release(args.source, Path(scratch, "kafka"), settings), topics, stretches, out)
    print(f"Wrote {out}: {sum(path.stat().st_size for path in out.iterdir()):,} bytes")


if __name__ == "__main__":
    main()
