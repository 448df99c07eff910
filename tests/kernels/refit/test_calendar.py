import numpy as np
import pytest
import statsmodels.api as sm

from countstream.kernels.hours import FIRST_HOLIDAY_KIND, WEEK, Moment
from countstream.kernels.model.parameters import SEASON_DAYS, Channel
from countstream.kernels.records import table
from countstream.kernels.refit.calendar import Lessons, fit_calendar

FIRST_DAY = 700


def fitted(counts, offset, holidays=()):
    hours, kinds, channel = np.arange(len(counts)), np.zeros(3000, np.uint8), table(Channel, 1)
    kinds[FIRST_DAY + np.array(holidays, int)] = FIRST_HOLIDAY_KIND
    moments = table(Moment, len(counts))
    moments["slot"], moments["day"] = hours % WEEK, FIRST_DAY + hours // 24
    moments["kind"] = kinds[moments["day"]]
    lessons = Lessons(counts.astype(np.int32), moments, kinds, np.full(3000, -1), np.zeros(WEEK, np.float32))
    return fit_calendar(lessons, offset, 1e9, 1.0, channel[0]), channel[0]


def test_on_poisson_counts_it_agrees_with_a_glm():
    random, hours = np.random.default_rng(0), np.arange(30 * WEEK)
    offset, profile = random.uniform(0.5, 2, len(hours)), 200 * (1.2 + np.sin(np.arange(WEEK) * np.pi / 12))
    counts = np.where(random.random(len(hours)) < 0.1, -1, random.poisson(offset * profile[hours % WEEK]))
    level, channel = fitted(counts, offset)
    seen = counts >= 0
    glm = sm.GLM(counts[seen], np.eye(WEEK)[hours[seen] % WEEK], sm.families.Poisson(), exposure=offset[seen]).fit()
    assert level * channel.profile == pytest.approx(np.exp(glm.params), rel=0.015)


def test_it_finds_holidays_and_the_annual_cycle_and_ignores_outliers():
    random, hours, holidays = np.random.default_rng(1), np.arange(104 * WEEK), range(3, 728, 37)
    mean = (
        300 * np.exp(0.3 * np.sin(2 * np.pi * hours / (52 * WEEK))) * np.where(np.isin(hours // 24, holidays), 0.6, 1)
    )
    counts = random.poisson(mean) * np.where((random.random(len(hours)) < 0.05) & (hours % WEEK == 50), 5, 1)
    level, channel = fitted(counts, np.ones(len(hours)), holidays)
    assert level == pytest.approx(mean[-2 * WEEK], rel=0.02)  # the smooth trails a rising level
    assert channel.profile == pytest.approx(1, abs=0.04)
    assert channel.special[FIRST_HOLIDAY_KIND] == pytest.approx(0.6, abs=0.04)
    assert 1.15 < channel.season[SEASON_DAYS // 2 + 91] < np.exp(0.3)
