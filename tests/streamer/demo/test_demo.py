import os
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from countstream.streamer.cli.main import main
from countstream.streamer.contract.counts import HOUR
from countstream.streamer.demo import scenario
from countstream.streamer.demo.scenario import FAULTS, PLAY_TIME, load_scenario
from countstream.streamer.settings.web import Address
from tests.streamer.daemon.test_portability import WITHOUT_UNIX
from tests.streamer.web.hosting import Site
from tools.rig.topics import eventually

OUTAGE, STUCK = FAULTS


def test_the_extract_is_small_and_its_nights_are_quiet():
    folder = Path(scenario.__file__).with_name("auckland")
    assert sum(path.stat().st_size for path in folder.iterdir()) < 500_000
    truth = load_scenario().truth
    by_local_hour = np.bincount((truth.time // HOUR + 12) % 24, truth.count)
    assert (by_local_hour.argmin(), by_local_hour.argmax()) in {
        (night, day) for night in (3, 4) for day in range(12, 18)
    }


def test_only_the_announced_hours_differ_from_the_truth():
    loaded = load_scenario()
    truth, sent = (
        {
            (counts.keys[key].station, time): count
            for key, time, count in np.c_[counts.key, counts.time, counts.count].tolist()
        }
        for counts in (loaded.truth, loaded.sent)
    )
    outage, stuck = ({(fault.station, time) for time in range(fault.start, fault.end, HOUR)} for fault in FAULTS)
    assert truth.keys() - sent.keys() == outage
    assert {hour for hour in sent if sent[hour] != truth[hour]} <= stuck
    assert len({sent[hour] for hour in stuck}) == 1


def test_once_finds_both_faults_scores_the_fills_and_leaves_nothing_behind(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COUNTSTREAM_STATE", str(tmp_path / "the user's own"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert main(["demo", "--once"]) == 0
    assert list(tmp_path.iterdir()) == []

    introduction, outage, stuck = capsys.readouterr().out.split("\n\n")
    assert all(words in introduction for words in ("Heart of the City", "CC BY 4.0", OUTAGE.station, STUCK.station))
    assert re.search(rf"silent after \d+ h, closed\n.* {OUTAGE.hours} of {OUTAGE.hours}\n", outage)
    assert re.search(r"stuck after \d+ h, closed", stuck)
    filled, hidden = (
        int(total.replace(",", "")) for total in re.search(r"(\S+) filled, (\S+) hidden", outage).groups()
    )
    assert hidden == load_scenario().true_counts(OUTAGE).sum()
    assert filled == pytest.approx(hidden, rel=0.2)


def test_once_runs_without_the_daemon_or_the_tables():
    script = "import sys, countstream.streamer.cli.main as cli; cli.main(['demo', '--once']); print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    modules = set(run.stdout.splitlines()[-1].split())
    assert "countstream.streamer.engine.engine" in modules
    assert not modules & {"aiohttp", "aiokafka", "polars", "countstream.kernels.text", "countstream.streamer.store"}


def test_the_dashboard_opens_on_an_outage_even_if_the_port_is_taken_and_unix_is_lacking(tmp_path):
    script = f"{WITHOUT_UNIX}\nfrom countstream.streamer.cli.main import main\nsys.exit(main())"
    with socket.create_server(("127.0.0.1", 0)) as taken:
        command = [sys.executable, "-c", script, "demo", "--listen", f"127.0.0.1:{taken.getsockname()[1]}"]
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, text=True, env=os.environ | {"TMPDIR": str(tmp_path)}
        ) as demo:
            try:
                line = next(line for line in demo.stdout if line.startswith("Dashboard"))
                site = Site(Address.parse(line.strip().rpartition("/")[2]))
                assert [alarm["kind"] for alarm in site.every("/alarms", station=OUTAGE.station, open="true")] == [
                    "silent"
                ]
                assert "CC BY 4.0" in site.get("/ui/status").json["notice"]
                assert all(station["latitude"] for station in site.get("/ui/overview").json["stations"])
                assert len(site.every("/forecasts", station=OUTAGE.station)) == 168
                eventually(lambda: site.get("/ui/overview").json["time"] > PLAY_TIME, "the hours to go on")
            finally:
                demo.send_signal(signal.SIGTERM)
    assert demo.returncode == 0
    assert list(tmp_path.iterdir()) == []
