"""Measures with a daily rhythm and an unknown name, among columns of stations."""

import numpy as np
import pytest

from tests.streamer.readers.random_files import DAY
from tests.streamer.readers.test_sums import A, B, D, file, taken

RANDOM = np.random.default_rng(3)
WAVE = np.sin((np.arange(72) - 7) * np.pi / 12)
NETWORK = {f"Loop {number}": RANDOM.poisson(40 * number * np.tile(DAY, 3)) for number in range(1, 16)}
TEMPERATURE = np.rint(9 + 7 * WAVE + RANDOM.normal(0, 0.4, 72)).astype(int)
SUNSHINE = np.rint(100 * WAVE * RANDOM.uniform(0.3, 1.2, 72)).astype(int).clip(0, 60)


@pytest.mark.parametrize(("measure", "sign"), [(TEMPERATURE, "less noise"), (SUNSHINE, "a ceiling")])
def test_numbers_that_no_counter_gives_are_asked_about(read, measure, sign):
    text = file(None, Quay=A, Park=B, zz=measure)
    refusal = read.refusal(text)
    assert f"'zz' may not be counts, having {sign}" in refusal
    assert refusal.endswith("--count-columns Quay,Park")
    assert set(taken(read(text, count_columns="Quay,Park,zz"))) == {"Quay", "Park", "zz"}


@pytest.mark.parametrize(
    ("measure", "sign"),
    [
        (TEMPERATURE, "less noise"),
        (SUNSHINE, "a ceiling"),
        (np.rint(60 + 70 * WAVE + RANDOM.normal(0, 12, 72)).astype(int), "numbers below zero"),
        (D + (np.arange(72) % 3 == 0) / 2, "fractions"),
        (np.rint(80 - 20 * WAVE + RANDOM.normal(0, 8, 72)).astype(int), "much the same level by day and night"),
        (np.rint(700 * WAVE * RANDOM.uniform(0.4, 1, 72)).astype(int).clip(0), "only zeros every night"),
    ],
)
def test_a_measure_in_a_network_is_not_read_in_silence(read, measure, sign):
    assert f"WARNING: read 'zz' as counts, despite {sign}" in read(file(None, **NETWORK, zz=measure)).report


@pytest.mark.parametrize(
    "stations",
    [
        NETWORK,
        {"Quay": A, "Park": RANDOM.poisson(0.6 * np.tile(DAY, 3))},
        {"Quay": A, "Park": np.r_[B[:30], [B[30]] * 42]},
        {"Quay": A, "Park": np.r_[B[:30], -2, -9, B[32:]]},
        {"Quay": A * (WAVE > 0), "Park": D * (WAVE > 0)},
        {"Quay": 48_000 + np.cumsum(A), "Park": 47_000 + np.cumsum(D), "Mill": 900 + np.cumsum(B // 40)},
    ],
    ids=[
        "a network",
        "a quiet counter",
        "a stuck counter",
        "codes for faults",
        "all closed at night",
        "running totals",
    ],
)
def test_counters_have_no_such_signs(read, stations):
    result = read(file(None, **stations))
    assert set(taken(result)) == set(stations)
    assert "WARNING" not in result.report


def test_modelled_counts_are_read_with_a_warning(read):
    result = read(file(None, Quay=A, Park=np.rint(5 * np.tile(DAY, 3)).astype(int)))
    assert len(result.totals) == 2
    assert "read 'Park' as counts, despite less noise" in result.report
