import json

import numpy as np
import polars as pl
import pytest

from benchmarks import simulated
from countstream.streamer.cli.main import main
from tests.streamer.offline.command_files import write_counts

TIMES, _, COUNTS, _ = simulated.station(np.random.default_rng(0), 8760)
JUNE = TIMES.astype("datetime64[M]") == np.datetime64("1990-06")


@pytest.fixture
def counts(tmp_path):
    return write_counts(
        tmp_path / "counts.csv", TIMES, {"whole": COUNTS, "gappy": np.where(JUNE, np.nan, COUNTS[::-1])}
    )


def test_a_missing_month_is_filled_and_the_interval_covers_the_truth(counts, tmp_path, capsys):
    assert main(["stats", counts, "--out", str(tmp_path)]) == 0
    gappy, whole = pl.read_csv(tmp_path / "annual.csv").to_dicts()
    assert whole["aadt"] == pytest.approx(COUNTS.sum() / 365)
    assert gappy["aadt_lower"] < COUNTS.sum() / 365 < gappy["aadt_upper"] < 1.05 * gappy["aadt"]
    assert (gappy["imputed_share"], gappy["aadt_aashto"]) == (pytest.approx(30 / 365, abs=1e-4), None)
    assert pl.read_csv(tmp_path / "monthly.csv").filter(pl.col("imputed_share") > 0)["month"].to_list() == [6]
    assert pl.read_csv(tmp_path / "daily.csv").height == 2 * 365
    quality = pl.read_csv(tmp_path / "quality.csv").select("missing_hours", "longest_gap_hours", "alarms_silent")
    assert quality.rows() == [(720, 720, 1), (0, 0, 0)]
    assert f"{whole['aadt']:,.0f}" in capsys.readouterr().out


def test_a_state_folder_gives_the_same_figures_and_only_its_observed_counts_are_fitted(counts, tmp_path):
    state = "--state", str(tmp_path / "state")
    assert main(["bootstrap", counts, *state]) == 0
    assert main(["stats", counts, "--out", str(tmp_path / "files")]) == 0
    assert main(["stats", *state, "--out", str(tmp_path / "stored")]) == 0
    for name in ("annual.csv", "quality.csv", "report.html"):
        assert (tmp_path / "stored" / name).read_bytes() == (tmp_path / "files" / name).read_bytes()
    assert main(["fit", *state, "--model", "glm", "--out", str(tmp_path)]) == 0
    assert [each["missing_hours"] for each in json.loads((tmp_path / "fit.json").read_text())["series"]] == [720, 0]


def test_marked_hours_are_replaced_and_a_closure_is_named(tmp_path, capsys):
    day = np.arange(len(TIMES)) // 24
    stations = {"A1": np.where(day < 50, COUNTS, np.nan), "dead": np.where(day < 30, COUNTS, 0)}
    path, marks = write_counts(tmp_path / "counts.csv", TIMES, stations), tmp_path / "marks.csv"
    marks.write_text("station,mark,start,end\nA1,faulty,1990-02-10T00:00Z,1990-02-11T00:00Z\n")
    assert main(["stats", path, "--marks", str(marks), "--out", str(tmp_path)]) == 0
    assert pl.read_csv(tmp_path / "daily.csv").filter(station="A1", date="1990-02-10")["imputed_share"].item() == 1
    assert pl.read_csv(tmp_path / "annual.csv").filter(station="dead").select("days", "aadt").row(0) == (30, None)
    assert (
        "dead / all: only zeros (a closed road or path, or a dead counter) from 1990-01-31" in capsys.readouterr().out
    )


def test_the_tables_begin_with_their_released_columns_and_hold_no_formula(tmp_path):
    path = write_counts(tmp_path / "counts.csv", TIMES[:72], {"=1+1": COUNTS[:72]})
    assert main(["stats", path, "--out", str(tmp_path / "out")]) == 0
    tables = {each.stem: pl.read_csv(each) for each in (tmp_path / "out").glob("*.csv")}
    assert {name for table in tables.values() for name in table["station"]} == {"'=1+1"}
    released = {
        "annual": "year,days,aadt,aadt_lower,aadt_upper,aadt_aashto,dtv,dwv,hour_30,k30,imputed_share",
        "monthly": "year,month,days,total,daily_mean,imputed_share",
        "daily": "date,total,imputed_share",
    }
    for name, columns in released.items():
        assert ",".join(tables[name].columns).startswith(f"station,category,{columns}")


def test_less_than_a_day_is_refused(tmp_path, capsys):
    assert main(["stats", write_counts(tmp_path / "counts.csv", TIMES[:5], {"A1": COUNTS[:5]})]) == 2
    assert "one whole day" in capsys.readouterr().err
