"""The limits on counts and marks, which are the same whether they come from Kafka, HTTP or a file."""

MAX_COUNT = 1_000_000  # per hour; the busiest roads carry some 30,000
MAX_TOTAL = 10**15  # of a running total, so that a float holds it exactly
MAX_NAME_CHARACTERS = 200  # of a station or a category
MAX_NOTE_CHARACTERS = 500  # of a mark's note
MAX_BY_CHARACTERS = 100  # of the name of whoever gives a mark or an acknowledgement
MIN_FACTOR, MAX_FACTOR = 0.01, 100  # A mark may scale counts by this much.
MAX_MOVE_HOURS = 168  # A mark may move counts by up to a week, either way.
EARLIEST_TIME = 315_532_800  # 1980-01-01T00:00:00Z; anything before is a clock that was reset
LATEST_TIME = 4_102_444_800  # 2100-01-01T00:00:00Z, the end of the calendar
MAX_FUTURE_SECONDS = 24 * 3600  # past the wall clock; enough for local time mistaken for UTC


def too_many_series(limit: int) -> str:
    return f"there are {limit:,} series already; raise max_series to take more"
