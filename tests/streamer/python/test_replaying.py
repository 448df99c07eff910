import pickle
import re
from datetime import datetime
from decimal import Decimal
from io import BytesIO
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import countstream
from countstream.streamer.cli.main import main
from countstream.streamer.contract.tables import write_csv
from countstream.streamer.offline.yearly.annual import Statistics
from tests.streamer.python.examples import GAP, SERIES, ZURICH, at, local, long_counts, rows_of, to_pandas, wide

pytestmark = pytest.mark.filterwarnings("error")

COUNTS = long_counts()


@pytest.fixture(scope="module")
def result():
    return countstream.replay(COUNTS, **ZURICH)


def run_command(name, counts, folder, *flags):
    write_csv(counts, folder / "counts.csv")
    calendar = ["--timezone", ZURICH["timezone"], "--holidays", ZURICH["holidays"]]
    assert main([name, str(folder / "counts.csv"), *calendar, "--out", str(folder), *map(str, flags)]) == 0


def assert_is_file(frame, path):
    write_csv(frame.with_columns(pl.col(pl.Float64).round(4)), written := BytesIO())
    ours, theirs = written.getvalue().splitlines(), path.read_bytes().splitlines()
    assert (ours[0], sorted(ours[1:])) == (theirs[0], sorted(theirs[1:]))


@pytest.mark.parametrize("minutes", [60, 15])
def test_a_frame_gives_what_the_command_gives_for_its_file(minutes, tmp_path):
    counts = long_counts(minutes).with_row_index().filter(pl.col("index") != 501).drop("index")
    run_command("replay", counts, tmp_path)
    result = countstream.replay(counts, **ZURICH)
    assert_is_file(result.estimates, tmp_path / "estimates.csv")
    assert_is_file(result.alarms, tmp_path / "alarms.csv")
    assert ("partial" in result.estimates["method"]) == (minutes == 15)
    assert {"silent", "zeros"} <= set(result.alarms["kind"])


def test_forecasts_and_statistics_are_those_of_the_commands(result, tmp_path):
    run_command("forecast", COUNTS, tmp_path, "--hours", 72)
    assert_is_file(result.forecast(3), tmp_path / "forecasts.csv")
    assert_is_file(result.forecast(2, daily=True), tmp_path / "daily_forecasts.csv")
    write_csv(pl.DataFrame(MARKS), tmp_path / "marks.csv")
    run_command("stats", COUNTS, tmp_path, "--marks", tmp_path / "marks.csv")
    statistics = countstream.replay(COUNTS, **ZURICH, marks=MARKS).stats()
    for name in Statistics._fields:
        assert_is_file(getattr(statistics, name), tmp_path / f"{name}.csv")
    statistics.write_report(tmp_path / "ours.html")
    assert (tmp_path / "ours.html").read_bytes() == (tmp_path / "report.html").read_bytes()


def with_two_levels(counts):
    return to_pandas(counts).pivot(index="time", columns=SERIES, values="count")


