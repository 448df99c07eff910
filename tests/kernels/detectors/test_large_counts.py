import pytest

from countstream.kernels.detectors.large_counts import is_impossible


@pytest.mark.parametrize(
    ("count", "peak", "impossible"),
    [
        (65535, 3000, True),
        (99999, 0, True),
        (9999, 200, True),
        (41234, 3000, True),
        (14000, 300, True),
        (4787, 100, False),  # a crowd
        (14000, 2000, False),
        (4095, 3500, False),  # a motorway's rush hour
        (41234, 0, False),
        (65535, 50000, False),  # the sum of a cordon
    ],
)
def test_what_no_road_can_carry(count, peak, impossible):
    assert is_impossible(count, peak) == impossible
