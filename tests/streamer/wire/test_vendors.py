"""The less usual messages of each vendor, through the built-in feeds and the examples."""

import json
from base64 import b64encode

import pytest

from countstream.streamer.contract.counts import HOUR, NO_COUNT, WHOLE, Mark, Reported
from countstream.streamer.contract.stations import Stations
from countstream.streamer.parts.assembler import Zeros
from countstream.streamer.wire.feed_decoder import Feed
from countstream.streamer.wire.fields import time_text
from countstream.streamer.wire.incoming import decode
from countstream.streamer.wire.kafka_records import PrintedRecord
from countstream.streamer.wire.message_files import preview
from tools.fuzz_messages import FEEDS, NOW, ROOT, rows_of

TEN = 1_714_557_600  # 2024-05-01T10:00:00Z
ZURICH = Stations("Europe/Zurich")
SPAN = "2024-05-01T10:00:00Z/2024-05-01T11:00:00Z"
MODES = ("heavy", "car", "bike", "pedestrian")


def at(hour):
    return time_text(TEN + hour * HOUR)


def decoded(feed, *documents, key=None, headers=()):
    records = [PrintedRecord(key, headers, json.dumps(document).encode()) for document in documents]
    return decode([record.value for record in records], ZURICH, NOW, FEEDS.get(feed, feed), records)


def hours(feed, *documents, **record):
    """The whole hours, by station, category and hour after ten. Nothing may be rejected."""
    found = decoded(feed, *documents, **record)
    assert found.refusals == {}
    counts, _ = preview(Reported.joined([step.input for step in found.steps]), ZURICH, Zeros())
    rows = rows_of(Reported.of(counts))
    return {(*key, (time - TEN) / HOUR): count for key, time, count, _, covered in rows if covered == WHOLE}


def reason(feed, document, **record):
    found = decoded(feed, document, **record)
    assert found.steps == []
    return found.refusals[0]


@pytest.mark.parametrize(
    ("uptime", "modes", "night", "wanted"),
    [
        (0.99, [3, 80, 12, 7], 0, {"heavy": 3, "car": 80, "bike": 12, "pedestrian": 7}),
        (0.99, [1, 30, 4, 2], 55, dict.fromkeys(MODES, NO_COUNT) | {"night": 55}),
        (0.99, [0, 0, 0, 0], 41, dict.fromkeys(MODES, NO_COUNT) | {"night": 41}),
        (0.99, [0.0, 0.0, 0.0, 0.0], 0.0, dict.fromkeys(MODES, NO_COUNT) | {"night": 0}),
        (0.3, [0, 0, 0, 0], 41, dict.fromkeys([*MODES, "night"], NO_COUNT)),
        (0.75, [0, 0, 0, 0], 0, dict.fromkeys(MODES, 0)),
        (0, [0, 0, 0, 0], None, dict.fromkeys(MODES, NO_COUNT)),
    ],
    ids=["day", "dusk", "dark", "dark and empty", "dark and down", "first sensor by day", "first sensor by night"],
)
def test_telraams_dark_hours_have_no_modes(uptime, modes, night, wanted):
    hour = {"instance_id": -1, "segment_id": 5, "date": at(0), "interval": "hourly", "uptime": uptime, "night": night}
    found = hours("telraam", {"report": [hour | dict(zip(MODES, modes, strict=True))]})
    assert found == {("5", mode, 0): count for mode, count in wanted.items()}


@pytest.mark.parametrize(
    ("feed", "answer"),
    [
        ("sensorthings", {"@iot.count": 0, "value": []}),
        ("ngsi-v2", {"subscriptionId": "7", "data": []}),
        ("ngsi-ld", {"id": "urn:notification:7", "type": "Notification", "data": []}),
        ("digitraffic", {"stations": []}),
        ("digitraffic", {"id": 3, "sensorValues": []}),
        ("telraam", {"report": []}),
        ("eco-counter", [{"flowID": 3, "data": []}]),
        ("vivacity", {"3": []}),
    ],
)
def test_an_empty_answer_has_no_count_and_no_fault(feed, answer):
    found = decoded(feed, answer)
    assert (found.steps, found.refusals) == ([], {})


def test_a_page_that_is_not_the_last_is_read_with_a_warning():
    page = {"value": [{"phenomenonTime": SPAN, "result": 31, "Datastream": {"@iot.id": 4}}]}
    pages = [page | {"@iot.nextLink": "https://things.example/v1.1/Observations?$skip=1"}, page]
    assert hours("sensorthings", pages[0]) == {("4", "all", 0): 31}
    ((position, warning),) = decoded("sensorthings", *pages).warnings.items()
    assert position == 0 and "@iot.nextLink" in warning


def value(content, dataset=None):
    return {"type": "Property", "value": content} | ({"datasetId": dataset} if dataset else {})


