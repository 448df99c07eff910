import numpy as np
import pytest
import statsmodels.api as sm

from countstream.kernels.hours import FIRST_HOLIDAY_KIND, WEEK, LocalHour
from countstream.kernels.model.parameters import SEASON_DAYS, Submodel
from countstream.kernels.records import table
from countstream.kernels.refit.calendar import TrainingData, fit_calendar

FIRST_DAY = 700


def fitted(counts, offset, holidays=()):
    hours, kinds, submodel = np.arange(len(counts)), np.zeros(3000, np.uint8), table(Submodel, 1)
    kinds[FIRST_DAY + np.array(holidays, int)] = FIRST_HOLIDAY_KIND
    local_hours = table(LocalHour, len(counts))
    local_hours["slot"], local_hours["day"] = hours % WEEK, FIRST_DAY + hours // 24
    local_hours["kind"] = kinds[local_hours["day"]]
    training = TrainingData(counts.astype(np.int32), local_hours, kinds, np.full(3000, -1), np.zeros(WEEK, np.float32))
    return fit_calendar(training, offset, 1e9, 1.0, submodel[0]), submodel[0]


def test_on_poisson_counts_it_agrees_with_a_glm():
    random, hours = np.random.default_rng(0), np.arange(30 * WEEK)
    offset, profile = random.uniform(0.5, 2, len(hours)), 200 * (1.2 + np.sin(np.arange(WEEK) * np.pi / 12))
    counts = np.where(random.random(len(hours)) < 0.1, -1, random.poisson(offset * profile[hours % WEEK]))
    level, submodel = fitted(counts, offset)
    seen = counts >= 0
    glm = sm.GLM(counts[seen], np.eye(WEEK)[hours[seen] % WEEK], sm.families.Poisson(), exposure=offset[seen]).fit()
    assert level * submodel.profile == pytest.approx(np.exp(glm.params), rel=0.015)


def test_it_finds_holidays_and_the_annual_cycle_and_ignores_outliers():
    random, hours, holidays = np.random.default_rng(1), np.arange(104 * WEEK), range(3, 728, 37)
    mean = (
        300 * np.exp(0.3 * np.sin(2 * np.pi * hours / (52 * WEEK))) * np.where(np.isin(hours // 24, holidays), 0.6, 1)
    )
    counts = random.poisson(mean) * np.where((random.random(len(hours)) < 0.05) & (hours % WEEK == 50), 5, 1)
    level, submodel = fitted(counts, np.ones(len(hours)), holidays)
    assert level == pytest.approx(mean[-2 * WEEK], rel=0.02)  # the smooth trails a rising level
    assert submodel.profile == pytest.approx(1, abs=0.04)
    assert submodel.special[FIRST_HOLIDAY_KIND] == pytest.approx(0.6, abs=0.04)
    assert 1.15 < submodel.season[SEASON_DAYS // 2 + 91] < np.exp(0.3)
