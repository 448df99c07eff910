"""The names of the calendar terms, apart from the models so that `--help` need not load those."""

from typing import Literal

WEEK_HOUR = "week_hour"
HOLIDAY_HOUR = "holiday_hour"  # comes with week_hour
WITHIN_WEEK_HOUR = ("hour", "day_type", "weekend_hour")  # what a level for each hour of the week holds already
SELECTABLE_TERMS = ("hour", "day_type", "year", "month", "weekend_hour", "trend")
CALENDAR_TERMS = (*SELECTABLE_TERMS, WEEK_HOUR)
ADDITIVE_TERMS = ("hour", "day_type", "year")
DEFAULT_TERMS = ("hour", "day_type", WEEK_HOUR, "year")
SLOW_TERMS = ("year", "month", "trend")  # a random walk stands in for these

Period = Literal["day", "month", "year"]

CLOSED_DAYS = 60  # By default, a longer stretch of silence or of zeros is a closure.