@pytest.mark.parametrize("feed", ["ngsi-v2", "ngsi-ld"])
@pytest.mark.parametrize(
    ("attributes", "wanted"),
    [
        ({"intensity": value(None)}, {"all": NO_COUNT}),
        ({"intensity": value("urn:ngsi-ld:null")}, {"all": NO_COUNT}),
        ({"intensity": value(31), "vehicleType": value(None)}, {"all": 31}),
        ({"intensity": value(0), "dateObservedFrom": value(None), "dateObservedTo": value(None)}, {"all": 0}),
        ({"intensity": [value(31, "urn:van"), value(2, "urn:tram")]}, {"urn:van": 31, "urn:tram": 2}),
        ({"intensity": value(2, "urn:tram")}, {"urn:tram": 2}),
        ({"intensity": {"dataset": {"@none": 31, "urn:tram": 2}}}, {"all": 31, "urn:tram": 2}),
        ({"intensity": value(31), "occupancy": [value(0.1, "urn:a"), value(0.2, "urn:b")]}, {"all": 31}),
        ({"type": "ItemFlowObserved", "itemType": "people", "intensity": 31}, {"people": 31}),
        ({"itemType": value("ship"), "itemSubType": value("ferry"), "intensity": value(2)}, {"ship/ferry": 2}),
        ({"type": "CrowdFlowObserved", "peopleCount": 31, "peopleCountAway": 11}, {"all": 31}),
        ({"type": "CrowdFlowObserved", "peopleCount": value(0)}, {"all": 0}),
    ],
)
def test_an_ngsi_entity_is_read_in_every_representation(feed, attributes, wanted):
    entity = {"id": "pier", "type": "TrafficFlowObserved", "dateObserved": value(SPAN)} | attributes
    assert hours(feed, entity) == hours(feed, {"data": [entity]}) == {("pier", c, 0): n for c, n in wanted.items()}


def test_an_instance_of_a_count_has_the_time_of_its_own_dataset():
    times = [value(SPAN, "urn:van"), value(f"{at(1)}/{at(2)}", "urn:tram")]
    entity = {"id": "pier", "dateObserved": times, "intensity": [value(31, "urn:van"), value(2, "urn:tram")]}
    assert hours("ngsi-ld", entity) == {("pier", "urn:van", 0): 31, ("pier", "urn:tram", 1): 2}


def test_instances_that_cannot_be_told_apart_are_rejected():
    entity = {"id": "pier", "dateObserved": SPAN, "intensity": [value(31), value(2)]}
    assert "is not a number" in reason("ngsi-ld", entity)


def steps_of(found):
    return [item if isinstance(item, Mark) else rows_of(item) for item, _ in found.steps], found.refusals


@pytest.mark.parametrize(
    "data",
    [
        {"time": at(0), "count": 31},
        {"time": at(0), "count": 31, "minutes": 60, "covered_minutes": 20},
        {"time": at(0), "count": 31, "covered_minutes": 0},
        {"time": at(0), "count": 31, "covered_minutes": 61},
        {"time": "2024-05-01T10:07:09Z", "category": "in", "total": 0},
        {"time": at(0), "minutes": 15, "complete": True},
        {"mark": "genuine", "start": at(0), "end": at(3), "note": "a fair"},
    ],
    ids=lambda data: list(data)[-1],
)
def test_a_cloudevent_is_read_as_its_data_alone_would_be(data):
    event, named = {"specversion": "1.0", "id": "9", "source": "/pier", "time": at(5)}, data | {"station": "pier"}
    wanted = steps_of(decoded(None, named))
    assert any(wanted)
    for form in [
        {"data": named, "subject": "another"},
        {"data": data, "subject": "pier"},
        {"data_base64": b64encode(json.dumps(named).encode()).decode()},
    ]:
        assert steps_of(decoded("cloudevents", event | form)) == wanted
    binary = [("ce_specversion", b"1.0"), ("ce_subject", b"pier"), ("ce_time", at(5).encode())]
    assert steps_of(decoded("cloudevents", data, headers=binary)) == wanted


@pytest.mark.parametrize("encoded", ["not Base64", b64encode(b"\x02\x80").decode(), 7])
def test_data_base64_that_is_not_json_is_named(encoded):
    assert reason("cloudevents", {"specversion": "1.0", "data_base64": encoded}).startswith("data_base64")


def change(site="pier", volume=31, time=TEN * 10**6, columns=None):
    fields = [{"field": "after", "type": "struct", "fields": columns}] if columns else []
    row = {"site_id": site, "hour_start": time, "volume": volume, "token": "AQ=="}
    return {"schema": {"type": "struct", "fields": fields}, "payload": {"before": None, "after": row, "op": "c"}}


def decimal(column, scale):
    name = "org.apache.kafka.connect.data.Decimal"
    return {"field": column, "type": "bytes", "name": name, "parameters": {"scale": str(scale)}}


def base64_of(number, size):
    return b64encode(number.to_bytes(size, signed=True)).decode()


