import json
import re
from pathlib import Path

import jmespath
import pytest

from countstream.streamer.contract.counts import HOUR, NO_COUNT, RUNNING_TOTAL, WHOLE, Mark, Reported
from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.stations import Stations
from countstream.streamer.parts.assembler import Zeros
from countstream.streamer.settings import Settings
from countstream.streamer.wire.expressions import ABSENT, Query
from countstream.streamer.wire.feed_decoder import MAX_ITEMS, Feed
from countstream.streamer.wire.framing import MAX_DOCUMENT_BYTES, split_messages
from countstream.streamer.wire.incoming import decode
from countstream.streamer.wire.kafka_records import PrintedRecord
from countstream.streamer.wire.mapping import built_in_feeds
from countstream.streamer.wire.message_files import preview
from tools.fuzz_messages import FEEDS, NOW, ROOT, SAMPLES, check, rows_of

TEN = 1_714_557_600  # 2024-05-01T10:00:00Z
ZURICH = Stations("Europe/Zurich")
OURS = b'{"station":"z","time":"2024-05-01T10:00:00Z","count":5}'
MODES = ("heavy", "car", "bike", "pedestrian")
HOURS = {  # by station, category and hour after ten
    "ngsi-v2": {("ring-1", "all", 0): 70},
    "ngsi-ld": {("urn:ring-1", "lorry", 0): 70},
    "sensorthings": {("812", "all", 0): 70},
    "eco-counter": {("1017", "bike/in", 0): 70},
    "telraam": {("9007", mode, 0): count for mode, count in zip(MODES, (1, 71, 8, 0), strict=True)}
    | {("9007", mode, 1): NO_COUNT for mode in MODES},
    "vivacity": {("44", "clockwise/car", 0): 70, ("44", "anti_clockwise/cyclist", 0): 2},
    "digitraffic": {("23001", "5054", 0): 70},
    "cloudevents": {("a", "bus", 0): 70},
    "kafka_connect": {("a", "all", 0): 70, ("a", "all", 1): NO_COUNT},
    "debezium": {("a", "all", 0): 70, ("a", "all", 1): NO_COUNT},
    "lorawan": {("gate", "in", 0): 70},
}


@pytest.fixture
def feed_of(tmp_path):
    def write(text):
        (tmp_path / "feed.toml").write_text(text)
        return Feed.named(str(tmp_path / "feed.toml"))

    return write


def read(feed, *documents):
    decoded = decode([json.dumps(document).encode() for document in documents], ZURICH, NOW, feed)
    return [row for item, _ in decoded.steps for row in rows_of(item)], list(decoded.refusals.values())


@pytest.mark.parametrize("name", FEEDS)
def test_a_feed_gives_the_hours_of_its_sample(name):
    decoded = decode(SAMPLES[name].splitlines(), ZURICH, NOW, FEEDS[name])
    assert decoded.refusals == {}
    hours, _ = preview(decoded.steps[0].input, ZURICH, Zeros())
    rows = rows_of(Reported.of(hours))
    assert {(*key, (at - TEN) / HOUR): n for key, at, n, _, covered in rows if covered == WHOLE} == HOURS[name]


@pytest.mark.parametrize("name", FEEDS)
def test_without_its_feed_a_message_gets_a_hint(name):
    (reason,) = decode(SAMPLES[name].splitlines()[:1], ZURICH, NOW).refusals.values()
    assert re.search(f"would fit (--feed (ngsi-ld or )?{name}( or ngsi-v2)?$|.*config/feeds/{name}.toml)", reason)


@pytest.mark.parametrize("name", FEEDS)
def test_our_own_messages_work_beside_a_feed_and_others_are_refused(name):
    mark = b'{"station":"z","mark":"faulty","start":"2024-05-01T10:00Z","end":"2024-05-01T11:00Z"}'
    decoded = decode([OURS, OURS[:-1] + b',"volts":12}', mark, b'{"battery":12}', b"7"], ZURICH, NOW, FEEDS[name])
    counts, marked = (step.input for step in decoded.steps)
    assert (counts.value.tolist(), type(marked), list(decoded.refusals)) == ([5, 5], Mark, [3, 4])


@pytest.mark.parametrize("name", FEEDS)
def test_the_fuzzer_finds_no_fault_in_a_sample_with_any_value_changed(name):
    sample = SAMPLES[name]
    for found in re.finditer(rb'(?<=":)("[^"]*"|[-\d.]+)', sample.splitlines()[0]):
        for value in (b"null", b"true", b'""', b"-1", b"1e308", b"9" * 400, b'[[1],{"a":2}]', b"{}"):
            check(sample[: found.start()] + value + sample[found.end() :], FEEDS[name])


def test_the_setting_and_the_manual_name_every_built_in_feed():
    for name in built_in_feeds():
        assert name in Settings.model_fields["feed"].description
        assert f"| `{name}` |" in (ROOT / "docs/feeds.md").read_text()


