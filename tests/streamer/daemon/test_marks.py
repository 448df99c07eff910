"""The marks that mend, acknowledgements and erasures, on a real broker.

schemas.json holds what `GET /schemas/NAME.json` answered in release 1.1.0.
"""

import json
from contextlib import ExitStack
from pathlib import Path

import polars as pl
import pytest
from jsonschema import Draft202012Validator

from countstream.streamer.cli.main import main
from countstream.streamer.contract.counts import Mark
from countstream.streamer.contract.stations import Stations
from countstream.streamer.readers import read_counts
from countstream.streamer.replay.marks import interleaved, read_marks
from countstream.streamer.settings import Settings
from countstream.streamer.settings.web import Address
from countstream.streamer.wire.outgoing import encode_counts, encode_mark, time_text
from tests.streamer.web import town
from tests.streamer.web.hosting import Site, hosted_site
from tools.broker import HOST, free_port
from tools.rig.admin import end_sessions
from tools.rig.process import Process
from tools.rig.topics import eventually
from tools.rig.traffic import START, message, traffic

RELEASED_SCHEMAS = json.loads((Path(__file__).parent / "fixtures/release-1.1.0/schemas.json").read_text())
STATIONS = ["scaled", "moved", "retired", town.SILENT]
MARKS = f"""station,mark,start,end,factor,hours,by,note,alarm
scaled,scale,{town.time_of(500)},,1.25,,Ada,Manual count,
moved,move,{town.time_of(300)},{town.time_of(700)},,-1,Bo,,
retired,retired,{town.time_of(600)},,,,,,
typo,erase,,,,,,,
"""
ORDER = ["station", "category", "time"]


def as_message(**fields):
    return json.dumps(fields).encode()


def erase(station):
    return as_message(station=station, mark="erase")


def compacted(records):
    return {key: json.loads(value) for key, value in dict(records).items() if value is not None}


def replayed(folder, table):
    """Give the rows of a replay's table as messages would have them."""
    frame = pl.read_parquet(folder / f"{table}.parquet")
    return frame.with_columns(pl.col(pl.Datetime).dt.strftime("%Y-%m-%dT%H:%M:%SZ")).to_dicts()


def beyond_release(name, messages):
    """Give the fields and values that the schema of release 1.1.0 does not allow."""
    validator = Draft202012Validator(RELEASED_SCHEMAS[name])
    return {(error.json_path, str(error.instance)) for each in messages for error in validator.iter_errors(each)}


@pytest.fixture
def replay(tmp_path):
    """Replay the town with MARKS, and an acknowledgement. Gives the same input as messages, but for the erasure."""
    counts = town.counts(series=[(station, "all") for station in STATIONS])
    counts = [count for count in counts if count["station"] != "retired" or count["time"] < town.time_of(600)]
    pl.DataFrame(counts).write_csv(path := tmp_path / "counts.csv")
    (marks := tmp_path / "marks.csv").write_text(MARKS)
    command = ["replay", str(path), "--marks", str(marks), "--out", str(tmp_path), "--format", "parquet"]
    assert main(command) == 0
    (silence,) = (alarm["id"] for alarm in replayed(tmp_path, "alarms") if alarm["kind"] == "silent")
    marks.write_text(f"{MARKS},,,,,,Cy,On Monday,{silence}\n")
    assert main(command) == 0
    items = interleaved(read_counts([str(path)], Settings(), Stations()), read_marks(marks, Stations(), None).marks)
    messages = [
        each for item in items for each in ([encode_mark(item)] if isinstance(item, Mark) else encode_counts(item))
    ]
    return [*messages, as_message(alarm=silence, by="Cy", note="On Monday")]


def test_all_survives_a_kill_and_a_lost_disk_and_agrees_with_a_replay_and_with_release_1_1_0(topics, replay, tmp_path):
    stray = as_message(station="typo", time=town.time_of(390), count=7)
    with Process(tmp_path / "daemon", topics.settings | {"session_seconds": 200}) as process:

        def consume(messages):
            process.wait_until_ready()
            topics.send(messages)
            eventually(topics.is_consumed)
            return Site(Address.parse(process.url.removeprefix("http://")))

        def crash(*, loses_disk):
            process.kill()
            if loses_disk:
                process.wipe()
            end_sessions(topics.address, topics.group)
            process.start()

        marks = consume([*replay[:1600], stray]).every("/marks")
        crash(loses_disk=False)
        consume([erase("typo"), *replay[1600:]])
        crash(loses_disk=True)
        site = consume([])

        estimates, alarms = site.every("/estimates"), site.every("/alarms")
        assert estimates == sorted(replayed(tmp_path, "estimates"), key=lambda row: [row[name] for name in ORDER])
        assert {alarm["id"]: alarm for alarm in alarms} == {row["id"]: row for row in replayed(tmp_path, "alarms")}
        assert [(a["end"], a["acknowledged_by"]) for a in alarms if a["acknowledged"]] == [(None, "Cy")]
        assert site.every("/marks") == marks
        assert [(mark["by"], mark["open"]) for mark in marks] == [("Bo", False), (None, True), ("Ada", True)]
        consume([as_message(station="scaled", time=town.time_of(town.HOURS), count=80)])
        assert site.every("/estimates", station="scaled", start=town.time_of(town.HOURS))[0]["value"] == 100
        assert topics.audit() == []
        published = topics.read("estimates"), topics.read("alarms")
        assert site.post("/marks", {"station": "moved", "mark": "faulty", "start": town.time_of(0)}).status == 202
        marks = eventually(lambda: [mark for mark in site.every("/marks") if mark["mark"] == "faulty"]) + marks

    assert (b"typo/all/" + town.time_of(390).encode(), None) in published[0]
    # Only the new values of two fields are beyond the released schemas, which listed the values that there were.
    assert beyond_release("alarm", [*alarms, *compacted(published[1]).values()]) == set()
    assert beyond_release("mark", marks) == {("$.mark", kind) for kind in ("scale", "move", "retired")}
    new_methods = beyond_release("estimate", compacted(published[0]).values())
    assert {("$.method", "scaled"), ("$.method", "moved")} <= new_methods
    assert new_methods <= {("$.method", method) for method in ("scaled", "moved", "withdrawn")}


