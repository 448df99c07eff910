"""The daemon on the state folders and changelogs that the releases left. Never make those fixtures again."""

import asyncio
import base64
import gzip
import json
import shutil
from contextlib import contextmanager
from dataclasses import asdict

import pytest
from confluent_kafka import Producer

from countstream.streamer.contract.stations import Stations
from countstream.streamer.daemon import embedded
from countstream.streamer.settings import Settings
from countstream.streamer.store import read_engines
from countstream.streamer.wire.outgoing import time_text
from tests.streamer.store.releases import ENDINGS, FIXTURES, RELEASES, UNACKNOWLEDGED, Consumer
from tools.rig.traffic import contents, message

# These states' journals end with made-up counts that stay near 120 through an evening. The releases took them as valid,
# and they are now taken for a stuck counter's. So the next hour's forecasts are not the releases' 205 and 130.
STUCK = [f"2015-02-15T{hour}:00:00Z" for hour in range(18, 24)]
FORECASTS = {"format-1": [215.45, 114.19], "format-2": [215.48, 114.17]}


def unzipped(path):
    return json.loads(gzip.decompress(path.read_bytes()))


async def submit(folder, messages):
    async with embedded(Settings(state=folder), Stations()) as backend:
        await backend.submit(messages)


@contextmanager
def restored(topics, changelog, source):
    topics.names["counts"] = source["topic"]
    topics.create("counts")
    topics.send([b"already read"] * source["offset"])
    topics.create("changelog", config={"cleanup.policy": "compact"})
    producer = Producer({"bootstrap.servers": topics.address, "enable.idempotence": True})
    for key, value in unzipped(changelog):
        producer.produce(topics.names["changelog"], value and base64.b64decode(value), key)
    producer.flush()
    topics.flush()
    try:
        yield
    finally:
        topics.delete("counts")  # Every fixture has this one name for it.


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("release", RELEASES, ids=str)
def test_a_released_changelog_is_restored_whole_and_goes_on(release, ending, topics, consume, tmp_path):
    published, consumer = release.published, Consumer(release)
    with restored(topics, release.folder / f"{ending}.json.gz", published):
        consume(release.later_messages, "state", **published["calendar"])
    consumer.read(value for topic in ("estimates", "alarms") for _, value in topics.read(topic))
    consumer.assert_agrees_with(*read_engines(tmp_path / "state", Settings(), Stations()))
    consumer.assert_went_on_like_the_release()


@pytest.mark.parametrize("source", ["folder", "changelog"])
@pytest.mark.parametrize("folder", FORECASTS)
def test_a_released_state_with_six_weeks_of_counts_opens_and_goes_on(folder, source, tmp_path, request):
    """These changelogs are not compacted."""
    expected = unzipped(FIXTURES / folder / "expected.json.gz")
    stations = sorted({estimate["station"] for estimate in expected["estimates"]})
    next_hour = [message(station, 0, 120, expected["next_hour"]) for station in stations]
    if source == "folder":
        asyncio.run(submit(shutil.copytree(FIXTURES / folder / "state", tmp_path / "state"), next_hour))
    else:
        topics, consume = request.getfixturevalue("topics"), request.getfixturevalue("consume")
        with restored(topics, FIXTURES / folder / "changelog.json.gz", expected):
            consume(next_hour, "state")
    (engine,) = read_engines(tmp_path / "state", Settings(), Stations())

    found = {(e["station"], e["time"]): e for e in map(json.loads, contents(engine)["estimates"])}
    assert len(found) == len(expected["estimates"]) + len(next_hour)
    for old in expected["estimates"]:
        new = found[old["station"], old["time"]]
        assert (new["observed"], new["status"]) == (
            old["observed"],
            "replaced" if old["time"] in STUCK else old["status"],
        )
        assert new == old or new["revision"] > old["revision"]
        if old["time"] < time_text(expected["settled"]):
            assert new == (old if old["final"] else old | {"revision": new["revision"]})
        assert old["time"] in STUCK or (new["lower"] <= old["upper"] and old["lower"] <= new["upper"])
    alarms = {alarm.id: asdict(alarm) for alarm in engine.alarms()}
    closed = [alarm for alarm in expected["alarms"] if (alarm["end"] or expected["settled"]) < expected["settled"]]
    assert closed and all(alarm | UNACKNOWLEDGED == alarms[alarm["id"]] for alarm in closed)
    forecasts = [found[count["station"], count["time"]]["forecast"] for count in map(json.loads, next_hour)]
    assert forecasts == pytest.approx(FORECASTS[folder], rel=0.005)
