"""Known effects, multiplied into the real counts of the demo and into a simulated street."""

from importlib.resources import files

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.covariates import felt
from countstream.streamer.offline.calendar import design_on
from countstream.streamer.offline.hourly import by_station
from countstream.streamer.offline.regression.glm import fit_glm
from countstream.streamer.offline.study.checks import disagreements
from countstream.streamer.offline.study.covariate_effects import covariate_effects
from countstream.streamer.offline.study.effects import Regression
from countstream.streamer.readers import read_counts
from countstream.streamer.settings import Settings
from tests.streamer.offline.study.test_station import street

EFFECTS = {"temperature": 0.03, "rain": -0.3}


def weather(timeline, random):
    """The temperature has a season, a daily cycle, and warm and cold periods. Rain comes in showers of hours."""
    size = len(timeline.times)
    temperature = 8 * np.sin(2 * np.pi * np.arange(size) / 8766) - 3 * np.cos(2 * np.pi * timeline.clock_hours / 24)
    temperature += lfilter([0.7], [1, -0.98], random.standard_normal(size))
    rain = np.maximum(lfilter([0.5], [1, -0.85], random.standard_normal(size)) - 0.7, 0)
    return {"temperature": temperature, "rain": rain}


@pytest.fixture(scope="module")
def real():
    settings = Settings(timezone="Pacific/Auckland", holidays="NZ-AUK")
    stations, path = settings.load_stations(), files("countstream.streamer.demo") / "auckland/counts.csv.gz"
    found = by_station(read_counts([str(path)], settings, stations), stations, False, [])
    return [(each.timeline, hourly) for each in found for hourly in each.counts.values()][:12]


@pytest.mark.parametrize("shape", ["same hour", "daytime", "whole day"])
def test_a_known_effect_is_found_in_real_counts_whichever_hours_it_acts_through(real, shape):
    random, ratios, covered = np.random.default_rng(0), [], []
    for timeline, counts in real:
        covariates = weather(timeline, random)
        logs = sum(EFFECTS[name] * felt(shape, values, timeline) for name, values in covariates.items())
        found = covariate_effects(timeline, np.round(counts * np.exp(logs)), covariates)
        ratios.append([each.between_days.estimate / EFFECTS[each.name] for each in found])
        covered += [each.between_days.lower < EFFECTS[each.name] < each.between_days.upper for each in found]
    assert np.mean(ratios, axis=0) == pytest.approx([1, 1], abs=0.15)
    assert np.mean(covered) >= 0.85


def test_a_season_is_not_credited_to_the_temperature():
    timeline, counts = street(40)
    covariates = weather(timeline, np.random.default_rng(1))
    seasonal = np.round(counts * np.exp(0.4 * np.sin(2 * np.pi * np.arange(len(counts)) / 8766)))
    plain, found = (covariate_effects(timeline, each, covariates)[0].between_days for each in (counts, seasonal))
    assert found.lower < 0 < found.upper
    assert found.estimate == pytest.approx(plain.estimate, abs=0.005)  # The season amounts to 0.05 a degree.


def test_a_daily_covariate_has_no_effect_within_the_day_and_gaps_do_no_harm():
    timeline, counts = street(16)
    wet = (np.random.default_rng(0).random(len(timeline.days)) < 0.3)[timeline.day_of_hour] * 1.0
    counts = np.where(timeline.clock_hours == 3, 0, np.round(counts * np.exp(-0.2 * wet)))
    counts[300:700], counts[1000:1100], wet[1500:1600] = 0, np.nan, np.nan
    (found,) = covariate_effects(timeline, counts, {"wet": 1e6 + wet})
    assert found.between_days.lower < -0.2 < found.between_days.upper < -0.1
    assert (found.within_day, found.problem) == (None, None)


@pytest.mark.parametrize(
    ("weeks", "values"),
    [(16, lambda day: day > 50), (16, lambda day: 0 * day + 0.1), (16, lambda day: np.nan * day), (3, np.sin)],
    ids=["one step", "constant", "missing", "three weeks"],
)
def test_an_effect_that_few_fortnights_show_is_withheld(weeks, values):
    timeline, counts = street(weeks)
    (found,) = covariate_effects(timeline, counts, {"x": 1.0 * values(timeline.day_of_hour)})
    assert found.between_days is None
    assert "fortnights" in found.problem


def test_covariates_that_say_the_same_get_no_effect():
    timeline, counts = street(10)
    celsius = weather(timeline, np.random.default_rng(1))["temperature"]
    found = covariate_effects(timeline, counts, {"celsius": celsius, "fahrenheit": 32 + 1.8 * celsius})
    assert all(each.between_days is None and "collinearity" in each.problem for each in found)


def test_a_warning_names_only_the_terms_that_disagree():
    timeline, counts = street(12)
    covariates = weather(timeline, np.random.default_rng(1))
    design = design_on(timeline.calendar, timeline.times, ("hour", "month"), covariates, np.isfinite(counts))
    plain = fit_glm(design, np.round(counts * np.exp(-0.3 * covariates["rain"])))

    def warnings(**changes):
        moved = plain.estimates + np.array([changes.get(name.replace("=", "_"), 0) for name in design.names])
        return list(disagreements(Regression(design, moved, plain.covariance, True), plain, covariates))

    assert warnings(intercept=1, rain=0.03, month_Apr=0.05) == []
    rain, calendar = warnings(rain=0.2, month_Apr=0.3)
    assert rain.startswith("Its rain disagrees")
    assert "on month by" in calendar
    assert "hour" not in calendar