SHAPES = {
    "shuffled": lambda counts: counts.sample(fraction=1, shuffle=True, seed=0),
    "no category": lambda counts: counts.drop("category"),
    "categorical": lambda counts: counts.cast({"station": pl.Categorical, "count": pl.UInt16}),
    "stated minutes": lambda counts: counts.with_columns(minutes=pl.when(pl.col("station") == "A").then(60)),
    "local": local,
    "local and newest first": lambda counts: local(counts).reverse(),
    "text": lambda counts: counts.with_columns(pl.col("time").dt.convert_time_zone("Europe/Zurich").cast(pl.String)),
    "wide": lambda counts: wide(counts).rename({"time": "Datum"}),
    "pandas": to_pandas,
    "pandas of other types": lambda counts: to_pandas(counts).astype({"station": "category", "count": "Int32"}),
    "pandas of objects": lambda counts: to_pandas(counts).astype(object),
    "pandas by station and time": lambda counts: to_pandas(counts).set_index(["station", "time"]),
    "pandas with labels for rows": lambda counts: to_pandas(counts).rename(index=str, columns={"time": "ds"}),
    "pandas with times twice": lambda counts: to_pandas(counts).set_index("time", drop=False),
    "pandas wide and local": lambda counts: to_pandas(local(wide(counts))).set_index("time").rename_axis(None),
    "pandas with two levels": with_two_levels,
    "pandas with two levels and no index": lambda counts: with_two_levels(counts).reset_index(),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_the_same_in_the_library_that_came(shape, result):
    frame = SHAPES[shape](COUNTS)
    given = countstream.replay(frame, timezone=ZoneInfo("Europe/Zurich"), holidays="CH-ZH")
    for ours, expected in ((given.estimates, result.estimates), (given.alarms, result.alarms)):
        assert type(ours) is type(frame)
        assert (list(ours.columns), rows_of(ours)) == (expected.columns, rows_of(expected))


def test_pandas_results_are_the_users_to_change_and_the_frame_is_left_alone():
    frame = to_pandas(COUNTS).astype({"count": float})
    frame.loc[5, "count"] = np.nan
    before, result = frame.copy(), countstream.replay(frame, **ZURICH)
    pd.testing.assert_frame_equal(frame, before)
    assert (result.estimates.observed.dtype, result.estimates.status[5]) == ("Int64", "imputed")
    total = result.stats().daily.total.sum()
    result.estimates.loc[:, ["value", "observed"]] = 0
    assert result.stats().daily.total.sum() == total
    assert {type(each) for each in (result.rejections, result.forecast(1), result.stats().closures)} == {pd.DataFrame}


def test_numbers_may_name_stations():
    counts = COUNTS.with_columns(pl.col("station").replace_strict({"A": 7, "B": 100061257, "C": 9}))
    marks = [{"station": np.int64(7), "mark": "faulty", "start": at(300), "end": at(302)}]
    estimates = countstream.replay(counts, marks=marks).estimates
    assert set(estimates["station"]) == {"7", "100061257", "9"}
    assert estimates.filter(station="7", status="replaced")["time"].to_list() == [at(300), at(301)]


def test_the_later_of_two_rows_is_used():
    again = COUNTS[:1].with_columns(count=pl.lit(61, pl.Int64))
    assert countstream.replay(pl.concat([COUNTS, again])).estimates["observed"][0] == 61


def test_counts_that_cannot_be_used_are_listed():
    spring = pl.datetime_range(datetime(2024, 3, 30), datetime(2024, 4, 1), "1h", eager=True)
    counts = pl.DataFrame({"time": [*spring, datetime(2024, 3, 30, 10, 17)], "A": range(50)})
    skipped, stray = countstream.replay(counts, **ZURICH).rejections.rows(named=True)
    assert (skipped["count"], stray["count"]) == (26, 49)
    assert "clocks went forward" in skipped["reason"]
    assert "intervals" in stray["reason"]


def test_a_zone_that_the_calendar_lacks_is_warned_of_at_the_users_line():
    with pytest.warns(UserWarning, match="Europe/Zurich.*timezone") as caught:
        countstream.replay(COUNTS[:50].with_columns(pl.col("time").dt.convert_time_zone("Europe/Zurich")))
    assert caught[0].filename == __file__


MARKS = [
    {"station": "A", "mark": "scale", "start": at(500), "factor": 2, "by": "Ada"},
    {"station": "C", "mark": "move", "start": at(100), "end": at(200), "hours": -1},
    {"station": "C", "category": "all", "mark": "faulty", "start": at(300), "end": at(310), "note": "Loop cut"},
    {"station": "A", "mark": "retired", "start": at(GAP.start), "end": at(GAP.stop)},
]


def test_marks_as_dicts_as_frames_and_as_a_file_do_what_the_commands_do(result, tmp_path):
    alarm = result.alarms.filter(station="B", kind="zeros")["id"][0]
    marks = [*MARKS, {"alarm": alarm, "by": "Bo"}]
    write_csv(pl.DataFrame(marks), tmp_path / "marks.csv")
    run_command("replay", COUNTS, tmp_path, "--marks", tmp_path / "marks.csv")
    for given in (marks, pl.DataFrame(marks), pd.DataFrame(marks), tmp_path / "marks.csv"):
        marked = countstream.replay(COUNTS, **ZURICH, marks=given)
        assert_is_file(marked.estimates, tmp_path / "estimates.csv")
        assert marked.alarms.filter(id=alarm)["acknowledged_by"].to_list() == ["Bo"]
    assert {"scaled", "moved"} <= set(marked.estimates["method"])


def test_an_erased_station_is_left_out_and_an_unknown_alarm_is_reported():
    marked = countstream.replay(COUNTS, marks=[{"station": "B", "mark": "erase"}, {"alarm": "f00"}])
    assert set(marked.estimates["station"]) == {"A", "C"}
    assert "'f00' is not acknowledged" in marked.rejections["reason"].item()


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"timezone": "Zurich"}, "timezone: unknown time zone 'Zurich'; did you mean Europe/Zurich?"),
        ({"holidays": "Narnia"}, "holidays: unknown holiday region"),
        ({"impute_days": 0}, "impute_days: should be greater than or equal to 1"),
        ({"impute_day": 3}, "unknown setting 'impute_day'; did you mean impute_days?"),
        ({"marks": [MARKS[0] | {"factor": None}]}, 'marks[0]: the mark "scale" needs the field factor'),
        ({"marks": [MARKS[0] | {"ned": at(1)}]}, "unknown field 'ned'; did you mean end?"),
        ({"marks": [MARKS[0] | {"start": datetime(2024, 10, 9)}]}, "has no offset"),
        ({"marks": [MARKS[0] | {"station": "a"}]}, "which has no counts; is it A?"),
        ({"marks": [{"station": "A"}]}, "the field mark is missing"),
    ],
)
def test_a_bad_keyword_is_named(keywords, words):
    with pytest.raises(countstream.InputError, match=re.escape(words)):
        countstream.replay(COUNTS, **keywords)


