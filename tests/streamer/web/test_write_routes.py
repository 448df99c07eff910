import gzip
import json
import socket
from contextlib import ExitStack

import pytest

from countstream.streamer.contract.counts import HOUR
from countstream.streamer.web.server import MAX_REQUESTS_AT_ONCE
from countstream.streamer.web.write_routes import MAX_BODY_BYTES, MAX_MESSAGES
from countstream.streamer.wire.outgoing import time_text
from tests.streamer.web import town
from tools.rig.topics import eventually
from tools.rig.traffic import START

COUNTS = town.counts(range(3), [(town.STUCK, "all")])
LINES = [json.dumps(count, ensure_ascii=False) for count in COUNTS]
AS_CURL_SENDS = {"Content-Type": "application/x-www-form-urlencoded"}


@pytest.fixture
def site(host):
    return host.serve(host.daemon())


@pytest.mark.parametrize(
    ("body", "sent"),
    [
        pytest.param(json.dumps(COUNTS[0], indent=2), 1, id="one object"),
        pytest.param(json.dumps(COUNTS, indent=2), 3, id="an array"),
        pytest.param("\ufeff" + "\r\n\r\n".join(LINES) + "\r\n", 3, id="JSON Lines from Windows"),
        pytest.param("".join(LINES), 3, id="JSON Lines through curl -d"),
    ],
)
def test_counts_arrive_in_any_form(site, body, sent):
    answer = site.post("/counts", body.encode(), AS_CURL_SENDS)
    assert (answer.status, answer.json["received"], answer.json["rejected"]) == (200, sent, [])
    assert [hour["observed"] for hour in site.every("/estimates")] == [count["count"] for count in COUNTS[:sent]]


def test_a_bad_message_is_named_and_holds_back_no_other(site):
    answer = site.post(
        "/counts", "\n".join([LINES[0], "{oops", json.dumps(COUNTS[2] | {"count": -1}), LINES[1]]).encode()
    )
    assert answer.status == 200
    assert [refusal["position"] for refusal in answer.json["rejected"]] == [1, 2]
    assert "negative" in answer.json["rejected"][1]["reason"]
    assert len(site.every("/estimates")) == 2


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        (b" ", 400, "empty"),
        (b"[{}", 400, "not a JSON array"),
        (b"[" * 100_000, 400, "nested too deeply"),
        (b'{"a":' * 100_000, 422, "larger than"),
        (b"\xff\xfe", 422, "malformed"),
        (b"{}\n" * (MAX_MESSAGES + 1), 413, "messages"),
        (b"{}" * (MAX_MESSAGES + 1), 413, "messages"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_body_with_nothing_good_in_it_is_an_error(site, body, status, words):
    answer = site.post("/counts", body)
    assert answer.status == status
    assert words in answer.json["error"]


@pytest.mark.parametrize(("intensities", "status"), [((7, -1), 200), ((-1, -1), 422)])
def test_a_feeds_message_is_an_error_only_if_none_of_its_counts_was_taken(host, intensities, status):
    hour = {"type": "TrafficFlowObserved", "dateObserved": f"{town.time_of(0)}/{town.time_of(1)}"}
    entities = [hour | {"id": f"lane {lane}", "intensity": count} for lane, count in enumerate(intensities)]
    answer = host.serve(host.daemon(feed="ngsi-v2")).post("/counts", {"subscriptionId": "1", "data": entities})
    assert (answer.status, len(answer.json["rejected"])) == (status, 1)


def test_an_oversized_body_is_refused_before_it_is_sent(site):
    assert site.ask("POST", "/counts", headers={"Content-Length": str(MAX_BODY_BYTES + 1)}).status == 413


def test_a_compressed_body_is_measured_unpacked(site):
    packed = {"Content-Encoding": "gzip"}
    assert site.post("/counts", gzip.compress(LINES[0].encode()), packed).status == 200
    assert site.post("/counts", gzip.compress(b" " * (MAX_BODY_BYTES + 1)), packed).status == 413


def test_requests_beyond_the_limit_are_refused_while_the_probes_still_answer(site):
    with ExitStack() as stack:
        for _ in range(MAX_REQUESTS_AT_ONCE):
            stalled = stack.enter_context(socket.create_connection(site.address))
            stalled.sendall(b"POST /counts HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue\r\n")
            stalled.sendall(b"Content-Length: 10\r\n\r\n")
            assert b"100 Continue" in stalled.recv(100)
        answer = site.get("/stations")
        assert (answer.status, answer.headers["Retry-After"]) == (429, "1")
        assert site.get("/healthz").status == 200
    eventually(lambda: site.get("/stations").status == 200)


def test_a_mark_revises_its_hours_and_can_be_withdrawn(host):
    site = host.serve(host.daemon(town.counts()))
    first = town.HOURS - 20
    mark = {"station": town.TUNNEL, "category": "north", "start": town.time_of(first), "end": town.time_of(first + 4)}

    def replaced():
        hours = site.every("/estimates", station=town.TUNNEL)
        return [(hour["category"], hour["time"]) for hour in hours if hour["status"] == "replaced"]

    assert site.post("/marks", mark | {"mark": "faulty"}).status == 200
    assert replaced() == [("north", town.time_of(hour)) for hour in range(first, first + 4)]
    assert site.post("/marks", mark | {"mark": "clear"}).status == 200
    assert replaced() == []


def test_a_count_is_not_taken_for_a_mark(site):
    answer = site.post("/marks", COUNTS[0])
    assert (answer.status, site.every("/stations")) == (422, [])
    assert "/counts" in answer.json["error"]


def test_a_receipt_counts_only_its_own_messages_and_later_rejections_are_listed(site):
    def sent(station, hour, **fields):
        return {"station": station, "time": time_text(START + hour * HOUR), **(fields or {"count": 5})}

    def outcomes(*messages):
        return {name: rows for name, rows in site.post("/counts", messages).json["outcomes"].items() if rows}

    assert outcomes(sent("a", 0), sent("a", 9000), sent("b", 0, total=0)) == {"accepted": 2, "held": 1}
    assert outcomes(sent("a", 20_000), sent("a", 1)) == {"accepted": 1, "held": 1}
    assert site.every("/rejections") == []
    assert outcomes(sent("a", 2), sent("a", 3), sent("b", 3, total=300)) == {"accepted": 3}
    listed = site.every("/rejections", limit=1)
    assert [(each["station"], each["time"], each["count"]) for each in listed] == [
        ("a", sent("a", hour)["time"], 5) for hour in (20_000, 9000)
    ]
    assert "check the counter's clock" in listed[0]["reason"]
    assert (site.every("/rejections", station="a"), site.every("/rejections", station="nowhere")) == (listed, [])
