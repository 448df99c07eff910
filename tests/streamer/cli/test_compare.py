import numpy as np
import polars as pl
import pytest

from countstream.streamer.cli.main import main
from countstream.streamer.contract.calendar import Calendar
from countstream.streamer.offline.flows import DaySelection, Flow, compare
from countstream.streamer.offline.hourly import StationCounts, Timeline
from tests.streamer.offline.command_files import write_counts

TIMES = np.datetime64("2024-01-08T00") + np.arange(4 * 168)  # from a Monday
WEEKEND = np.arange(len(TIMES)) % 168 >= 120
COUNTS = np.where(WEEKEND, 10, 100) + 10 * (np.arange(len(TIMES)) % 24)


@pytest.fixture
def run(tmp_path):
    def compared(flows, *flags):
        counts = write_counts(tmp_path / "counts.csv", TIMES, {("=A1", "north"): COUNTS, ("=A1", "south"): 2 * COUNTS})
        (tmp_path / "flows.csv").write_text(flows)
        return main(
            ["compare", counts, "--flows", str(tmp_path / "flows.csv"), "--out", str(tmp_path / "out.csv"), *flags]
        )

    return compared


def test_flows_meet_the_mean_of_their_hours_on_working_days(run, tmp_path, capsys):
    assert run("station;category;hours;flow\n=A1;north;7-9;500\n=A1;;8;540\nA2;;;1\n") == 0
    peak, both, unknown = pl.read_csv(tmp_path / "out.csv").to_dicts()
    assert (peak["station"], peak["days"], peak["counted"]) == ("'=A1", 20, 170 + 180)
    assert peak["geh"] == pytest.approx(np.sqrt(2 * 75**2 / (250 + 175)), abs=1e-4)
    assert peak["p_value"] < 0.001
    assert (both["counted"], both["geh"], both["p_value"]) == (540, 0, 1)
    assert "did you mean '=A1'" in unknown["problem"]
    assert "GEH is below 5 for 1 of 2 flows" in capsys.readouterr().out


def test_days_and_hours_are_local_and_can_be_narrowed(run, tmp_path):
    flags = "--timezone", "Europe/Zurich", "--days", "all", "--from", "2024-01-13", "--to", "2024-01-15"
    assert run("station,category,hours,flow\n=A1,north,8,100\n", *flags) == 0
    assert pl.read_csv(tmp_path / "out.csv").select("days", "counted").row(0) == (3, (80 + 80 + 170) / 3)


def test_a_true_flow_is_rejected_about_one_time_in_twenty_though_days_are_correlated():
    random, hours = np.random.default_rng(0), 24 * 200
    timeline = Timeline.spanning(3600 * np.arange(hours), Calendar())
    rejected = []
    for _ in range(400):
        counts = random.poisson(100 + np.repeat(np.convolve(random.normal(0, 3, 204), np.ones(5), "valid"), 24))
        station = StationCounts("A1", timeline, {"all": counts.astype(float)})
        rejected.append(compare(Flow("A1", None, 0, 24, 2400), {"A1": station}, DaySelection(False)).p_value < 0.05)
    assert 0.02 < np.mean(rejected) < 0.09


@pytest.mark.parametrize(
    ("flows", "reason"),
    [
        ("station,flow\n=A1,many\n", "line 2: flow must be a number"),
        ("station,hours,flow\n=A1,9-7,1\n", "hours must be local hours such as 7-9"),
        ("station,hour,flow\n=A1,7,1\n", "did you mean hours?"),
        ("station\n=A1\n", "needs a column called flow"),
        ("station,flow\nB,1\n", "no flow could be compared"),
    ],
)
def test_a_bad_file_of_flows_is_refused_with_its_reason(run, capsys, flows, reason):
    assert run(flows) == 2
    assert reason in capsys.readouterr().err.splitlines()[-1]