@pytest.mark.parametrize(
    ("keys", "fields", "row"),
    [
        ('time = "t"', {"t": TEN}, (TEN, 60, 0)),
        ('time = "t"', {"t": TEN * 10**9 + 5}, (TEN, 60, 0)),
        ('time = "t"', {"t": str(TEN * 1000)}, (TEN, 60, 0)),
        ('time = "t"', {"t": "2024-05-01 12:00"}, (TEN, 60, 0)),
        ('time = "t"\ntimezone = "UTC"', {"t": "2024-05-01 10:00"}, (TEN, 60, 0)),
        ('end = "t"\nminutes = 15', {"t": TEN + 40}, (TEN - 900, 60, 15)),
        ('time = "t"\nminutes = "m"', {"t": TEN, "m": "PT1H"}, (TEN, 60, 60)),
        ('time = "t"\nminutes = "m"', {"t": TEN, "m": "PT300S"}, (TEN, 60, 5)),
        ('time = "t"\nminutes = 5\nvalue = "rate"', {"t": TEN}, (TEN, 5, 5)),
        ('time = "t"\nvalue = "total"', {"t": TEN + 71.5}, (TEN + 71, 60, RUNNING_TOTAL)),
        ('time = "t"\nmissing = "bad"', {"t": TEN, "bad": True}, (TEN, NO_COUNT, 0)),
        ('time = "t"\nmissing = "bad"', {"t": TEN}, (TEN, 60, 0)),
    ],
)
def test_a_mapping_says_what_a_time_and_a_value_mean(feed_of, keys, fields, row):
    rows, reasons = read(feed_of(f'station = "s"\ncount = "n"\n{keys}'), {"s": 7, "n": 60} | fields)
    assert (rows, reasons) == ([(("7", "all"), *row, WHOLE)], [])


def test_a_mapping_may_give_our_own_fields_another_meaning(feed_of):
    feed = feed_of('station = "station"\nend = "time"\nminutes = 15\ncount = "count"')
    assert read(feed, json.loads(OURS))[0] == [(("z", "all"), TEN - 900, 5, 15, WHOLE)]


@pytest.mark.parametrize(
    ("query", "key", "headers"),
    [
        ("_kafka.key", b"pier", []),
        ("_kafka.key.payload.site", b'\0\0\0\0\7{"payload":{"site":"pier"}}', []),
        ("regexp_extract(_kafka.key, 'sites/([^/]+)')", b"town/sites/pier/up", []),
        ("_kafka.headers.site", None, [("site", b"quay"), ("site", b"pier"), ("trace", b"\xff"), ("none", None)]),
    ],
)
def test_a_mapping_sees_the_key_and_the_headers_of_its_own_record(feed_of, query, key, headers):
    feed = feed_of(f'station = "{query}"\ntime = "time"\ncount = "count"')
    values = [b'{"time":"2024-05-01T10:00:00Z","count":7}'] * 2 + [OURS]
    records = [PrintedRecord(None, [], values[0]), *(PrintedRecord(key, headers, value) for value in values[1:])]
    decoded = decode(values, ZURICH, NOW, feed, records)
    assert [(key.station, value) for key, _, value, *_ in rows_of(decoded.steps[0].input)] == [("pier", 7), ("z", 5)]
    assert list(decoded.refusals) == [0]


def test_the_key_is_not_among_the_entries_of_a_message(feed_of):
    feed = feed_of(
        'station = "_kafka.key"\ncategory = "lane.key"\ntime = "lane.value[0]"\ncount = "lane.value[1]"\n'
        '[each]\nlane = "entries(@)"'
    )
    record = PrintedRecord(b"pier", [], json.dumps({"north": [TEN, 7]}).encode())
    decoded = decode([record.value], ZURICH, NOW, feed, [record])
    assert (decoded.steps[0].input.keys, decoded.refusals) == ([("pier", "north")], {})


