"""Counters that are stuck or dead, whose numbers are as unlike counts as a code or a status is."""

import numpy as np
import pytest

from tests.streamer.readers.test_sums import A, B, D, file, taken

STUCK = [np.full(72, 48), np.where(np.arange(72) < 24, 48, 0), np.repeat([7, 0, 7, 3, 0, 7], 12)]


@pytest.mark.parametrize("stuck", STUCK)
def test_a_stuck_counter_with_a_code_like_the_others_is_read(read, stuck):
    result = read(file(None, PM4001=A, PM4002=stuck, PM4003=B, PM4004=D))
    assert taken(result) == {"PM4001": A.sum(), "PM4002": stuck.sum(), "PM4003": B.sum(), "PM4004": D.sum()}


@pytest.mark.parametrize("stuck", STUCK[:2])
def test_any_other_is_left_out_with_a_warning_whose_flag_reads_it(read, stuck):
    text = file(None, Quay=A, Mill=stuck, Park=B)
    result = read(text)
    assert taken(result) == {"Quay": A.sum(), "Park": B.sum()}
    assert "WARNING: left out 'Mill'" in result.report
    assert taken(read(text, count_columns=result.report.split()[-1]))["Mill"] == stuck.sum()


def test_a_stuck_lane_gets_a_warning(read):
    assert "WARNING: left out 'Lane 2'" in read(file(**{"Lane 1": A, "Lane 2": STUCK[0], "Lane 3": B})).report


def test_columns_that_are_only_numbered_do_not_vouch_for_each_other(read):
    assert set(taken(read(file(None, V8=A, V9=D, V10=STUCK[0], V11=B, V12=A[::-1] // 2)))) == {"V8", "V9", "V11", "V12"}


@pytest.mark.parametrize(
    "text",
    [file(None, Quay=A, Park=B, nr=np.arange(72), year=np.full(72, 2024)), file(cars=A, vans=B, zone=STUCK[0])],
    ids=["row numbers and years", "a code of the station in each row"],
)
def test_other_columns_that_are_unlike_counts_get_no_warning(read, text):
    result = read(text)
    assert sum(result.counts) == (A + B).sum()
    assert "WARNING" not in result.report


def test_any_number_that_comes_often_and_far_above_all_counts_is_a_code_for_a_fault(read):
    is_code = np.arange(72) % 9 == 0
    result = read(file(count=np.where(is_code, 2046, B)))
    assert result.counts == np.where(is_code, -1, B).tolist()
    assert "took 2046 in 8 cells for a missing count" in result.report
    assert 2046 in read(file(count=np.where(np.arange(72) < 3, 2046, B))).counts