def test_debeziums_local_times_follow_the_stations_clock(tmp_path):
    example = (ROOT / "config/feeds/debezium.toml").read_text()
    (tmp_path / "local.toml").write_text(example.replace('epoch = "utc"', 'epoch = "local"'))
    feed, winter = Feed.named(str(tmp_path / "local.toml")), -120 * 24
    assert hours("debezium", change()) == hours(feed, change(time=at(0))) == {("pier", "all", 0): 31}
    assert hours(feed, change()) == {("pier", "all", -2): 31}
    assert hours(feed, change(time=(TEN + winter * HOUR) * 1000)) == {("pier", "all", winter - 1): 31}
    assert "2024-10-27T02:00:00 is ambiguous" in reason(feed, change(time=1_729_994_400_000))


def test_decimals_are_read_by_their_schema():
    columns = [decimal("site_id", 0), decimal("volume", 2)]
    assert hours("debezium", change(base64_of(40_001, 3), base64_of(3100, 2), columns=columns)) == {
        ("40001", "all", 0): 31
    }
    assert hours("debezium", change(volume={"scale": 1, "value": base64_of(310, 2)})) == {("pier", "all", 0): 31}
    assert "negative" in reason("debezium", change("AQ==", base64_of(-100, 1), columns=columns))
    row = {"schema": {"fields": columns}, "payload": {"site_id": 8, "hour_start": TEN, "volume": base64_of(200, 2)}}
    assert hours("kafka_connect", row) == {("8", "all", 0): 2}


def test_a_name_that_the_schema_calls_text_may_look_like_base64():
    columns = [{"field": "site_id", "type": "string"}]
    assert hours("debezium", change("AQ==", columns=columns)) == {("AQ==", "all", 0): 31}


@pytest.mark.parametrize("column", ["site", "volume"])
def test_a_decimal_with_no_schema_is_rejected_with_the_setting_that_mends_it(column):
    found = reason("debezium", change(**{column: base64_of(31, 1)}))
    assert "decimal.handling.mode" in found and "would fit" not in found


OBSERVATION = {"phenomenonTime": SPAN, "result": 31, "Datastream@iot.navigationLink": "Observations(1)/Datastream"}
SENSOR_VALUE = {"value": 31, "time": TEN + 4000, "start": TEN, "end": TEN + HOUR}


@pytest.mark.parametrize(
    ("feed", "key", "message", "wanted"),
    [
        ("sensorthings", b"v1.1/Datastreams(48)/Observations", OBSERVATION, {("48", "all", 0): 31}),
        ("sensorthings", b"v1.0/Datastreams('a-1')/Observations", OBSERVATION, {("a-1", "all", 0): 31}),
        ("sensorthings", b'{"city":1}', OBSERVATION | {"Datastream": {"@iot.id": 4}}, {("4", "all", 0): 31}),
        ("digitraffic", b"tms-v2/20002/5055", SENSOR_VALUE, {("20002", "5055", 0): 31}),
        ("digitraffic", b"tms-v2/20002/5122", SENSOR_VALUE, {}),
        ("digitraffic", b"tms-v2/status", {"updated": TEN}, {}),
    ],
)
def test_an_mqtt_message_has_its_station_from_the_records_key(feed, key, message, wanted):
    assert hours(feed, message, key=key) == wanted


@pytest.mark.parametrize("key", [None, b"city", b"\xff"])
@pytest.mark.parametrize(("feed", "message"), [("sensorthings", OBSERVATION), ("digitraffic", SENSOR_VALUE)])
def test_an_mqtt_message_without_its_topic_is_rejected(feed, message, key):
    assert "Kafka record's key" in reason(feed, message, key=key)


def test_stored_lorawan_readings_take_their_place():
    def uplink(hour, **payload):
        device = {"end_device_ids": {"device_id": "door"}, "received_at": at(hour)}
        return device | {"uplink_message": {"decoded_payload": payload}}

    history = [{"timestamp": TEN + HOUR, "line_1_total_in": 590}, {"timestamp": TEN + 2 * HOUR, "line_1_total_in": 597}]
    history.append({"timestamp": TEN + HOUR, "line_2_total_in": 1})
    live = uplink(0, line_1_total_in=500), uplink(3, line_1_total_in=620)
    assert hours("lorawan", *live) == {}
    assert hours("lorawan", *live, uplink(4, history=history)) == {
        ("door", "in", hour): count for hour, count in enumerate([90, 7, 23])
    }


@pytest.mark.parametrize(
    ("sides", "wanted"),
    [
        ({"clockwise": None, "anti_clockwise": None}, {}),
        ({"clockwise": None, "anti_clockwise": {"van": 4}}, {"anti_clockwise/van": 4}),
        ({"clockwise": {}, "anti_clockwise": {"van": 4}}, {"clockwise/van": 0, "anti_clockwise/van": 4}),
    ],
)
def test_a_direction_that_vivacity_gives_as_null_is_not_zero(sides, wanted):
    counted = {"clockwise": {"van": 9}, "anti_clockwise": {"van": 8}}
    buckets = [{"from": at(hour), "to": at(hour + 1)} | each for hour, each in enumerate([counted, sides, counted])]
    found = hours("vivacity", {"6": buckets})
    assert {category: count for (_, category, hour), count in found.items() if hour == 1} == wanted
    assert found["6", "clockwise/van", 2] == 9