def test_a_mapping_may_add_a_category_to_our_own_fields_from_the_key(feed_of):
    feed = feed_of('station = "station"\ncategory = "_kafka.key"\ntime = "time"\ncount = "count"')
    assert decode([OURS], ZURICH, NOW, feed, [PrintedRecord(b"bus", [], OURS)]).steps[0].input.keys == [("z", "bus")]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"counts": None}, "count: the message has nothing at `period.counts`"),
        ({"timestamp": None}, "time: the message has nothing at `period.timestamp`"),
        ({"granularity": "P1D"}, "an interval of '1440' minutes does not divide an hour"),
        ({"counts": -1}, "count is negative"),
        ({"counts": True}, "count 'True' is not a number"),
        ({"timestamp": "2099-01-01T00:00Z"}, "in the future"),
    ],
)
def test_a_fault_is_named_and_costs_only_its_own_count(change, reason):
    (flow,) = json.loads(SAMPLES["eco-counter"])
    flow["data"][0] = {key: value for key, value in (flow["data"][0] | change).items() if value is not None}
    rows, (found,) = read(FEEDS["eco-counter"], flow)
    assert [value for _, _, value, *_ in rows] == [40]
    assert reason in found
    assert found.endswith("(items at fault: 1; counts taken from the message: 1)")


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (b" " * MAX_DOCUMENT_BYTES + b"{}", "larger than 4194304 bytes"),
        (b'{"a":' * 101 + b"0" + b"}" * 101, "nested more than 100 deep"),
        (b'{"a":"' + b"]" * 5000 + b'","b":' + b"[" * 5000 + b"]" * 5000 + b"}", "nested more than 100 deep"),
        (b'{"id":1,"sensorValues":[' + b"1," * MAX_ITEMS + b"1]}", "more than 200,000 items"),
    ],
    ids=["size", "depth", "depth behind a text", "items"],
)
def test_a_message_beyond_the_limits_is_refused(feed_of, message, reason):
    feed = feed_of('when = "x.y || `false`"\nstation = "s"\ntime = "t"\ncount = "x"\n[each]\nx = "sensorValues"')
    assert reason in decode([message], ZURICH, NOW, feed).refusals[0]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ('time = "t"', "station: it is missing"),
        ('station = "s"', "time: it is missing"),
        ('station = "s"\nend = "t"', "end: with no time, it needs minutes"),
        ('station = "s"\ntime = "t"\nminutes = 7', "minutes: an interval of '7' minutes"),
        ('station = "s"\ntime = "t"\nvalue = "sum"', "value: Invalid enum value 'sum'"),
        ('station = "s"\ntime = "t"\nvalue = "total"\nminutes = 5', "value: a running total has a time"),
        ('station = "s"\ntime = "t"\ntimezone = "Mars"', "timezone: "),
        ('station = "s"\ntiem = "t"', "unknown key 'tiem'; did you mean time?"),
        ('station = 5\ntime = "t"', "station: Expected `str`"),
        ('station = "a.["\ntime = "t"', "station: 'a.[' is not JMESPath"),
        ('station = ""\ntime = "t"', "station: '' is not JMESPath"),
        ('station = "__import__(\'os\')"\ntime = "t"', "station: there is no function __import__()"),
        ('station = "join(a)"\ntime = "t"', "station: join() takes 2 arguments, not 1"),
        (f'station = "{"(" * 499}a{")" * 499}"\ntime = "t"', "station: it is nested too deeply"),
        ('station = "s"\ntime = "t"\n[each]\nrow = "rows["', "each.row: 'rows[' is not JMESPath"),
        ('station = "s"\ntime = "t"\n[each]\nrow = "rows"\ncategory = "row.c"', "category: it stands below [each]"),
        ('station = "s"\ntime = "t"\n[each]\nrow = "rows"\nepoch = "local"', "epoch: it stands below [each]"),
        ('station = "s"\ntime = "t"\nformat = "avro"', "format: Invalid enum value 'avro'"),
        ('station = "regexp_extract(s, \'(\')"\ntime = "t"', "station: '(' is not a regular expression"),
        ("station = s", "is not valid TOML"),
    ],
    ids=lambda value: value[:40],
)
def test_a_faulty_mapping_is_refused_with_its_key(feed_of, text, reason):
    with pytest.raises(InputError, match=r"feed\.toml.*" + re.escape(reason)):
        feed_of(f'count = "n"\n{text}')


def test_an_unknown_feed_gets_the_nearest_name():
    with pytest.raises(InputError, match="did you mean telraam"):
        Feed.named("telram")


@pytest.mark.parametrize("text", ["a", "a.b", "a.b || b", "b || a || `1`", "[a, b.a]", "@", "a[0]", "a && b"])
def test_a_query_gives_what_the_library_gives(text):
    values = [None, 0, 0.0, False, "", "x", [], [3], {}, {"a": 0, "b": None}, {"b": {"a": 2}}]
    for scope in [{"a": a, "b": b} for a in values for b in values]:
        found, wanted = Query(text).evaluate(scope), jmespath.search(text, scope)
        assert found == wanted or (found is ABSENT and (wanted is None or None in wanted))


@pytest.mark.parametrize(
    ("text", "messages"),
    [
        (b'{"a":1}\r\n\r\n{"a":2}\r\n', [{"a": 1}, {"a": 2}]),
        (b'\xef\xbb\xbf[{"a":1},\n{"a":2}]', [{"a": 1}, {"a": 2}]),
        (b'[{"a":1}]\n[{"a":2}]', [[{"a": 1}], [{"a": 2}]]),
        (b'{\n "a": 1\n}\n{\n "a": 2\n}\n', [{"a": 1}, {"a": 2}]),
        (b'{"a":1} {"a":2}', [{"a": 1}, {"a": 2}]),
    ],
)
def test_messages_are_found_however_they_were_saved(text, messages):
    assert list(map(json.loads, split_messages(text))) == messages


def test_the_manuals_mappings_are_valid(feed_of):
    examples = re.findall(r"```toml\n(.*?)```", Path(ROOT, "docs/feeds.md").read_text(), re.DOTALL)
    assert examples
    assert all(map(feed_of, examples))
