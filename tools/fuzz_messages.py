"""Fuzz the message decoder for a bounded time: `python -m tools.fuzz_messages --seconds 60` (needs the fuzz extra).

Whatever the bytes, and with any feed or none, each message must be read alike in a batch and alone, and a refusal must
have a reason. What is taken must lie within the limits, survive being encoded again, and give the same hours in one
batch as row by row.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

from countstream.streamer.contract.counts import (
    ALL_REPORTED,
    INTERVALS,
    RUNNING_TOTAL,
    UNSTATED,
    Acknowledgement,
    Mark,
    Reported,
)
from countstream.streamer.contract.limits import (
    EARLIEST_TIME,
    MAX_COUNT,
    MAX_FACTOR,
    MAX_FUTURE_SECONDS,
    MAX_MOVE_HOURS,
    MAX_NAME_CHARACTERS,
    MAX_TOTAL,
    MIN_FACTOR,
)
from countstream.streamer.contract.stations import Station, Stations
from countstream.streamer.parts.assembler import Assembler, Zeros
from countstream.streamer.wire.feed_decoder import Feed
from countstream.streamer.wire.incoming import decode
from countstream.streamer.wire.mapping import built_in_feeds
from countstream.streamer.wire.outgoing import Origin, encode_counts, encode_rejection

ROOT = Path(__file__).parents[1]
NOW = 1_750_000_000
STATIONS = Stations("Europe/Zurich", listed={"b": Station(timezone="Asia/Kolkata")})
SEEDS = (
    b'{"station":"a","time":"2024-05-01T10:00:00Z","count":412}',
    b'{"station":"b","category":"\\u00e9","time":"2024-10-27 02:00","count":"412.0"}',
    b'{"station":"a","time":"2024-03-31T02:00:00.000+05:30","count":null,"more":[{"a":1e3}]}',
    b'{"station":"a","mark":"faulty","start":"2024-05-01T10:00Z","end":"9999-12-31T23:00","note":"cut\\n"}',
    b'{"station":"a","mark":"scale","start":"2024-05-01T10:00Z","factor":1.5,"by":"Ada"}\n{"alarm":"5d41/1","by":"Bo"}',
    b'{"station":"a","mark":"move","start":"2024-05-01T10:00Z","end":null,"hours":-1}\n{"station":"a","mark":"erase"}',
    b'{"station":"a","time":"0001-01-01T00:00","count":4.5e300}\n{"station":"b","time":"2024-05-01T10:00","count":0}',
    b'{"station":"a","time":"2024-05-01T10:15Z","count":7,"minutes":15}\n{"station":"a","time":"2024-05-01T10:45Z",'
    b'"count":9}\n{"station":"a","time":"2024-05-01T10:30Z","minutes":15,"complete":true}',
    b'\0\0\0\0\1{"station":"a","time":"2024-05-01T10:07:09Z","total":65530}\n'
    b'{"station":"a","time":"2024-05-01T13:00:00.5Z","total":12}\nnull',
)
FEEDS = {name: Feed(mapping) for name, mapping in built_in_feeds().items()} | {
    path.stem: Feed.named(str(path)) for path in sorted(ROOT.glob("config/feeds/*.toml"))
}
SAMPLES = {name: (ROOT / "tests/streamer/wire/samples" / f"{name}.jsonl").read_bytes().strip() for name in FEEDS}
CHOICES = [None, *FEEDS]  # an input's first byte chooses the feed


def rows_of(reported: Reported) -> list[tuple]:
    columns = (column.tolist() for column in (reported.time, reported.value, reported.minutes, reported.covered))
    return list(zip([reported.keys[key] for key in reported.key], *columns, strict=True))


def outcomes(messages: list[bytes], feed: Feed | None) -> list[list[object]]:
    """Return for each message its mark or rows, and the reason for its rejection if there is one."""
    decoded = decode(messages, STATIONS, NOW, feed)
    found: list[list[object]] = [[] for _ in messages]
    for item, positions in decoded.steps:
        for position, outcome in zip(positions, rows_of(item) if isinstance(item, Reported) else [item], strict=True):
            found[position].append(outcome)
    for position, reason in decoded.refusals.items():
        found[position].append(reason)
    return found


def check(data: bytes, feed: Feed | None = None) -> None:
    messages = data.split(b"\n")
    for message, found in zip(messages, outcomes(messages, feed), strict=True):
        assert outcomes([message], feed) == [found]
        assert feed or len(found) == (message != b"null")
        for outcome in found:
            _check_outcome(message, outcome)
    for item, _ in decode(messages, STATIONS, NOW, feed).steps:
        if isinstance(item, Reported):
            rounded = [[(key, time, round(value), *rest)] for key, time, value, *rest in rows_of(item)]
            assert outcomes(encode_counts(item), None) == rounded
            assert _hours([item]) == _hours([item[row : row + 1] for row in range(len(item))])


def _check_outcome(message: bytes, outcome: object) -> None:
    if isinstance(outcome, str):
        rejection = encode_rejection(outcome, Origin("counts", 0, 0, message), message)
        assert json.loads(rejection.value)["reason"] == outcome != ""
    elif isinstance(outcome, Mark):
        assert outcome.verdict == "erase" or EARLIEST_TIME <= outcome.start < outcome.end
        assert MIN_FACTOR <= outcome.factor <= MAX_FACTOR if outcome.verdict == "scale" else outcome.factor is None
        assert 0 < abs(outcome.hours) <= MAX_MOVE_HOURS if outcome.verdict == "move" else outcome.hours is None
    elif isinstance(outcome, Acknowledgement):
        assert 0 < len(outcome.alarm) <= MAX_NAME_CHARACTERS
    else:
        key, time, value, minutes, _ = outcome
        assert all(0 < len(name) <= MAX_NAME_CHARACTERS for name in key)
        assert EARLIEST_TIME <= time <= NOW + MAX_FUTURE_SECONDS
        assert minutes in (UNSTATED, RUNNING_TOTAL, *INTERVALS)
        assert ALL_REPORTED <= value <= (MAX_TOTAL if minutes == RUNNING_TOTAL else MAX_COUNT)


def _hours(batches: list[Reported]) -> list[tuple]:
    assembler = Assembler(STATIONS, Zeros(), max_series=100, history_days=120)
    return [row for batch in batches for row in rows_of(Reported.of(assembler.take(batch).counts))]


def _check_chosen(data: bytes) -> None:
    if data:
        check(data[1:], FEEDS.get(CHOICES[data[0] % len(CHOICES)]))


def main() -> None:
    import atheris

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=60)
    seconds = parser.parse_args().seconds
    check(b"\n".join(SEEDS))  # compiles the kernels, which the fuzzer would take for a hang
    for name, module in list(sys.modules.items()):
        if name.startswith(("countstream.streamer.wire.", "countstream.streamer.parts.")):
            members = [*vars(module).values()]
            members += [method for kind in members if isinstance(kind, type) for method in vars(kind).values()]
            for member in members:
                if hasattr(member, "__code__") and member.__module__ == name:
                    atheris.instrument_func(member)
    corpus = Path(tempfile.mkdtemp(prefix="fuzz-messages-"))
    seeds = [b"\0" + seed for seed in SEEDS] + [bytes([CHOICES.index(name)]) + seed for name, seed in SAMPLES.items()]
    for number, seed in enumerate(seeds):
        (corpus / str(number)).write_bytes(seed)
    options = [f"-max_total_time={seconds}", "-max_len=10000", f"-artifact_prefix={corpus}/", "-verbosity=0"]
    atheris.Setup([sys.argv[0], str(corpus), *options, "-print_final_stats=1"], _check_chosen)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
