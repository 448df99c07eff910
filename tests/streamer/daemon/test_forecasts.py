import json

import numpy as np
import pytest

from countstream.streamer.contract.counts import HOUR, Counts, SeriesKey
from countstream.streamer.contract.stations import Stations
from countstream.streamer.engine.daily_forecasts import DAY, Forecaster
from countstream.streamer.engine.engine import Engine
from countstream.streamer.settings import Settings, load_settings
from countstream.streamer.wire.outgoing import encode_forecast
from tools.rig.traffic import START, daily_forecasts, traffic

HOURS = 48


def awkward_counts():
    """Three stations, of which one now and then runs ahead, by up to just over what the engine holds back."""
    random = np.random.default_rng(0)
    hour, key = np.divmod(np.arange(3 * 24 * 40), 3)
    count = random.poisson(100 + 50 * np.sin(hour * np.pi / 12))
    hour += (key == 2) * (hour > 24 * 25) * (hour % 24 > 19) * random.choice([0, 3, 169, 170, 9000], len(hour))
    time = START + hour * HOUR + 60 * (np.arange(len(hour)) % 500 == 7)  # some are off the hour
    return Counts([SeriesKey(name, "all") for name in "abc"], key.astype(np.int32), time, count.astype(np.int32))


@pytest.fixture(scope="module")
def one_by_one():
    counts, engine = awkward_counts(), Engine(Settings(), Stations())
    forecasts, estimates, refused = [], [], []
    for row in range(len(counts)):
        before, output = engine.time, engine.feed(counts[row : row + 1])
        estimates += output.estimates[["series", "time", "revision"]].tolist()
        refused += [row for rejection in output.rejections if rejection.row is not None]
        if before and engine.time // DAY > before // DAY:
            outlooks = {key: engine.forecast(series, HOURS) for series, key in enumerate(engine.keys)}
            forecasts += [encode_forecast(key, engine.time, seen) for key, seen in outlooks.items() if len(seen.hours)]
    return forecasts, estimates, refused


@pytest.mark.parametrize("size", [37, 10_000])
def test_forecasts_are_those_after_each_count_that_starts_a_day_however_counts_are_batched(one_by_one, size):
    counts, forecaster = awkward_counts(), Forecaster(Engine(Settings(), Stations()), HOURS)
    outputs = {start: forecaster.feed(counts[start : start + size]) for start in range(0, len(counts), size)}
    estimates = [
        row for output in outputs.values() for row in output.estimates[["series", "time", "revision"]].tolist()
    ]
    refused = [start + r.row for start, output in outputs.items() for r in output.rejections if r.row is not None]
    forecasts = [encode_forecast(*forecast) for output in outputs.values() for forecast in output.forecasts]
    assert (forecasts, estimates, refused) == one_by_one
    assert all(one_by_one)


def test_the_clock_of_a_live_feed_starts_a_day_too():
    forecaster = Forecaster(engine := Engine(Settings(), Stations()), HOURS)
    forecaster.feed(awkward_counts()[: 3 * 24 * 24])
    assert [key.station for key, *_ in forecaster.tick(engine.time + 6 * HOUR).forecasts] == ["a", "b", "c"]


def test_each_days_forecast_is_published_once_across_owners(topics, consume):
    messages = traffic(["a", "b"], 24 * 40)
    consume(messages[:1500], "first", forecast_hours=HOURS)
    consume(messages[1500:], "second", forecast_hours=HOURS)
    published = topics.read("forecasts")
    assert published == daily_forecasts(messages, HOURS)
    assert topics.audit() == []

    latest = json.loads(dict(published)[b"a/all"])
    assert (latest["station"], latest["category"], latest["issued"]) == ("a", "all", "2015-02-13T00:00:00Z")
    assert (len(latest["hours"]), latest["hours"][0]["time"]) == (HOURS, "2015-02-13T01:00:00Z")
    (saturday,) = latest["days"]
    assert saturday["forecast_lower"] < saturday["forecast"] < saturday["forecast_upper"]
    assert saturday["forecast"] == pytest.approx(sum(hour["forecast"] for hour in latest["hours"][23:47]), rel=0.01)


def test_the_topics_name_is_free_while_no_forecasts_are_asked_for():
    assert load_settings({"estimates_topic": "forecasts"}, environment={}).estimates_topic == "forecasts"
