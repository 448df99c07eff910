from collections import Counter

import numpy as np

from countstream.streamer.contract.errors import InputError
from tests.streamer.readers.random_files import File

SEEDS = [*range(150), 2499, 6475, 31309]  # the last ones were once misread


def test_a_random_file_gives_its_total_in_each_hour_or_is_refused(read):
    refused = {}
    for seed in SEEDS:
        file = File(np.random.default_rng(seed))
        try:
            result = read(file.text)
        except InputError as error:
            refused[seed] = str(error)
            continue
        by_hour = Counter()
        for time, count, *_ in [*(row[2:] for row in result.rows), *result.incomplete]:
            by_hour[time] += count
        assert +by_hour == +Counter(file.by_hour()), (seed, file.choices, result.report)
    assert len(refused) <= len(SEEDS) // 50, refused
