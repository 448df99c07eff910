"""`--marks` in the commands that have no engine, or that use its estimates as counts."""

import json

import numpy as np
import polars as pl
import pytest

from countstream.streamer.cli.inputs import stored_counts
from countstream.streamer.cli.main import main
from countstream.streamer.contract.counts import HOUR, OPEN_END, Acknowledgement, Counts, Mark, SeriesKey
from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.marks import corrected
from countstream.streamer.contract.results import METHODS, are_counted
from countstream.streamer.contract.stations import Stations
from countstream.streamer.engine.engine import Engine
from countstream.streamer.replay.marks import read_marks
from countstream.streamer.settings import Settings
from tests.streamer.offline.command_files import write_counts

TIMES = np.arange("2023-01-02T00", "2023-02-27T00", dtype="datetime64[h]")
START = int(TIMES[0].astype("datetime64[s]").astype(int))
HOURS = np.arange(len(TIMES))
TRUE = 2 * np.random.default_rng(0).poisson(110 - 100 * np.cos(HOURS * np.pi / 12)).astype(float)
HEADER = "station,mark,start,end,factor,hours\n"


def at(hour):
    return f"{TIMES[hour]}:00Z"


@pytest.fixture
def files(tmp_path):
    """Give the arguments for the true counts, and for spoilt ones with the marks that mend them."""
    true, spoilt = TRUE.copy(), TRUE.copy()
    spoilt[200:400] /= 2
    spoilt[700:900], true[700] = TRUE[701:901], np.nan
    spoilt[900], spoilt[1300:], true[1300:] = np.nan, 3, np.nan
    (tmp_path / "marks.csv").write_text(
        f"{HEADER}a,scale,{at(200)},{at(400)},5,\na,scale,{at(100)},{at(400)},2,\na,clear,{at(100)},{at(200)},,\n"
        f"a,move,{at(700)},{at(900)},,1\na,retired,{at(1300)},,,\ntypo,erase,,,,\n"
    )
    write_counts(tmp_path / "true.csv", TIMES, {"a": true})
    write_counts(tmp_path / "spoilt.csv", TIMES, {"a": spoilt, "typo": TRUE})
    return [str(tmp_path / "true.csv")], [str(tmp_path / "spoilt.csv"), "--marks", str(tmp_path / "marks.csv")]


def output_of(capsys, *command):
    assert main([*map(str, command), "--timezone", "UTC"]) == 0
    return capsys.readouterr().out


def test_compare_and_fit_give_the_figures_of_the_true_counts(files, tmp_path, capsys):
    (tmp_path / "flows.csv").write_text("station,hours,flow\na,7-9,600\n")
    true, mended = (output_of(capsys, "compare", *given, "--flows", tmp_path / "flows.csv") for given in files)
    assert true == mended

    def coefficients(given):
        output_of(capsys, "fit", *given, "--model", "glm", "--terms", "hour", "--out", tmp_path)
        (series,) = json.loads((tmp_path / "fit.json").read_text())["series"]
        return series["models"][0]["coefficients"]

    assert coefficients(files[0]) == coefficients(files[1])


def test_a_backtest_scores_against_the_corrected_counts(files, capsys):
    true, mended = (output_of(capsys, "backtest", *given, "--gaps", "6") for given in files)
    assert true == mended


def test_expand_scales_a_short_count_and_leaves_out_an_erased_one(tmp_path, capsys):
    year = np.arange("2023-01-01T00", "2024-01-01T00", dtype="datetime64[h]")
    counts = np.random.default_rng(1).poisson(110 - 100 * np.cos(np.arange(len(year)) * np.pi / 12))
    permanent = write_counts(tmp_path / "permanent.csv", year, {"p": counts})
    short = write_counts(tmp_path / "short.csv", year[2400:2568], dict.fromkeys(["a", "b", "typo"], counts[:168]))
    (tmp_path / "marks.csv").write_text(f"{HEADER}b,scale,2023-01-01,,3,\ntypo,erase,,,,\n")
    table = output_of(capsys, "expand", short, "--reference", permanent, "--marks", tmp_path / "marks.csv")
    aadt = dict(pl.read_csv(table.encode()).select("station", "aadt").rows())
    assert aadt == {"a": aadt["a"], "b": pytest.approx(3 * aadt["a"], rel=0.01)}


