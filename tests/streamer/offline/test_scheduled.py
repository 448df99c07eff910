import json
from typing import get_args

import numpy as np
import pytest

from benchmarks import simulated
from countstream.streamer.contract.calendar import Calendar
from countstream.streamer.contract.errors import InputError
from countstream.streamer.offline.scheduled import summarise
from countstream.streamer.settings.fullfit import ModelName

STATION = simulated.station(np.random.default_rng(0), 24 * 40)
TIMES, COUNTS = STATION.times.astype("datetime64[s]").astype(np.int64), STATION.counts.astype(np.int32)


@pytest.mark.parametrize("model", get_args(ModelName))
def test_a_summary_is_strict_json_and_the_same_each_time(model):
    kept = np.arange(len(TIMES)) % 50 != 7
    first, again = (
        json.dumps(summarise(model, TIMES[kept], COUNTS[kept], Calendar()), allow_nan=False) for _ in range(2)
    )
    assert first == again
    summary = json.loads(first)
    assert (summary["format"], summary["model"], summary["missing_hours"]) == (1, model, 20)
    assert 0 < summary["diagnostics"]["fit_error"] < 0.3


@pytest.mark.parametrize(("hours", "reason"), [(0, "no counts"), (20, "cannot estimate"), (40, "at least")])
def test_too_few_counts_are_refused_with_the_reason(hours, reason):
    with pytest.raises(InputError, match=reason):
        summarise("zeger", TIMES[:hours], COUNTS[:hours], Calendar())