def test_an_erasure_leaves_only_what_came_after_it_in_the_same_commit(topics, host):
    def placed(hour, name):
        return message("a/1", hour, 50)[:-1] + b', "place": {"name": "%b"}}' % name

    def refused(station, minute):
        return as_message(station=station, mark="faulty", start=time_text(START + 60 * minute), category="none")

    settings = {"forecast_hours": 24, "full_model": "glm"}
    history = traffic(["a/1", "a"], 24 * 31)
    with host("first", **settings) as hosted:
        hosted.wait_until_ready()
        topics.send([*history, placed(744, b"Old"), refused("a/1", 1), refused("a", 2)])
        eventually(lambda: len(topics.read("fits")) == 2 and topics.is_consumed())
    before = {topic: compacted(topics.read(topic)) for topic in ("estimates", "alarms", "forecasts", "fits")}
    assert all(any(entry["station"] == "a/1" for entry in entries.values()) for entries in before.values())

    topics.send([placed(745, b"Older"), refused("a/1", 3), erase("a/1"), message("a/1", 744, 9), refused("a/1", 4)])
    topics.flush()
    with host("second", **settings):
        eventually(topics.is_consumed)
    after = {topic: compacted(topics.read(topic)) for topic in before}
    left = {topic: [e for e in entries.values() if e["station"] == "a/1"] for topic, entries in after.items()}
    assert [hour["observed"] for hour in left.pop("estimates")] == [9]
    assert left == {"alarms": [], "forecasts": [], "fits": []}
    assert all(key in after[topic] for topic in before for key, e in before[topic].items() if e["station"] == "a")
    assert topics.audit() == []

    with host("third", **settings) as hosted, hosted_site(hosted.wait_until_ready()) as site:
        assert [station["name"] for station in site.every("/stations")] == [None, None]
        assert hosted.run(hosted.daemon.full_fits("a/1")) == []
        listed = [entry for entry in site.every("/rejections") if entry["category"] == "none"]
        assert [(entry["station"], entry["time"][14:16]) for entry in listed] == [("a/1", "04"), ("a", "02")]
        eventually(lambda: b'[0,"a/1"]' in compacted(topics.read("stations")))
        assert site.post("/marks", erase("a/1")).status == 202
        eventually(lambda: list(compacted(topics.read("stations"))) == [b'[0,"a"]'])
        assert [name for name in hosted.metrics() if name.startswith("station_filled")] == ["station_filled_ratio a"]


def test_an_acknowledgement_reaches_its_alarms_partition_from_any_process(topics, host):
    def dying(prefix):
        counts = town.counts(range(3 * 168), [(f"{prefix}{number}", "all") for number in range(6)])
        return [
            as_message(**count | {"count": count["count"] * (count["time"] < town.time_of(490))}) for count in counts
        ]

    topics.create("counts", 2)
    for partition, prefix in enumerate("ab"):
        topics.send(dying(prefix), partition)
    with ExitStack() as stack:
        sites, daemons = {}, []
        for name in ("first", "second"):
            port = free_port()
            daemons.append(stack.enter_context(host(name, advertise=f"{HOST}:{port}")))
            sites[daemons[-1]] = stack.enter_context(hosted_site(daemons[-1], port))
        eventually(lambda: all(len(d.ask("partitions").owned) == len(d.ask("peers")) == 1 for d in daemons))
        eventually(topics.is_consumed)
        here = next(sites[daemon] for daemon in daemons if daemon.ask("partitions").owned == [0])

        def network_alarms():
            return {alarm["id"]: alarm for alarm in here.every("/alarms", kind="network", open="true", scope="all")}

        own, others = sorted(network_alarms(), key=lambda alarm: alarm.endswith("/1"))
        for unknown in ("5d41", f"{own}/1"):
            assert here.post("/acknowledgements", {"alarm": unknown}).status == 422
        answer = here.post("/acknowledgements", [{"alarm": "5d41"}, {"alarm": others, "by": "Ada"}])
        assert (answer.status, [refusal["position"] for refusal in answer.json["rejected"]]) == (202, [0])
        eventually(lambda: network_alarms()[others]["acknowledged_by"] == "Ada")
        assert compacted(topics.read("alarms"))[others.encode()]["acknowledged"]
        assert not network_alarms()[own]["acknowledged"]

        topics.send([as_message(alarm=others)], 0)
        ((_, rejection),) = eventually(lambda: topics.read("rejected"))
        assert beyond_release("rejection", [json.loads(rejection)]) == set()
        assert here.every("/rejections", scope="all") == []
