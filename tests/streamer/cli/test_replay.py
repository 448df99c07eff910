import numpy as np
import polars as pl
import pytest

from benchmarks.network import simulate
from countstream.streamer.cli.main import main
from countstream.streamer.contract.counts import SeriesKey
from countstream.streamer.contract.frames import estimates_frame
from countstream.streamer.contract.tables import counts_frame, write_csv
from countstream.streamer.replay import run
from countstream.streamer.replay.files import write_estimates
from tests.streamer.engine.driving import WEEK, driven

ORDER = ["station", "category", "time"]


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    network, path = simulate(4, 60 * WEEK), tmp_path_factory.mktemp("town") / "counts.csv"
    for start in range(10 * WEEK, 50 * WEEK, 1000):
        network.counts[start : start + start % 700, start % 3] = -1
    write_csv(counts_frame(network.stream()), path)
    return network, str(path)


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_a_replay_longer_than_the_history_writes_the_last_revision_of_every_hour(town, tmp_path, form):
    network, path = town
    assert main(["replay", path, "--out", str(tmp_path), "--format", form, "--history-days", "150"]) == 0
    read = (
        pl.read_parquet
        if form == "parquet"
        else lambda path: pl.read_csv(path, try_parse_dates=True, schema_overrides={"station": pl.String})
    )
    driver = driven(network, history_days=150)
    expected = estimates_frame(driver.published, driver.engine.keys).unique(ORDER, keep="last").sort(ORDER)
    assert read(tmp_path / f"estimates.{form}").sort(ORDER).equals(expected)
    assert len(expected) == network.counts.size
    alarms = read(tmp_path / f"alarms.{form}")
    assert set(alarms["id"]) == {alarm.id for alarm in driver.published_alarms} and alarms["end"].null_count() == 0
    assert sorted(file.name for file in tmp_path.iterdir()) == [f"alarms.{form}", f"estimates.{form}", "report.html"]


@pytest.mark.parametrize("closed", [slice(0, 1), slice(None)], ids=["one series", "all series"])
def test_a_closure_as_the_history_fills_up_is_imputed_and_revised_as_in_the_daemon(closed):
    network, settings = simulate(3, 50 * WEEK), {"history_days": 280, "impute_days": 30}
    network.counts[22 * WEEK : 45 * WEEK, closed] = -1
    driver = driven(network, **settings)
    replayed = run(network.stream(), *driver.configuration[:2])
    expected = estimates_frame(driver.published, driver.engine.keys).unique(ORDER, keep="last").sort(ORDER)
    assert estimates_frame(replayed.estimates, replayed.keys).equals(expected)
    assert expected.filter(station="0000", status="imputed").height == 30 * 24


def test_an_unconfirmed_future_count_is_reported(tmp_path, capsys):
    path = tmp_path / "counts.csv"
    path.write_text("station,time,count\na,2015-01-01T00:00Z,5\na,2015-01-01T01:00Z,6\na,2019-01-01T00:00Z,7\n")
    assert main(["replay", str(path), "--out", str(tmp_path)]) == 0
    assert "Rejected 1, first 'a' at 2019-01-01T00:00:00Z" in capsys.readouterr().err
    assert pl.read_csv(tmp_path / "estimates.csv")["value"].to_list() == [5, 6]


def test_a_backtest_scores_each_length_of_gap_beside_the_baselines(town, capsys):
    network, path = town
    assert main(["backtest", path, "--gaps", "1,24"]) == 0
    _, *lines = capsys.readouterr().out.splitlines()
    assert [line[:15].strip() for line in lines] == ["gaps of 1 h", "gaps of 24 h", "next hour"]
    for line in lines:
        ours, last_week, eight_weeks, covered, bias = (float(cell.rstrip("%")) for cell in line.split()[-5:])
        assert ours < eight_weeks < last_week and 85 < covered < 97 and abs(bias) < 2
    now, before = network.counts[4 * WEEK :], network.counts[3 * WEEK : -WEEK]
    both = (now >= 0) & (before >= 0)
    assert last_week == pytest.approx(100 * np.abs(now - before)[both].sum() / now[both].sum(), abs=0.3)