def test_bad_arguments_of_a_result_are_named(result):
    for days in (0, 29, 1.5):
        with pytest.raises(countstream.InputError, match="days must be a whole number from 1 to 28"):
            result.forecast(days)
    with pytest.raises(countstream.InputError, match="closed_days"):
        result.stats(closed_days=0)
    with pytest.raises(countstream.InputError, match="no counts"):
        countstream.replay(COUNTS.clear())


def test_settings_come_from_keywords_and_not_from_the_environment(result, monkeypatch):
    monkeypatch.setenv("COUNTSTREAM_SILENT_HOURS", "50")
    assert_frame_equal(countstream.replay(COUNTS, **ZURICH).alarms, result.alarms)
    assert "silent" not in countstream.replay(COUNTS, **ZURICH, silent_hours=50).alarms["kind"]


def test_it_is_quiet_unless_asked(capfd):
    countstream.replay(COUNTS)
    assert capfd.readouterr() == ("", "")
    countstream.replay(COUNTS, verbose=True)
    assert "replay" in capfd.readouterr().err


def test_a_users_text_stays_text_in_a_notebook_and_in_the_report(tmp_path):
    name = "</script><img src=x> & Co"
    result = countstream.replay(COUNTS.with_columns(pl.col("station").replace("B", name)), **ZURICH)
    for shown in (result._repr_html_(), result.stats()._repr_html_()):
        assert "&lt;/script&gt;&lt;img src=x&gt; &amp; Co" in shown
        assert "<img" not in shown
    assert repr(result).startswith("<Result: 3 series; 1,964 hours observed, 10 imputed and 42 replaced;")
    result.write_report(str(tmp_path / "report.html"))
    report = (tmp_path / "report.html").read_text("utf-8")
    assert "img src=x" in report
    assert name not in report
    assert "files beside" not in report


def test_decimals_as_a_database_gives_them_are_counts(result):
    counts = to_pandas(COUNTS).assign(count=[Decimal(count) for count in COUNTS["count"]])
    assert countstream.replay(counts, **ZURICH).estimates["value"].tolist() == result.estimates["value"].to_list()


def test_mistakes_with_a_result_are_explained(result, tmp_path):
    with pytest.raises(countstream.InputError, match="year must be a whole number"):
        result.stats().write_report(tmp_path / "report.html", year="2024")
    with pytest.raises(TypeError, match="keep its frames"):
        pickle.dumps(result)
    assert pickle.loads(pickle.dumps(result.stats())).annual.equals(result.stats().annual)
