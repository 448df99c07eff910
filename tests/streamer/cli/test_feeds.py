import shutil

import pytest

from countstream.streamer.cli.main import main
from tools.fuzz_messages import ROOT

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