def test_a_bootstrapped_state_gives_its_counts_as_corrected_and_takes_no_second_factor(files, tmp_path, capsys):
    with (tmp_path / "marks.csv").open("r+") as marks:
        text = marks.read().replace("\n", ",\n").replace("hours,", "hours,alarm")
        marks.seek(0)
        marks.write(f"{text},,,,,,5d41\n")
    assert main(["bootstrap", *files[1], "--state", str(tmp_path / "state"), "--timezone", "UTC"]) == 0
    assert "The alarm '5d41' is not acknowledged" in capsys.readouterr().err
    stored = stored_counts(tmp_path / "state", Settings(), Stations("UTC"))
    assert stored.keys == [SeriesKey("a", "all")]
    assert stored.count.tolist() == np.delete(TRUE[:1300], 700).tolist()
    assert main(["fit", "--state", str(tmp_path / "state"), *files[1][1:]]) == 2
    assert "send it to the daemon" in capsys.readouterr().err


@pytest.mark.parametrize("seed", range(5))
def test_counts_are_corrected_without_an_engine_as_with_one(seed):
    random = np.random.default_rng(seed)
    hours = np.flatnonzero(random.random(300) < 0.8)
    hours, marks = hours[hours >= 10], []
    counts = Counts(
        [SeriesKey("a", "all")], np.zeros(len(hours), np.int32), START + HOUR * hours, TRUE[hours].astype("i4")
    )
    for first in random.integers(20, 240, 12).tolist():
        amounts = {"scale": {"factor": random.uniform(0.5, 2)}, "move": {"hours": int(random.choice([-5, -1, 1, 3]))}}
        kind, end = str(random.choice(["scale", "move", "move", "clear"])), first + int(random.integers(1, 50))
        marks.append(Mark("a", None, START + first * HOUR, START + end * HOUR, kind, **amounts.get(kind, {})))
    engine = Engine(Settings(), Stations())
    engine.feed(counts)
    for mark in marks:
        engine.mark(mark)
    rows, found = engine.estimates(0, 0, OPEN_END), corrected(counts, marks)
    rows = rows[rows["observed"] >= 0]
    assert rows["time"].tolist() == found.time.tolist()
    stands = are_counted(rows)  # The engine may go on to judge a corrected count faulty.
    assert rows["value"][stands].tolist() == pytest.approx(found.count[stands].tolist(), abs=1)
    assert {METHODS[method] for method in rows["method"][stands]} == {"count", "scaled", "moved"}


def test_a_spreadsheets_decimal_comma_and_a_table_of_acknowledgements_alone_are_read(tmp_path):
    (path := tmp_path / "marks.csv").write_text("Station;Mark;Start;End;Factor;By\na;Scale;2023-01-02;;1,67;Ada\n")
    assert read_marks(path, Stations("UTC"), None).marks == [
        Mark("a", None, START, OPEN_END, "scale", by="Ada", factor=1.67)
    ]
    path.write_text("alarm,by\n0123456789012345e789,Bo\n")
    assert read_marks(path, Stations(), None) == ([], [Acknowledgement("0123456789012345e789", "Bo")])


@pytest.mark.parametrize(
    ("table", "reason"),
    [
        (f"{HEADER}a,scale,{at(0)},,0,", "line 2: factor must be from"),
        (f"{HEADER}a,scale,{at(0)},,NaN,", 'line 2: the mark "scale" needs the field factor'),
        (f"{HEADER}a,scale,{at(0)},,twice,", "line 2: factor 'twice' is not a number"),
        (f"{HEADER}a,move,{at(0)},,,0.5", "line 2: hours must be a whole number"),
        (f"station,mark,start,until\na,faulty,{at(0)},{at(1)}", "no column 'end'"),
        (f"station,mark,start,end,alarm\na,,{at(0)},{at(1)},5d41", "line 2: not a count or a mark"),
    ],
    ids=lambda value: value[-12:],
)
def test_a_bad_row_is_refused_with_its_line(tmp_path, table, reason):
    (tmp_path / "marks.csv").write_text(f"{table}\n")
    with pytest.raises(InputError, match=reason):
        read_marks(tmp_path / "marks.csv", Stations(), None)
