"""The default design, on a street with a Friday evening, a Saturday night, and holidays unlike its Sundays."""

import numpy as np
import pytest
from scipy.signal import lfilter

from countstream.streamer.contract.calendar import Calendar, year_of
from countstream.streamer.offline.hourly import StationCounts, Timeline
from countstream.streamer.offline.study.station import Request, study_station

CALENDAR = Calendar.named("Europe/Copenhagen", "DK")
MODELS = ("glm", "zeger", "davis", "mcem", "jlcss")


def street(weeks, start="2024-03-04", calendar=CALENDAR, seed=0, level=200):
    first = int(np.datetime64(start, "s").astype(np.int64))
    timeline = Timeline.spanning(first + 3600 * np.arange(168 * weeks), calendar)
    hour, day = timeline.clock_hours, timeline.day_of_hour
    weekday, working = timeline.weekdays[day], timeline.working_days[day]

    def bump(at, width):
        return np.exp(-(((hour - at) / width) ** 2))

    shape = 0.05 + np.where(working, 2 * bump(8, 1.5) + bump(12, 4) + 1.5 * bump(17, 2), 0.8 * bump(14, 4))
    shape += 0.8 * bump(22, 2) * np.isin(weekday, (4, 5)) + 0.7 * bump(0, 2.5) * (weekday >= 5)
    random = np.random.default_rng(seed)
    latent = lfilter([0.06], [1, -0.85], random.standard_normal(len(hour)))
    return timeline, random.poisson(level * shape * np.exp(latent)).astype(float)


def study(timeline, counts, *models, **request):
    (found,) = study_station(StationCounts("A1", timeline, {"all": counts}), Request(models, **request))
    assert [model.failure for model in found.findings.models] == [None] * len(models)
    return found.findings


def counted_totals(timeline, counts):
    totals = timeline.daily_totals(counts)
    return np.array([np.nanmean(totals[timeline.day_types == day]) for day in range(7)])


def coefficients(model):
    return {effect.name: effect.estimate for effect in model.coefficients}


@pytest.fixture(scope="module")
def spring():
    timeline, counts = street(16)
    return timeline, counts, {model.model: model for model in study(timeline, counts, *MODELS, "whittaker").models}


@pytest.mark.parametrize("name", [*MODELS, "whittaker"])
def test_daily_totals_are_those_of_the_counts(spring, name):
    timeline, counts, models = spring
    totals, counted = models[name].daily_totals, counted_totals(timeline, counts)
    assert [each.counted for each in totals] == pytest.approx(counted, rel=0.01)
    assert [each.fitted for each in totals] == pytest.approx(counted, rel=0.05)
    assert all(each.lower < each.fitted < each.upper for each in totals)
    assert not models[name].warnings


@pytest.mark.parametrize("name", MODELS)
def test_hour_and_day_type_are_the_ratios_that_a_reader_takes_them_for(spring, name):
    timeline, counts, models = spring
    found, totals = coefficients(models[name]), counted_totals(timeline, counts)
    days = [found[f"day_type={day}"] for day in ("Tue", "Wed", "Thu", "Fri", "Sat", "Sun")]
    assert np.exp(days) == pytest.approx(totals[1:] / totals[0], rel=0.05)
    means = np.bincount(timeline.clock_hours, counts)
    assert np.exp([found[f"hour={hour:02}"] for hour in range(1, 24)]) == pytest.approx(means[1:] / means[0], rel=0.05)


def test_the_coefficients_add_up_to_each_hours_mean(spring):
    timeline, counts, models = spring
    found = coefficients(models["glm"])
    total = found["intercept"] + found["hour=01"] + found["day_type=Sat"] + found["week_hour=Sat 01"]
    assert np.exp(total) == pytest.approx(counts[timeline.week_hours == 5 * 24 + 1].mean())


def test_the_profile_tells_working_days_from_days_off(spring):
    timeline, counts, models = spring
    profile = {(mean.days, mean.hour): mean.fitted for mean in models["zeger"].hourly_profile}
    working, eight = timeline.working_days[timeline.day_of_hour], timeline.clock_hours == 8
    assert profile["working", 8] == pytest.approx(counts[working & eight].mean(), rel=0.03)
    assert profile["off", 8] == pytest.approx(counts[~working & eight].mean(), rel=0.05)


def test_explicit_terms_get_no_interaction(spring):
    findings = study(*spring[:2], "zeger", terms=("hour", "day_type"))
    assert len(findings.models[0].coefficients) == 30
    assert "contradict" in findings.models[0].warnings[0]


def test_a_friday_weekend_has_its_holidays():
    timeline, counts = street(8, "2024-09-02", Calendar.named("Asia/Riyadh", "SA"))
    (model,) = study(timeline, counts, "glm").models
    totals, national_day = timeline.daily_totals(counts), timeline.days == np.datetime64("2024-09-23").astype(int)
    assert model.daily_totals[4].counted == pytest.approx(totals[(timeline.weekdays == 4) | national_day].mean())


def test_hours_that_never_have_traffic_or_are_never_counted_do_not_stop_a_fit():
    timeline, counts = street(6)
    counts[timeline.day_types[timeline.day_of_hour] == 6] = 0
    counts[timeline.clock_hours == 3] = 0
    counts[(timeline.clock_hours < 2) & (timeline.day_of_hour != 9)] = np.nan
    for model in study(timeline, counts, "glm", "zeger").models:
        assert model.daily_totals[6].fitted < 5
        assert model.daily_totals[0].fitted == pytest.approx(model.daily_totals[0].counted, rel=0.05)


@pytest.mark.parametrize(("weeks", "has_it"), [(1, False), (2, True)])
def test_a_level_for_each_hour_of_the_week_takes_a_fortnight(weeks, has_it):
    assert ("week_hour" in study(*street(weeks), "zeger").terms) == has_it


def test_growth_is_not_confused_with_the_season():
    timeline, counts = street(78, "2023-07-03")
    day = timeline.days[timeline.day_of_hour]
    counts = np.round(counts * (1 + 0.3 * np.sin(2 * np.pi * day / 365.25)) * np.where(year_of(day) == 2024, 1.1, 1))
    assert study(timeline, counts, "glm").models[0].growth == []
    (growth,) = study(timeline, counts, "zeger", terms=("week_hour", "year", "month")).models[0].growth
    assert growth.year == 2024
    assert growth.lower < 0.1 < growth.upper < growth.lower + 0.15
    assert growth.counted == pytest.approx(0.1, abs=0.03)