def test_a_backtest_of_too_short_a_file_says_so(tmp_path, capsys):
    write_csv(counts_frame(simulate(1, WEEK).stream()), tmp_path / "counts.csv")
    assert main(["backtest", str(tmp_path / "counts.csv")]) == 2
    assert "more than four weeks" in capsys.readouterr().err


@pytest.fixture(scope="module")
def month(tmp_path_factory):
    network, path = simulate(2, 5 * WEEK, categories=2), tmp_path_factory.mktemp("month") / "counts.csv"
    write_csv(counts_frame(network.stream()), path)
    return str(path)


def test_a_forecast_has_the_hours_after_the_last_count_and_each_whole_days_total(month, tmp_path):
    assert main(["forecast", month, "--hours", "50", "--out", str(tmp_path), "--format", "parquet"]) == 0
    hours, days = (pl.read_parquet(tmp_path / f"{name}.parquet") for name in ("forecasts", "daily_forecasts"))
    assert hours.columns == days.columns[:-1] == [*ORDER, "forecast", "forecast_lower", "forecast_upper"]
    assert (len(hours), len(days), str(hours["time"][0])) == (200, 8, "2015-02-09 00:00:00+00:00")
    assert days["forecast"][0] == pytest.approx(hours["forecast"][:24].sum(), abs=0.2)
    assert main(["forecast", month, "--hours", "673", "--out", str(tmp_path)]) == 2


def test_a_daily_forecast_has_its_local_date(month, tmp_path):
    assert main(["forecast", month, "--hours", "50", "--out", str(tmp_path), "--timezone", "Asia/Tokyo"]) == 0
    days = pl.read_csv(tmp_path / "daily_forecasts.csv")
    assert days.select("time", "date").rows() == [("2015-02-09T15:00:00Z", "2015-02-10")] * 4


@pytest.mark.parametrize(
    "marks",
    [
        '\ufeffStation;Category;Mark;Start;End;Note\n0001;;Faulty;2015-01-20 06:00;2015-01-20 09:00;"Tube; cut"\n\n',
        '{"station": "0001", "mark": "faulty", "start": "2015-01-20T06:00Z", "end": "2015-01-20T09:00Z"}\n',
    ],
)
def test_marks_from_a_file_replace_their_hours_in_every_category(month, tmp_path, marks):
    (tmp_path / "marks").write_text(marks)
    options = ["--marks", str(tmp_path / "marks"), "--timezone", "UTC", "--format", "parquet"]
    assert main(["replay", month, "--out", str(tmp_path), *options]) == 0
    replaced = pl.read_parquet(tmp_path / "estimates.parquet").filter(status="replaced")
    assert replaced.select("station", pl.col("time").dt.hour()).rows() == [("0001", hour) for hour in (6, 7, 8)] * 2


@pytest.mark.parametrize(
    ("marks", "cause"),
    [
        ("station,start,end\n", "no column 'mark'"),
        ("station,mark,start,end\n0001,broken,2015-01-20T06:00Z,2015-01-20T09:00Z\n", "line 2"),
        ("station,mark,start,end\n001,faulty,2015-01-20T06:00Z,2015-01-20T09:00Z\n", "'001', which has no counts"),
    ],
)
def test_a_faulty_file_of_marks_is_refused_with_the_cause(month, tmp_path, capsys, marks, cause):
    (tmp_path / "marks.csv").write_text(marks)
    assert main(["replay", month, "--out", str(tmp_path), "--marks", str(tmp_path / "marks.csv")]) == 2
    assert cause in capsys.readouterr().err


def test_estimates_are_written_to_the_byte_as_any_other_table_is(tmp_path):
    network = simulate(4, 6 * WEEK, levels=(0.1, 50_000))
    network.counts[4 * WEEK : 4 * WEEK + 30, 1] = -1
    rows = driven(network).published
    keys = [SeriesKey(name, "all") for name in ('Main St, "north"', "=1+1", "Nørrebro\nbro", "0003")]
    write_estimates(np.array_split(rows, 7), keys, tmp_path / "quick.csv")
    write_csv(estimates_frame(rows, keys), tmp_path / "plain.csv")
    assert (tmp_path / "quick.csv").read_bytes() == (tmp_path / "plain.csv").read_bytes()
