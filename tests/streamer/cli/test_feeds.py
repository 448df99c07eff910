import json
import shutil

import numpy as np
import pytest

from countstream.streamer.cli.main import main
from countstream.streamer.contract.counts import HOUR
from countstream.streamer.contract.results import STATUSES
from countstream.streamer.contract.stations import Stations
from countstream.streamer.settings import Settings
from countstream.streamer.store import read_engines
from countstream.streamer.wire.outgoing import time_text
from tools.fuzz_messages import ROOT
from tools.rig.traffic import START

SAMPLES = ROOT / "tests/streamer/wire/samples"


def test_read_prints_whole_hours_and_explains_the_rest(tmp_path, capfd):
    messages = tmp_path / "messages.jsonl"
    messages.write_bytes((SAMPLES / "lorawan.jsonl").read_bytes() + b'{"received_at": "2024-05-01T11:10:00Z"}\n')
    assert main(["read", str(messages), "--feed", str(ROOT / "config/feeds/lorawan.toml")]) == 0
    out, err = capfd.readouterr()
    assert out == "station,category,time,count\ngate,in,2024-05-01T10:00:00Z,70\n"
    assert "message 5: station: the message has nothing at `end_device_ids.device_id`" in err
    assert "station gate, category in, 2024-05-01T09:50:00Z, running total: 900" in err
    assert "2024-05-01T09:00:00Z: 10 in 10 minutes" in err


def test_read_with_the_wrong_feed_names_the_right_one(capfd):
    assert main(["read", str(SAMPLES / "telraam.jsonl"), "--feed", "digitraffic"]) == 2
    assert "it would fit --feed telraam" in capfd.readouterr().err


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.encode("utf-8-sig"),
        lambda text: b"".join(b"\0\0\0\0\n" + line.encode() for line in text.splitlines(keepends=True)),
        lambda text: "\n".join(json.dumps(json.loads(line), indent=2) for line in text.splitlines()).encode(),
        lambda _: b"station,time,count\n812,2024-05-01T10:00:00Z,70\n",
    ],
    ids=["PowerShell", "Notepad", "a registry's topic", "jq", "a table"],
)
def test_messages_are_read_as_they_were_saved(tmp_path, capfd, save):
    (tmp_path / "saved").write_bytes(save((SAMPLES / "sensorthings.jsonl").read_text()))
    assert main(["read", str(tmp_path / "saved"), "--feed", "sensorthings"]) == 0
    assert capfd.readouterr().out == "station,category,time,count\n812,all,2024-05-01T10:00:00Z,70\n"


def test_a_settings_file_finds_its_mapping_beside_it(tmp_path, capfd):
    shutil.copy(ROOT / "config/feeds/debezium.toml", tmp_path / "mine.toml")
    (tmp_path / "settings.toml").write_text('feed = "mine.toml"')
    assert main(["read", str(SAMPLES / "debezium.jsonl"), "--config", str(tmp_path / "settings.toml")]) == 0
    assert "a,all,2024-05-01T10:00:00Z,70" in capfd.readouterr().out


@pytest.mark.parametrize("command", [["serve"], ["send", "-", "--url", "http://127.0.0.1:1"], ["bootstrap", "-"]])
def test_a_faulty_mapping_stops_the_start(tmp_path, capfd, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("countstream.streamer.daemon.logs.start_logging", lambda _: None)
    (tmp_path / "mine.toml").write_text('station = "s"\ntime = "t"\ncount = "n["')
    assert main([*command, "--feed", "mine.toml"]) == 2
    assert "mine.toml: count: 'n[' is not JMESPath" in capfd.readouterr().err
    assert not (tmp_path / "state").exists()


def test_bootstrap_takes_a_feed_and_marks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    times = [time_text(START + 1800 * half) for half in range(400)]
    events = (
        {"data": {"station": "a", "time": time, "minutes": 30, "count": 40 + at % 7}} for at, time in enumerate(times)
    )
    (tmp_path / "events.jsonl").write_text("\n".join(map(json.dumps, events)))
    (tmp_path / "marks.csv").write_text(f"station,mark,start,end,note\na,faulty,{times[380]},{times[384]},loop cut\n")
    assert main(["bootstrap", "events.jsonl", "--feed", "cloudevents", "--marks", "marks.csv"]) == 0
    (engine,) = read_engines(tmp_path / "state", Settings(), Stations())
    estimates = engine.estimates(0, START, START + 200 * HOUR)
    assert estimates["observed"].tolist() == [80 + 2 * hour % 7 + (2 * hour + 1) % 7 for hour in range(200)]
    assert np.flatnonzero(estimates["status"] == STATUSES.index("replaced")).tolist() == [190, 191]
    assert [mark.note for mark in engine.marks("a")] == ["loop cut"]
