import numpy as np
import polars as pl
import pytest

from countstream.streamer.cli.main import main
from countstream.streamer.contract.calendar import Calendar
from countstream.streamer.contract.counts import SeriesKey
from countstream.streamer.offline.comparison import DaySelection, Flow, Network, Period, compare, geh, good_flows
from countstream.streamer.offline.hourly import StationCounts, Timeline
from tests.streamer.offline.command_files import write_counts

TIMES = np.datetime64("2024-01-08T00") + np.arange(4 * 168)  # from a Monday
WEEKEND = np.arange(len(TIMES)) % 168 >= 120
COUNTS = np.where(WEEKEND, 10, 100) + 10 * (np.arange(len(TIMES)) % 24)


@pytest.fixture
def run(tmp_path):
    def compared(flows, *flags, others=None):
        series = {("=A1", "north"): COUNTS, ("=A1", "south"): 2 * COUNTS} | (others or {})
        counts = write_counts(tmp_path / "counts.csv", TIMES, series)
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
        network = Network([station], [SeriesKey("A1", "all")], DaySelection(False))
        rejected.append(compare([Flow("A1", None, Period(), 2400)], network)[0].p_value < 0.05)
    assert 0.02 < np.mean(rejected) < 0.09


def written(tmp_path, *columns):
    return pl.read_csv(tmp_path / "out.csv").select(columns).rows()


def test_a_night_belongs_to_the_day_on_which_it_starts(run, tmp_path):
    flows = "station,category,hours,flow\n=A1,north,23-2,1\n=A1,north,22:00-00:00,1\n"
    assert run(flows, "--from", "2024-01-12", "--to", "2024-01-14") == 0
    friday = [("23:00-02:00", 1, 330 + 10 + 20), ("22:00-24:00", 1, 320 + 330)]
    assert written(tmp_path, "hours", "days", "counted") == friday
    assert run(flows, "--days", "all") == 0
    assert written(tmp_path, "days") == [(27,), (28,)]  # The counts end within the last night.


def test_an_hour_that_the_clock_skips_is_no_count_of_zero():
    times = np.arange("2024-03-29T00", "2024-04-03T00", dtype="datetime64[h]").astype("datetime64[s]").astype(np.int64)
    timeline = Timeline.spanning(times, Calendar.named("Europe/Zurich"))
    station = StationCounts("A1", timeline, {"all": np.full(len(times), 9.0)}, keep_faults=True)
    network = Network([station], [SeriesKey("A1", "all")], DaySelection(False))
    assert network.counted([Flow("A1", None, Period(2, 1), 9)]).totals.tolist() == [9] * 4
    assert network.counted([Flow("A1", None, Period(22, 8), 9)]).totals.tolist() == [72, 63, 72, 72]


@pytest.mark.parametrize("fault", [np.nan, 0, 77])
def test_a_sum_leaves_out_the_days_on_which_a_part_is_missing_dead_or_stuck(run, tmp_path, fault):
    broken = np.where(np.isin(np.arange(len(TIMES)) // 24, (8, 9, 10)), fault, 4 * COUNTS)
    flows = "station,category,hours,flow,screenline\n=A1,north,8,200,river\nB+C,,8,700,river\n=A1 + B+C,,8,1,\n"
    assert run(flows, others={"B+C": broken}) == 0
    assert written(tmp_path, "screenline", "flow", "days", "counted") == [
        (None, 200, 20, 180),
        (None, 700, 17, 4 * 180),
        (None, 1, 17, 7 * 180),
        ("river", 900, 17, 5 * 180),
    ]


def test_a_sum_names_the_part_that_is_absent_or_has_only_zeros(run, tmp_path):
    early, late = (np.where(half, COUNTS, np.nan) for half in (TIMES[336] > TIMES, TIMES[336] <= TIMES))
    others = {("=A1", "bus"): COUNTS, "dead": 0 * COUNTS, "early": early, "late": late}
    flows = "station,category,hours,flow,screenline\n=A1,north+bus,8,1,cordon\ngone,,8,1,cordon\n"
    assert run(flows + "early+late,,8,1,\nearly+dead,,8,1,\n", others=others) == 0
    counted, problems = zip(*written(tmp_path, "counted", "problem"), strict=True)
    assert counted == (360, None, None, 180, None)
    assert "share no day" in problems[2]
    assert "doubtful: 'dead' has only zeros" in problems[3]
    assert "no station 'gone'" in problems[4]


def test_a_category_with_no_whole_hour_withholds_its_stations_total():
    station = StationCounts("A1", Timeline.spanning(3600 * np.arange(len(COUNTS)), Calendar()), {"north": 1.0 * COUNTS})
    network = Network([station], [SeriesKey("A1", "north"), SeriesKey("A1", "south")], DaySelection())
    (row,) = compare([Flow("A1", None, Period(), 1)], network)
    assert row.counted is None
    assert "'A1 / south'" in row.problem


def test_the_summary_and_the_page_keep_screenlines_apart_and_names_as_text(run, tmp_path, capsys):
    flows = "station,category,hours,flow,screenline\n=A1,north,8,210,<script>\n=A1,south,8,240,<script>\n"
    assert run(flows, "--report", str(tmp_path / "page.html")) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    rmse = np.sqrt((30**2 + 120**2) / 2) / 270
    assert ["flows,", "08:00-09:00", "2", "50%", f"{rmse:.1%}", "-16.7%"] in lines
    assert ["screenlines,", "08:00-09:00", "1", "100%", "16.7%", "-16.7%"] in lines
    page = (tmp_path / "page.html").read_text("utf-8")
    assert (page.count('<circle class="good"'), page.count('<circle class="poor"')) == (2, 1)
    assert "<script" not in page
    assert "&lt;script&gt;: modelled 450, counted 540" in page


def test_the_plots_limits_are_where_geh_is_five():
    assert [geh(flow, 400) for (flow,) in good_flows(np.array([400.0]))] == pytest.approx([5, 5])


def test_days_in_the_wrong_order_are_refused(run, capsys):
    assert run("station,flow\n=A1,1\n", "--from", "2024-01-15", "--to", "2024-01-10") == 2
    assert "--from 2024-01-15 is after --to 2024-01-10" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flows", "reason"),
    [
        ("station,flow\n=A1,many\n", "line 2: flow must be a number"),
        *(
            (f"station,hours,flow\n=A1,{hours},1\n", "hours must be local")
            for hours in ("7-7", "22-25", "7-", "7:30-9")
        ),
        ("station,flow\n=A1,1e300\n", "flow must be a number from zero"),
        ("station,flow\n=A1+,1\n", "lacks a station beside a plus sign"),
        ("station,flow\n=A1+=A1,1\n", "'=A1 / north' is in the sum twice"),
        ("station,category,flow\n=A1,north+suoth,1\n", "no category 'suoth' at '=A1'; did you mean 'south'?"),
        ("station,hour,flow\n=A1,7,1\n", "did you mean hours?"),
        ("station\n=A1\n", "needs a column called flow"),
        ("station,flow\nB,1\n", "no flow could be compared"),
    ],
)
def test_a_bad_file_of_flows_is_refused_with_its_reason(run, capsys, flows, reason):
    assert run(flows) == 2
    assert reason in capsys.readouterr().err.splitlines()[-1]
