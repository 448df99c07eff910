"""Parts of hours and feeds, from the topic to the estimates."""

import json
import signal

import numpy as np

from countstream.streamer.cli.inputs import read_reported
from countstream.streamer.contract.counts import HOUR, WHOLE, Reported
from countstream.streamer.contract.stations import Stations
from countstream.streamer.demo.scenario import SCORE_TIME, load_scenario
from countstream.streamer.settings import Settings
from countstream.streamer.wire.outgoing import encode_counts, time_text
from tools.fuzz_messages import ROOT, SAMPLES
from tools.rig.process import Process
from tools.rig.topics import eventually
from tools.rig.traffic import Undisturbed, contents

SENT = load_scenario().sent  # real counts, with an outage and a stuck counter
HOURS = SENT[(SENT.key < 6) & (SENT.time < SCORE_TIME) & (SENT.count >= 0)]


def quarters(hours, seed=0):
    """In order of time, and one in twenty again a little later."""
    random = np.random.default_rng(seed)
    value = random.multinomial(hours.count, [0.25] * 4).ravel().astype(float)
    time = (hours.time[:, None] + 900 * np.arange(4)).ravel()
    minutes, covered = (np.full(len(time), each, np.uint8) for each in (15, WHOLE))
    rows = np.append(np.arange(len(time)), np.flatnonzero(random.random(len(time)) < 0.05))
    arrival = time[rows] + 2 * HOUR * (np.arange(len(rows)) >= len(time))
    parts = Reported(hours.keys, np.repeat(hours.key, 4), time, value, minutes, covered)
    return encode_counts(parts[rows[np.argsort(arrival, kind="stable")]])


def test_real_quarter_hours_through_kills_give_what_their_hours_give(topics, tmp_path, consume):
    first, second, third = np.array_split(np.array(quarters(HOURS), object), [5001, 13_003])
    process = Process(tmp_path, topics.settings | {"session_seconds": 3})
    with process:
        process.wait_until_ready()
        topics.send(first)
        eventually(topics.is_consumed)
        process.set_trap("sent", signal.SIGKILL)
        topics.send(second)
        assert process.wait() == -signal.SIGKILL
    with process:  # on its own disk, and killed again in the middle of an hour
        eventually(topics.is_consumed)
    consume(third, "empty disk")
    assert dict(topics.read("estimates")) == dict(Undisturbed.of(encode_counts(HOURS)).estimates)
    assert topics.read("rejected") == []


def test_a_feed_is_read_behind_a_registrys_header_and_among_tombstones(topics, consume):
    events = [None if line == b"null" else b"\0\0\0\0\x2a" + line for line in SAMPLES["debezium"].splitlines()]
    consume([*events, b"\0\0\0\0\x2a\x02a\x80\x90"], feed=str(ROOT / "config/feeds/debezium.toml"))
    latest = map(json.loads, dict(topics.read("estimates")).values())
    assert [(each["status"], each["observed"]) for each in latest] == [("observed", 70), ("imputed", None)]
    ((_, rejection),) = topics.read("rejected")
    assert "Avro or Protobuf" in json.loads(rejection)["reason"]


def test_keys_and_headers_are_read_alike_through_a_kill(topics, tmp_path, consume, caplog):
    mapping = tmp_path / "mqtt.toml"
    mapping.write_text(
        """station = "regexp_extract(_kafka.key, 'sites/(.+)')"\ncategory = "_kafka.headers.lane"\n"""
        """time = "t"\ncount = "n"\nwarning = "_kafka.headers.warning"\n"""
    )
    ours = encode_counts(HOURS[:360])

    def send(messages, **more):
        for count in map(json.loads, messages):
            value = json.dumps({"t": count["time"], "n": count["count"]}).encode()
            headers = {"lane": count.get("category", "all").encode(), "trace": b"\xff", "empty": None} | more
            topics.send([value], key=f"sites/{count['station']}".encode(), headers=headers)

    with Process(tmp_path, topics.settings | {"session_seconds": 3, "feed": str(mapping)}) as process:
        process.wait_until_ready()
        send(ours[:120])
        eventually(topics.is_consumed)
        process.set_trap("sent", signal.SIGKILL)
        send(ours[120:240])
        assert process.wait() == -signal.SIGKILL
    send(ours[240:], warning=b"the battery is low")
    consume([], "empty disk", feed=str(mapping))
    assert topics.read("estimates") == Undisturbed.of(ours).estimates
    assert topics.read("rejected") == []
    assert "the battery is low" in [getattr(record, "first_warning", None) for record in caplog.records]


def test_a_file_and_a_feed_of_the_same_quarters_agree(tmp_path):
    parts = [json.loads(text) for text in quarters(HOURS[(HOURS.key < 2) & (HOURS.time > SCORE_TIME - 600 * HOUR)])]
    lost = {time_text(SCORE_TIME - hours * HOUR + 900) for hours in (200, 230, 260)}
    parts = [part for part in parts if part["time"] not in lost]
    (tmp_path / "quarters.csv").write_text(
        "station,time,count\n" + "".join(f"{part['station']},{part['time']},{part['count']}\n" for part in parts)
    )
    as_sent, _ = read_reported([str(tmp_path / "quarters.csv")], Settings(), Stations())
    of_file, of_feed = (
        contents(Undisturbed.of(messages).engine)["estimates"]
        for messages in (encode_counts(as_sent), [json.dumps(part).encode() for part in parts])
    )
    assert sum(b'"method":"partial"' in estimate for estimate in of_file) == 6
    for one, other in zip(map(json.loads, of_file), map(json.loads, of_feed), strict=True):
        assert all(one[field] == other[field] for field in ("station", "time", "observed", "status", "method"))
        # A fill is revised only when it changes materially, and parts bring their news at other moments than hours.
        assert abs(one["value"] - other["value"]) <= 0.05 * (one["upper"] - one["lower"])
