"""Counts that their own file marks as invalid, and the flag that chooses rows."""

import io
import re
import shlex
import zipfile

import numpy as np
import pytest

from countstream.streamer.contract.errors import InputError
from countstream.streamer.settings import load_settings
from tests.streamer.readers.reading import hours, moments, table
from tests.streamer.readers.test_sums import SPEED, TIMES, A, B, file, rows, taken

IS_MARKED = np.isin(np.arange(72), range(30, 40))
FAULTY = np.where(IS_MARKED, A // 10, A)


def status(marked, other):
    return np.where(IS_MARKED, marked, other)


def advised(message):
    """The values of --keep-rows in a message, as a shell would hand them on."""
    return [shlex.split(found)[0] for found in re.findall(r"--keep-rows ('[^']*'|\S*[^\s,])", message)]


@pytest.mark.parametrize(
    ("name", "marked", "other"),
    [
        ("valid", "false", "true"),
        ("isValid", "0", "1"),
        ("Gültig", "nein", "ja"),
        ("dataError", "1", "0"),
        ("not_valid", "Y", "N"),
        ("quality", "bad", "good"),
        ("etat_barre", "Invalide", "Ouvert"),
        ("etat_barre", "3", "1"),
        ("status", "not valid", "valid"),
        ("Flag [1]", "laser_failure", ""),
        ("CountStatus", "Fehlend", "Gemessen"),
    ],
)
def test_marked_counts_are_refused_with_the_flags_that_leave_them_out_or_read_them(read, name, marked, other):
    text = file(count=A, **{name: status(marked, other)})
    message = read.refusal(text)
    assert f"10 counts (lines 32, 33, 34, ...) have {marked!r} in {name!r}" in message
    without, with_them = (read(text, keep_rows=value) for value in advised(message))
    assert [count for count in without.counts if count >= 0] == A[~IS_MARKED].tolist()
    assert with_them.counts == A.tolist()
    assert "WARNING" not in without.report + with_them.report


CODES = [
    ("status", "4", "0"),
    ("error", "E", "N"),
    ("K_count", "a", "-"),
    ("Quality Index", "3", "15"),
    ("quality", "suspect", "ok"),
    ("Datenqualität", "B", "A"),
    ("Dekningsgrad (%)", 10 + np.arange(72) / 10, 100),
]


@pytest.mark.parametrize(("name", "marked", "other"), CODES)
def test_an_unknown_code_is_refused_if_its_counts_are_out_of_line(read, name, marked, other):
    text = file(count=FAULTY, **{name: status(marked, other)})
    result = read(text, keep_rows=advised(read.refusal(text))[0])
    assert [count for count in result.counts if count >= 0] == A[~IS_MARKED].tolist()


@pytest.mark.parametrize(("name", "marked", "other"), CODES)
def test_an_unknown_code_beside_ordinary_counts_gets_a_warning(read, name, marked, other):
    text = file(count=A, **{name: status(marked, other)})
    result = read(text)
    assert result.counts == A.tolist()
    assert "WARNING: 10 counts (lines 32, 33, 34, ...)" in result.report
    assert taken(read(text, keep_rows=advised(result.report)[0])) == {"all": A[~IS_MARKED].sum()}


def test_a_status_that_may_be_about_the_road_gets_at_most_a_warning(read):
    assert "'closed' in 'road status'" in read(file(count=FAULTY, **{"road status": status("closed", "open")})).report
    assert "WARNING" not in read(file(count=A, **{"road status": status("wet", "dry")})).report


def test_the_code_of_a_counter_that_is_mostly_dead_is_not_taken_for_the_valid_one(read):
    text = file(count=A * (np.arange(72) < 24), status=np.where(np.arange(72) < 24, 0, 4))
    assert advised(read.refusal(text))[0] == "status!=4"


@pytest.mark.parametrize(
    ("name", "marked", "other"),
    [
        ("valid", "true", "true"),
        ("error", "N", "N"),
        ("status", "no error", "ok"),
        ("holiday", "false", "true"),
        ("weather", "bad", "good"),
        ("speed_valid", "false", "true"),
        ("near", "Fault Line Road", "Quay"),
    ],
)
def test_a_column_that_only_looks_like_such_a_mark_gets_no_warning(read, name, marked, other):
    result = read(file(count=A, **{name: status(marked, other)}))
    assert result.counts == A.tolist()
    assert "WARNING" not in result.report


@pytest.mark.parametrize("name", ["holiday_flag", "snow"])
def test_the_calendar_and_the_weather_may_bring_unusual_counts(read, name):
    assert "WARNING" not in read(file(count=FAULTY, **{name: status("yes", "no")})).report


def test_a_letter_among_other_codes_is_no_answer(read):
    result = read(file(count=A, error=status(np.tile(["E", "S"], 36), "N")))
    assert advised(result.report) == ["error!=E|S"]


def test_federal_states_are_no_statuses(read):
    places = (("1", "NC", A), ("2", "SC", B))
    cells = [(site, state, *pair) for site, state, counts in places for pair in zip(TIMES, counts, strict=True)]
    assert "WARNING" not in read(table("site,state,time,count", cells)).report


def test_marked_rows_that_have_no_count_get_no_warning(read):
    assert "WARNING" not in read(file(count=np.where(IS_MARKED, "", A.astype(str)), valid=status("0", "1"))).report


@pytest.mark.parametrize(("quay", "name"), [("Quay", "Quay-status"), ("1001 (Quay)", "1001-status")])
def test_a_status_that_is_named_after_a_column_is_about_that_column(read, quay, name):
    text = file(None, **{quay: A, "Park": B, name: status("invalid", "ok")})
    assert "10 counts" in read.refusal(text)
    assert taken(read(text, keep_rows="*-status=ok")) == {quay: A[~IS_MARKED].sum(), "Park": B.sum()}
    assert "20 counts" in read.refusal(file(None, Quay=A, Park=B, status=status("invalid", "ok")))


def test_a_status_that_tells_the_rows_of_a_time_apart_is_refused_until_one_is_chosen(read):
    text = rows("valid", true=A, false=np.random.default_rng(1).poisson(A))
    assert "72 counts (lines 74, 75, 76, ...) have 'false' in 'valid'" in read.refusal(text)
    assert taken(read(text, keep_series="true")) == {"true": A.sum()}
    assert taken(read(text, keep_rows="valid=true")) == {"all": A.sum()}


@pytest.mark.parametrize(
    ("conditions", "is_kept"),
    [
        ("speed>=50", SPEED >= 50),
        ("speed>=45,SPEED <= 55.5", abs(SPEED - 50) <= 5),
        ("speed!=50.0|51", (SPEED != 50) & (SPEED != 51)),
        ("4=4?", SPEED // 10 == 4),
        ("note=", ~IS_MARKED),
    ],
)
def test_rows_are_kept_by_any_column(read, conditions, is_kept):
    result = read(file(count=A, speed=SPEED, note=status("fair", "")), keep_rows=conditions)
    assert result.counts == A[is_kept].tolist()
    assert "does not meet --keep-rows" in result.report


def test_an_hour_is_incomplete_without_a_quarter_that_is_left_out(read):
    cells = [(time, 30 + step, int(step != 2)) for step, time in enumerate(moments(8, "2024-05-13T10:00", 15))]
    assert read(table("time,count,valid", cells), keep_rows="valid=1").incomplete == [("2024-05-13T10:00", 94, 45)]


def test_the_columns_of_a_long_file_are_judged_by_the_few_rows_that_are_kept(read):
    cells = [(time, step % 7, "old") for step, time in enumerate(hours(45_000, "2015-01-01T00:00"))]
    cells[20_000:20_072] = [(cell[0], count, "new") for cell, count in zip(cells[20_000:], A, strict=False)]
    assert read(table("time,count,edition", cells), keep_rows="edition=new").counts == A.tolist()


def test_a_condition_needs_its_column_in_only_one_table(read):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as members:
        members.writestr("a.csv", file("Quay", count=A, valid=status("0", "1")))
        members.writestr("b.csv", file("Park", count=B))
    result = read(archive.getvalue(), "both.zip", keep_rows="valid=1")
    assert taken(result) == {"Quay": A[~IS_MARKED].sum(), "Park": B.sum()}
    assert "there is no column 'valdi'; did you mean 'valid'?" in read.refusal(
        file(count=A, valid=status("1", "1")), keep_rows="valdi=1"
    )


def test_a_condition_that_no_row_meets_is_refused_with_the_values_of_its_column(read):
    assert "'valid' has '1', '0'" in read.refusal(file(count=A, valid=status("0", "1")), keep_rows="valid=yes")


def test_rows_left_out_of_a_file_without_zeros_get_a_warning(read):
    result = read(file(count=A, valid=status("0", "1")), keep_rows="valid=1", file_values="counts-without-zeros")
    assert "is read as 0 and not as missing" in result.report


@pytest.mark.parametrize("text", ["valid", "=1", "speed>=fast", "speed>50"])
def test_a_text_that_is_no_condition_is_refused(text):
    with pytest.raises(InputError, match="is not a condition such as valid=true"):
        load_settings({"keep_rows": text}, environment={})


def test_a_column_of_any_name_gets_a_warning_if_it_singles_out_wild_counts(read):
    text = file(count=FAULTY, karbantartas=status("igen", "nem"))
    assert taken(read(text, keep_rows=advised(read(text).report)[0])) == {"all": A[~IS_MARKED].sum()}
    assert "WARNING" not in read(file(count=np.where(IS_MARKED, A // 3, A), unnep=status("igen", "nem"))).report


def test_rows_that_are_called_forecasts_get_a_warning(read):
    assert advised(read(file(count=A, type=status("forecast", "actual"))).report) == ["type!=forecast"]


@pytest.mark.parametrize("name", ["Error", "hiba"])
def test_a_column_of_codes_does_not_become_a_series_once_only_its_zeros_are_kept(read, name):
    result = read(file(aa=A, **{name: status(100, 0)}), keep_rows=f"{name}=0")
    assert taken(result) == {"all": A[~IS_MARKED].sum()}
