"""Marks and acknowledgements as messages."""

import json

import pytest

from countstream.streamer.contract.counts import OPEN_END, Acknowledgement, Mark, Reported
from countstream.streamer.contract.stations import Stations
from countstream.streamer.wire.feed_decoder import Feed
from countstream.streamer.wire.incoming import decode
from countstream.streamer.wire.kafka_records import PrintedRecord
from countstream.streamer.wire.outgoing import encode_mark
from tools.fuzz_messages import FEEDS

NOW = 1_750_000_000
TEN = 1_714_557_600
START, END = "2024-05-01T10:00:00Z", "2024-05-01T11:00:00Z"


def mark(kind, **fields):
    return json.dumps({"station": "a", "mark": kind, "start": START} | fields).encode()


def read(message, feed=None, records=()):
    decoded = decode([message], Stations(), NOW, feed, records)
    assert decoded.refusals == {}
    (step,) = decoded.steps
    return step.input


GIVEN = [
    (mark("scale", factor=1.5, by=" Ada "), Mark("a", None, TEN, OPEN_END, "scale", None, "Ada", NOW, 1.5)),
    (mark("move", hours="-1", end=END), Mark("a", None, TEN, TEN + 3600, "move", entered=NOW, hours=-1)),
    (mark("retired", end=None, category="up"), Mark("a", "up", TEN, OPEN_END, "retired", entered=NOW)),
    (mark("faulty", note="cut"), Mark("a", None, TEN, OPEN_END, "faulty", "cut", entered=NOW)),
    (b'{"station": "a", "mark": "erase"}', Mark("a", None, 0, OPEN_END, "erase", entered=NOW)),
    (b'{"alarm": "5d41/1", "by": "Bo", "note": "on Monday"}', Acknowledgement("5d41/1", "Bo", "on Monday")),
]


@pytest.mark.parametrize("feed", [None, *FEEDS])
def test_each_kind_is_read_beside_any_feed(feed):
    assert [read(message, FEEDS.get(feed)) for message, _ in GIVEN] == [item for _, item in GIVEN]


def test_a_listed_mark_can_be_sent_again():
    marks = [item for _, item in GIVEN[:4]]
    assert [read(encode_mark(item)) for item in marks] == marks


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        *((mark("scale", factor=factor), "factor must be from 0.01 to 100") for factor in (0, -1, 0.001, 101, 10**19)),
        *((mark("scale", factor=factor), "is not a number") for factor in ("NaN", "inf", True, [2], "1,5")),
        (mark("scale", factor=float("nan")), "JSON"),
        (mark("scale", factor=7).replace(b"7", b"1e999"), "factor cannot be read"),
        (mark("scale"), '"scale" needs the field factor'),
        (mark("move", hours=None), '"move" needs the field hours'),
        *((mark("move", hours=hours), "whole number from -168 to 168") for hours in (0, 0.5, 1.5, 169, -17520)),
        (mark("retired", factor=2, end=END), 'factor goes with the mark "scale"'),
        (mark("faulty", factor=2), 'factor goes with the mark "scale"'),
        (mark("scale", factor=2, hours=1), 'hours goes with the mark "move"'),
        (mark("erase"), "takes no start, end or category"),
        (mark("erase", start=None, end=END), "takes no start, end or category"),
        (mark("erase", start=None, category="up"), "takes no start, end or category"),
        (mark("retired", start=None), "missing required field `start`"),
        (mark("retired", end=""), "is not a time"),
        (mark("retired", by=7), "by is not text"),
        (mark("retired", by="x" * 101), "by is longer than 100"),
        (mark("retired", by="a\x1b[2J"), "by has a control character"),
        (b'{"alarm": 7}', "not an acknowledgement"),
        (b'{"alarm": " "}', "alarm is empty"),
        (b'{"alarm": "5d41", "by": ["Bo"]}', "is not text"),
        (b'{"alarm": "5d41", "note": "%b"}' % (b"x" * 501), "note is longer than 500"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_is_refused_with_its_reason(message, reason):
    decoded = decode([message], Stations(), NOW)
    assert (decoded.steps, decoded.failures) == ([], [])
    assert reason in decoded.refusals[0]


@pytest.mark.parametrize("field", ["by", "factor", "hours", "alarm", "entered", "open"])
@pytest.mark.parametrize("value", [b"0", b'{"id": 7}', b"1e999", b'"\\u001b"', b'"%b"' % (b"x" * 600)], ids=len)
def test_fields_that_release_1_1_0_ignored_spoil_none_of_its_messages(field, value):
    def having(message):
        return b'%b, "%b": %b}' % (message[:-1], field.encode(), value)

    assert read(having(mark("genuine", end=END))) == Mark("a", None, TEN, TEN + 3600, "genuine", entered=NOW)
    for amount in ("count", "total"):
        assert read(having(json.dumps({"station": "a", "time": START, amount: 5}).encode())).value.tolist() == [5]


def test_a_feeds_own_alarm_or_mark_is_not_taken_for_ours(tmp_path):
    (tmp_path / "feed.toml").write_text('when = "!volts"\nstation = "station"\ntime = "start"\ncount = "n"\n')
    feed = Feed.named(str(tmp_path / "feed.toml"))
    assert isinstance(read(mark("move", n=5, volts=None, alarm="door"), feed), Reported)
    passed_over = decode([b'{"station": "a", "alarm": "door", "volts": 3}'], Stations(), NOW, feed)
    assert (passed_over.steps, passed_over.refusals) == ([], {})
    assert read(mark("retired", ticket=7), feed).verdict == "retired"


@pytest.mark.parametrize(("timestamp", "entered"), [(TEN * 1000 + 999, TEN), (None, NOW), (-1, NOW), (2**62, NOW)])
def test_a_mark_is_entered_at_its_records_time_if_it_has_one(timestamp, entered):
    message = mark("retired")
    assert read(message, records=[PrintedRecord(b"a", [], message, timestamp)]).entered == entered


@pytest.mark.parametrize(("given", "entered"), [(START, TEN), ("2199-01-01T00:00:00Z", NOW), ("yesterday", NOW)])
def test_a_mark_that_is_sent_again_keeps_an_earlier_time_of_entry(given, entered):
    assert read(mark("retired", entered=given)).entered == entered
