import numpy as np
import pytest

from countstream.kernels.history.packing import ALL_COLUMNS, COLUMNS, MOST_WORDS, columns_of, pack, unpack
from countstream.kernels.hours import WEEK
from tests.kernels.compiling import compiled

UNTOUCHED = 12_345


@compiled
def there_and_back(weeks, wanted, words):
    size = pack(weeks, 0, words)
    words[size:] = 0xFFFFFFFF  # Nothing may depend on what lies beyond.
    unpack(words, wanted, weeks, 1)
    return size


def packed(week, wanted=ALL_COLUMNS):
    weeks, words = np.array([week.ravel(), np.full(week.size, UNTOUCHED)], np.int16), np.zeros(MOST_WORDS, np.uint32)
    return there_and_back(weeks, wanted, words), weeks[1].reshape(week.shape), words


@pytest.mark.parametrize("seed", range(40))
def test_any_week_comes_back_from_as_few_bits_as_its_ranges_need(seed):
    random = np.random.default_rng(seed)
    bits = random.integers(0, 17, COLUMNS) if seed else np.full(COLUMNS, 16)
    least = random.integers(-(2**15), 2**15 - 2**bits + 1)
    excess = random.integers(0, 2**bits, (WEEK, COLUMNS))
    excess[random.permutation(WEEK)[:2]] = 0 * bits, 2**bits - 1
    size, found, words = packed(least + excess)
    assert (found == least + excess).all()
    assert size == COLUMNS + np.ceil(WEEK * bits / 32).sum() < MOST_WORDS
    first = int(np.argmax(bits > 0))
    plain = sum(int(value) << int(bits[first]) * hour for hour, value in enumerate(excess[:, first]))
    assert int.from_bytes(words[COLUMNS:].astype("<u4").tobytes(), "little") % 2 ** (WEEK * int(bits[first])) == plain


def test_only_the_wanted_columns_are_written():
    week = np.random.default_rng(0).integers(0, 100, (WEEK, COLUMNS)) * (np.arange(COLUMNS) % 3)
    _, found, _ = packed(week, columns_of("count", "mark"))
    written = (found != UNTOUCHED).any(axis=0)
    assert np.flatnonzero(written).tolist() == [0, 1, 15]
    assert (found[:, written] == week[:, written]).all()


@pytest.mark.parametrize("gap", [slice(0, 6), slice(80, 86), slice(162, 168)])
def test_a_few_hours_that_differ_take_a_word_each(gap):
    week = np.tile(np.arange(COLUMNS) - 5, (WEEK, 1))
    week[gap, 3], week[gap, 4] = [-32768, 32767, -1, 0, 1, 999], 1000
    size, found, _ = packed(week)
    assert (found == week).all()
    assert size == COLUMNS + 2 * 6
