"""The daemon without Kafka."""

import asyncio
import json
import resource
import shutil
import time
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import pytest

from countstream.streamer.contract.counts import HOUR
from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.stations import Station, Stations
from countstream.streamer.daemon import embedded, partition
from countstream.streamer.settings import Settings
from countstream.streamer.store import read_engines
from countstream.streamer.store.file import StateFile
from countstream.streamer.store.folder import partition_path, read_calendar
from countstream.streamer.store.ledger import Ledger
from countstream.streamer.store.metadata import stored_places
from countstream.streamer.web.backend import UnavailableError
from tools.rig.process import Process, samples
from tools.rig.topics import PATIENCE_SECONDS
from tools.rig.traffic import Undisturbed, contents, mark, message, traffic

MESSAGES = traffic(["a", "b", "c"], 1200)


def running(folder, **settings):
    return embedded(Settings(state=folder, **settings), Stations())


def stored(folder):
    (engine,) = read_engines(folder, Settings(), Stations())
    return contents(engine)


def undisturbed(messages):
    return contents(Undisturbed.of(messages).engine)


async def metrics_once(backend, condition):
    async with asyncio.timeout(PATIENCE_SECONDS):
        while True:
            if condition(found := samples(backend.metrics())):
                return found
            await asyncio.sleep(0.05)


async def test_counts_are_on_disk_when_the_answer_comes_and_survive_a_restart(tmp_path):
    async with running(tmp_path) as backend:
        await backend.submit(MESSAGES[:2000])
        assert stored(tmp_path) == undisturbed(MESSAGES[:2000])
    async with running(tmp_path) as backend:
        await asyncio.gather(*(backend.submit(MESSAGES[at : at + 300]) for at in range(2000, len(MESSAGES), 300)))
        assert await backend.inspect(lambda _, engine: contents(engine)) == [undisturbed(MESSAGES)]
    with pytest.raises(UnavailableError, match="stopping"):
        await backend.submit(MESSAGES)


async def test_a_receipt_places_each_refusal(tmp_path):
    off_the_hour = message("a", 1, 5).replace(b":00:00Z", b":07:00Z")
    async with running(tmp_path) as backend:
        marks = [mark("nowhere", 0, 1)] * 40  # more than one commit takes
        receipt = await backend.submit([message("a", 0, 5), b"{", *marks, message("a", 0, 5), off_the_hour])
    assert [refusal.position for refusal in receipt.refusals] == [*range(1, 42), 43]
    assert (receipt.outcomes["accepted"], receipt.outcomes["duplicate"]) == (1, 1)


async def test_a_caller_who_hangs_up_does_not_cut_a_commit_short(tmp_path):
    async with running(tmp_path) as backend:
        abandoned = asyncio.create_task(backend.submit(MESSAGES[:2000]))
        await asyncio.sleep(0)
        abandoned.cancel()
        await backend.submit(MESSAGES[2000:])
    assert stored(tmp_path) == undisturbed(MESSAGES)


async def test_a_batch_that_fails_leaves_no_trace_and_the_daemon_goes_on(tmp_path, monkeypatch):
    async with running(tmp_path) as backend:
        await backend.submit(MESSAGES[:1000])
        with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
            patch.setattr(Ledger, "prepare_commit", lambda *_, **__: 1 / 0)
            await backend.submit(traffic(["ghost"], 100))
        await backend.submit(MESSAGES[1000:])
    assert stored(tmp_path) == undisturbed(MESSAGES)


async def test_new_settings_take_effect_only_after_the_journal_of_a_crash(tmp_path):
    async with running(tmp_path / "live", max_series=2) as backend:
        await backend.submit([message(station, 0, 5) for station in "abc"])
        await asyncio.to_thread(shutil.copytree, tmp_path / "live", tmp_path / "crashed")
    async with running(tmp_path / "crashed", max_series=3) as backend:
        await backend.submit([message(station, 0, 5) for station in "de"])
    (engine,) = read_engines(tmp_path / "crashed", Settings(), Stations())
    assert [key.station for key in engine.keys] == ["a", "b", "d"]


async def test_the_clock_closes_hours_of_a_live_feed_and_that_survives_a_crash(tmp_path, monkeypatch):
    this_hour = int(time.time()) // HOUR * HOUR
    clock = SimpleNamespace(time=lambda: this_hour + 600, monotonic=time.monotonic)
    monkeypatch.setattr(partition, "time", clock)
    async with running(tmp_path) as backend:
        await backend.submit([message("a", hour, 50 + hour % 7, this_hour) for hour in range(-400, 0)])
        clock.time = lambda: this_hour + 5 * HOUR + 600
        assert (await metrics_once(backend, lambda found: found["imputed_total"]))["imputed_total"] == 4
        (live,) = await backend.inspect(lambda _, engine: contents(engine))
        assert [json.loads(estimate)["status"] for estimate in live["estimates"][-5:]] == ["observed", *["imputed"] * 4]
        assert stored(tmp_path) == live


