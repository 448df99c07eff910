"""The choices and defaults of the offline commands. This module imports no model, so that `--help` stays quick."""

from typing import Literal

WEEK_HOUR = "week_hour"
HOLIDAY_HOUR = "holiday_hour"  # is added to a design together with week_hour
WITHIN_WEEK_HOUR = ("hour", "day_type", "weekend_hour")  # the terms that week_hour makes redundant
SELECTABLE_TERMS = ("hour", "day_type", "year", "month", "weekend_hour", "trend")  # the candidates for `--terms auto`
CALENDAR_TERMS = (*SELECTABLE_TERMS, WEEK_HOUR)
ADDITIVE_TERMS = ("hour", "day_type", "year")  # the default of `calendar_design`
DEFAULT_TERMS = ("hour", "day_type", WEEK_HOUR, "year")  # the default of the command `fit`
SLOW_TERMS = ("year", "month", "trend")  # in the JLCSS model, the random walk takes the place of these

Period = Literal["day", "month", "year"]

CLOSED_DAYS = 60  # By default, a longer stretch of silence or of zeros is a closure.
