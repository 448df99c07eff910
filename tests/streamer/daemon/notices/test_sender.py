"""Whole daemons, with real Apprise."""

import asyncio
import hashlib
import json
from contextlib import closing
from types import SimpleNamespace

from countstream.streamer.cli.main import main
from countstream.streamer.contract.stations import Stations
from countstream.streamer.daemon import embedded
from countstream.streamer.daemon.notices import sender
from countstream.streamer.daemon.notices.sender import due, pause_seconds
from countstream.streamer.engine.alarms import manager
from countstream.streamer.settings import Settings
from countstream.streamer.store.file import StateFile
from countstream.streamer.store.folder import partition_path
from countstream.streamer.store.metadata import Notice, stored_notices
from tests.streamer.daemon.notices.inboxes import SECRET, Webhook
from tests.streamer.daemon.notices.live_feed import WEEK, counts, repair, with_dead_counter
from tools.rig.process import Process, samples
from tools.rig.topics import eventually

OPENED, OVER = "Critical: zeros at Q", "Over: zeros at Q"


def notices_in(folder):
    with closing(StateFile(partition_path(folder, 0), "original")) as file:
        return list(stored_notices(file).values())


def test_a_notice_waits_for_more_but_not_for_ever():
    first, second, third = (Notice(None, "opened", noted, noted) for noted in (0, 20, 45))
    assert (due([first], 29, 30), due([first], 30, 30)) == ([], [first])
    assert (due([first, second], 49, 30), due([first, second], 50, 30)) == ([], [first, second])
    assert due([first, second, third], 60, 30) == [first, second]


def test_the_pause_after_a_message_doubles_with_failures_up_to_ten_minutes():
    assert [pause_seconds(30, failures) for failures in (0, 1, 2, 3, 6, 10**6)] == [30, 30, 60, 120, 600, 600]
    assert pause_seconds(3600, 5) == 3600


async def test_alarms_that_were_open_before_notify_was_set_share_one_message(tmp_path, monkeypatch):
    monkeypatch.setattr(sender, "ANSWER_SECONDS", 0.05)
    async with embedded(Settings(state=tmp_path), Stations()) as daemon:
        await daemon.submit(counts("ABCDEPQ", range(-3 * WEEK, 1), {"P": range(-30, 1), "Q": range(-11, 1)}))
    with Webhook() as hook:
        hook.answering.clear()
        async with embedded(Settings(state=tmp_path, notify=[hook.address], notify_seconds=1), Stations()) as daemon:
            await asyncio.to_thread(eventually, lambda: samples(daemon.metrics())["notice_failures_total 1"] >= 2)
            hook.answering.set()
            await asyncio.to_thread(eventually, lambda: samples(daemon.metrics())["notices_total 1"])
    assert (hook.titles(1), hook.attempts) == (["2 alarms (2 critical): Q, P"], 1)
    assert [len(notice.up_to_date) for notice in notices_in(tmp_path)] == [1, 1]


async def test_an_upgrade_and_an_acknowledgement_make_no_notice_and_an_erasure_leaves_nothing(tmp_path, monkeypatch):
    def running(folder):
        return embedded(Settings(state=tmp_path / folder, notify=[hook.address], notify_seconds=3600), Stations())

    with Webhook() as hook:
        history, fault = with_dead_counter()[:-100], with_dead_counter()[-100:]
        async with running("old") as daemon:
            await daemon.submit(history)
        async with running("old") as daemon:
            await daemon.submit(fault)
            assert main(["backup", "--state", str(tmp_path / "old"), "--out", str(tmp_path / "killed")]) == 0
        (before,) = notices_in(tmp_path / "killed")

        # The new version gives its alarms other ids, so it cannot repeat the journal's output.
        monkeypatch.setattr(manager, "hashlib", SimpleNamespace(sha256=hashlib.sha512))
        async with running("killed") as daemon:
            ((alarm,),) = await daemon.inspect(lambda _, engine: engine.open_alarms())
            await daemon.submit([json.dumps({"alarm": alarm.id, "by": "depot"}).encode()])
        (after,) = notices_in(tmp_path / "killed")
        assert before.alarm.id != after.alarm.id == alarm.id
        assert (after.change, after.noted, after.alarm.acknowledged) == ("opened", before.noted, True)

        async with running("killed") as daemon:
            await daemon.submit([b'{"station": "Q", "mark": "erase"}'])
        assert notices_in(tmp_path / "killed") == []


def test_receivers_that_hang_or_fail_delay_neither_the_stream_nor_the_others_nor_the_stop(tmp_path):
    with Webhook() as hanging, Webhook(status=500) as failing, Webhook() as working:
        hanging.answering.clear()
        notify = " ".join(hook.address for hook in (hanging, failing, working))
        with Process(tmp_path, {"notify": notify, "notify_seconds": 1, "log_level": "debug"}) as daemon:
            assert daemon.wait_until_ready().request("/counts", with_dead_counter())[0] == 200
            assert working.titles(1) == [OPENED]
            assert working.taken[0]["message"].endswith(f"{daemon.url}/#station=Q")
            eventually(lambda: hanging.attempts and daemon.metrics()["notice_failures_total 2"])
            failing.status = 200
            assert failing.titles(1) == [OPENED]
            assert daemon.request("/counts", repair())[0] == 200
            assert working.titles(2) == failing.titles(2) == [OPENED, OVER]
            shown = daemon.request("/metrics")[1]
            assert daemon.stop() == 0
        assert (hanging.attempts, hanging.taken) == (1, [])
    complaints = [(event["receiver"], event["reason"]) for event in daemon.events() if event["level"] == "warning"]
    assert (2, "it answered with the status 500") in complaints
    assert SECRET.encode() not in shown + b"".join(file.read_bytes() for file in tmp_path.rglob("*") if file.is_file())


def test_what_is_pending_and_what_was_told_survive_kill_9_and_a_lost_disk_on_kafka(topics, host, tmp_path):
    def stored():
        records = dict(topics.read("changelog"))
        return [json.loads(value) for key, value in records.items() if b"notice/" in key and value]

    with Webhook() as working, Webhook(status=503) as failing:
        settings = {"notify": [working.address, failing.address], "notify_seconds": 1}
        variables = topics.settings | settings | {"notify": " ".join(settings["notify"]), "session_seconds": 4}
        with Process(tmp_path / "killed", variables) as daemon:
            daemon.wait_until_ready()
            topics.send(with_dead_counter())
            eventually(lambda: failing.attempts and [notice for notice in stored() if notice["up_to_date"]])
            daemon.kill()
            daemon.wipe()
        failing.status = 200
        with host("empty", **settings):
            assert failing.titles(1) == [OPENED]
            topics.send(repair())
            assert working.titles(2) == failing.titles(2) == [OPENED, OVER]
            eventually(lambda: not stored(), "the last notice to be deleted")
    assert not any(SECRET.encode() in key + (value or b"") for key, value in topics.read("changelog"))
