import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import countstream
from countstream.streamer.cli.main import main
from countstream.streamer.contract.tables import write_csv
from tests.streamer.python.examples import SERIES, ZURICH, local, long_counts, rows_of, wide

pytestmark = pytest.mark.filterwarnings("error")

COUNTS = long_counts().sort("time", *SERIES)


@pytest.fixture
def export(tmp_path):
    named = local(wide(COUNTS)).rename({"A": "Hardbrücke", "B": "Langstrasse", "C": "Mythenquai"})
    named.write_csv(tmp_path / "export.csv", separator=";", datetime_format="%d.%m.%Y %H:%M")
    return tmp_path / "export.csv"


def test_an_export_is_read_quietly_into_either_library(export, capfd):
    counts = countstream.read(export, timezone="Europe/Zurich")
    assert counts.drop("station").rows() == COUNTS.drop("station").rows()
    in_pandas = countstream.read([str(export)], timezone="Europe/Zurich", library="pandas")
    assert (type(in_pandas), list(in_pandas), rows_of(in_pandas)) == (pd.DataFrame, COUNTS.columns, counts.rows())
    assert capfd.readouterr() == ("", "")


def test_settings_are_keywords_and_it_tells_what_it_understood_if_asked(export, capfd):
    counts = countstream.read(export, timezone="Europe/Zurich", count_columns=["Mythenquai"], verbose=True)
    assert set(counts["station"]) == {"Mythenquai"}
    assert "times are local to Europe/Zurich" in capfd.readouterr().err


def test_a_frame_or_an_open_file_is_not_taken_for_a_list_of_files(export):
    with export.open() as file:
        for other in (COUNTS, file):
            with pytest.raises(TypeError, match="expected the path of a file"):
                countstream.read(other)


def test_errors_name_keywords_and_not_flags(export):
    with pytest.raises(countstream.InputError, match="such as timezone Europe/Zurich"):
        countstream.read(export)
    with pytest.raises(countstream.InputError, match="date_order: should be"):
        countstream.read(export, date_order="dym")
    with pytest.raises(countstream.InputError, match="library must be"):
        countstream.read(export, library="numpy")
    with pytest.raises(countstream.InputError, match=r"nowhere\.csv: cannot be read"):
        countstream.read(export.with_name("nowhere.csv"))


def test_the_readers_warnings_are_pythons(tmp_path):
    counts = wide(COUNTS).select("time", Hardbrücke=pl.when(pl.int_range(pl.len()) < 3).then(9999).otherwise("C"))
    write_csv(counts, tmp_path / "counts.csv")
    with pytest.warns(UserWarning, match="took 9999 in 3 cells for a missing count"):
        countstream.read(tmp_path / "counts.csv")


def test_partial_hours_are_given_only_if_asked_and_then_replay_as_their_file_does(tmp_path):
    write_csv(long_counts(15).with_row_index().filter(pl.col("index") != 501).drop("index"), path := tmp_path / "q.csv")
    counts = countstream.read(path, partial_hours=True)
    assert counts["covered_minutes"].value_counts(sort=True).rows() == [(60, len(COUNTS) - 1), (45, 1)]
    assert len(countstream.read(path)) == len(COUNTS) - 1
    assert (
        main(["replay", str(path), "--timezone", ZURICH["timezone"], "--format", "parquet", "--out", str(tmp_path)])
        == 0
    )
    estimates = countstream.replay(counts, timezone=ZURICH["timezone"]).estimates
    assert_frame_equal(estimates, pl.read_parquet(tmp_path / "estimates.parquet"))
