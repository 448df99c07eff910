import numpy as np
import polars as pl
import pytest

from tests.streamer.offline.yearly.made_up import (
    DAY,
    HOUR,
    MONTH,
    SEASONS,
    WEEKDAY,
    YEAR,
    estimates,
    last_year,
    statistics,
)

VALUES = np.random.default_rng(0).poisson(SEASONS * np.where(WEEKDAY > 5, 0.5, 1) + HOUR)
HOURS = pl.DataFrame({"year": YEAR, "month": MONTH, "day": DAY, "weekday": WEEKDAY, "hour": HOUR, "count": VALUES})


def test_fhwas_aadt_follows_its_two_steps_and_needs_no_whole_day():
    filled = (HOUR == DAY % 24) & (YEAR == 2023)
    year = last_year({"s": estimates(np.where(filled, 9999, VALUES), filled)})
    cells = HOURS.filter(~filled, year=2023).group_by("month", "weekday", "hour").agg(pl.mean("count"))
    weights = HOURS.filter(year=2023).group_by("month", "weekday").agg(days=pl.n_unique("day"))
    weekdays = cells.group_by("month", "weekday").agg(pl.sum("count")).join(weights, ["month", "weekday"])
    months = weekdays.group_by("month").agg(pl.sum("days"), madt=pl.col("count").dot("days") / pl.sum("days"))
    assert year["aadt_fhwa"] == pytest.approx(months["madt"].dot(months["days"]) / 365)
    assert year["aadt_aashto"] is None


def test_fhwas_aadt_needs_every_hour_of_every_weekday_in_every_month():
    year = last_year({"s": estimates(VALUES, filled=(MONTH == 3) & (WEEKDAY == 2) & (HOUR == 8))})
    assert year["aadt_fhwa"] is None and year["aadt"] > 0


def test_weekdays_and_hours_are_local_means():
    tables = statistics({"s": estimates(np.where(WEEKDAY == 7, 0, HOUR))})
    assert tables.weekdays.filter(year=2023)["daily_mean"].to_list() == [276] * 6 + [0]
    assert tables.hours.filter(year=2023, day_type="working")["hourly_mean"].to_list() == list(range(24))