async def test_metrics_agree_with_the_estimates_and_cap_the_stations(tmp_path):
    messages = [*MESSAGES, message('we"ird\\ <b>', 1100, 5)]
    run = Undisturbed.of(messages)
    first = [estimate for estimate in (json.loads(value) for _, value in run.estimates) if estimate["revision"] == 0]
    scored = [estimate for estimate in first if estimate["status"] == "observed" and estimate["forecast"] is not None]
    async with running(tmp_path, metrics_stations=2) as backend:
        await backend.submit(messages)
        found = await metrics_once(backend, lambda found: found["series"] == 4)
    assert found["counts_total rejected"] == run.rejections > 0
    assert found["imputed_total"] == sum(estimate["status"] == "imputed" for estimate in first) > 0
    assert found["forecast_absolute_error_total"] == pytest.approx(
        sum(abs(e["observed"] - e["forecast"]) for e in scored)
    )
    assert 0 < found["forecasts_covered_total"] < found["forecasts_total"] == len(scored)
    assert sum(n for name, n in found.items() if name.startswith("open_alarms")) == len(run.engine.open_alarms())
    assert found["refit_seconds_count"] > 0
    assert 'station_count_age_seconds we"ird\\ <b>' in found
    assert sum(name.startswith("station_filled_ratio") for name in found) == found["stations_omitted"] == 2


async def test_the_state_of_a_kafka_daemon_is_not_run_without_kafka(tmp_path, consume):
    await asyncio.to_thread(consume, MESSAGES[:10], "a")
    with pytest.raises(InputError, match="add --kafka"):
        async with running(tmp_path / "a"):
            pass


def test_sigterm_stops_it_cleanly_and_a_second_process_is_refused(tmp_path):
    with Process(tmp_path) as process:
        assert process.wait_until_ready().request("/counts", MESSAGES)[0] == 200
        with Process(tmp_path) as second:
            assert second.wait() == 1
        assert f"is in use by process {process.popen.pid}" in process.log.read_text()
        assert process.stop() == 0
    assert all({"time", "level", "event"} <= event.keys() for event in process.events())
    assert process.events()[-1]["event"] == "stopped"
    assert stored(process.state) == undisturbed(MESSAGES)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="limits another process's files as only Linux can")
def test_a_disk_that_takes_no_more_gives_an_error_and_loses_nothing_acknowledged(tmp_path):
    with Process(tmp_path) as process:
        process.wait_until_ready()
        resource.prlimit(process.popen.pid, resource.RLIMIT_FSIZE, (200_000, 200_000))
        for acknowledged in range(0, len(MESSAGES), 50):
            if (status := process.request("/counts", MESSAGES[acknowledged : acknowledged + 50])[0]) != 200:
                break
        assert (status, process.wait()) == (503, 1)
    assert "free some space" in process.log.read_text().splitlines()[-1]
    assert acknowledged > 0
    assert stored(process.state) == undisturbed(MESSAGES[:acknowledged])


ZURICH = Stations("Europe/Zurich", "CH", {"b": Station("Chicago", "America/Chicago")})


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (Stations(), ZURICH),
        (Stations("UTC"), replace(ZURICH, timezone="UTC")),
        (Stations(holidays=""), replace(ZURICH, holidays=None)),
    ],
)
async def test_a_state_remembers_what_the_settings_leave_out_of_its_calendar(tmp_path, given, expected):
    async with embedded(Settings(state=tmp_path / "live"), ZURICH) as backend:
        await backend.submit(MESSAGES[:10])
        await asyncio.to_thread(shutil.copytree, tmp_path / "live", tmp_path / "crashed")
    for folder in (tmp_path / "live", tmp_path / "crashed"):
        async with embedded(Settings(state=folder), given) as backend:
            assert [backend.stations[station] for station in "ab"] == [expected[station] for station in "ab"]
            assert not (await backend.submit([message("a", 20, 5).replace(b"Z", b"")])).refusals
        assert read_calendar(folder, Stations()) == expected


async def test_a_place_is_kept_only_as_long_as_its_station(tmp_path):
    def placed(station, hour):
        return message(station, hour, 5)[:-1] + b', "place": {"name": "Bridge"}}'

    def places():
        with closing(StateFile(partition_path(tmp_path, 0), "reader")) as file:
            return list(stored_places(file))

    async with running(tmp_path, max_series=2, history_days=120) as backend:
        await backend.submit([placed(station, 0) for station in "abcdef"])
        assert places() == ["a", "b"] and backend.stations["c"].name is None
        await backend.submit([*(message("a", hour, 5 + hour % 9) for hour in range(1, 3200)), placed("c", 3199)])
        assert places() == ["a", "c"] and backend.stations["b"].name is None
        assert (backend.homes("b"), backend.homes("c")) == (set(), {0})
