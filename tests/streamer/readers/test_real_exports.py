"""Facts about real files, which were counted without this reader. The files are not part of the project."""

from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

EXPORTS = Path(__file__).parents[4] / "shared" / "exports"
LOOP = ("MQ_01080_FV1_G (MQ481)", "all")
ROAD = "101 1011492-0 1/ 124"

# File, zone, series, total, and counts by local hour. A total less a number is less what the report sets aside.
FACTS = [
    ("muenster_loops_2015-03-29.csv", "Europe/Berlin", LOOP, 7748, {"2015-03-29T17": 744}),
    ("muenster_loops_2015-10-25.csv", "Europe/Berlin", LOOP, 10620, {"2015-10-25T17": 944}),
    (
        "muenster_bike_15min_status.csv",
        "Europe/Berlin",
        ("100034980 (Hammer Straße)", "all"),
        208503,
        {"2023-10-30T08": 592, "2023-10-29T02": 95},
    ),
    (
        "dublin_cycle_wide.csv",
        "Europe/Dublin",
        ("Grove Road Totem", "all"),
        166947,
        {"2023-03-26T02": 9, "2023-10-03T08": 745},
    ),
    ("helsinki_finnish_dates.csv", "Europe/Helsinki", ("Baana", "all"), 209862 - 1, {"2016-06-01T08": 783}),
    ("england_15min_title_rows.csv", "Europe/London", ("101", "all"), 1794809 - 176, {"2014-03-03T08": 1830}),
    ("ecocounter_export_15min.csv", "America/New_York", ("17-3010", "all"), 1057, {"2025-08-15T17": 1}),
    ("i94_long_duplicates.csv", "America/Chicago", ("i94_long_duplicates", "all"), 5005882, {"2017-03-13T07": 5439}),
    (
        "tmas_fixed_width_one_record.vol",
        "America/New_York",
        ("000050", "3/1"),
        17237,
        {"2015-01-01T00": 1172, "2015-01-01T23": 520},
    ),
    ("madrid_halfday_rows.csv", "Europe/Madrid", ("ES01", "1"), 224550, {"2025-03-31T08": 2052, "2025-03-31T17": 1935}),
    ("madrid_halfday_rows.csv", "Europe/Madrid", ("ES01", "2"), 383756 - 224550 - 1205, {}),
    ("copenhagen_mastra_24col.xlsx", "Europe/Copenhagen", (ROAD, "plus"), 5903485, {"2012-03-26T07": 1106}),
    ("copenhagen_mastra_24col.xlsx", "Europe/Copenhagen", (ROAD, "minus"), 6119907, {}),
    ("astra_swiss10_48col.xlsx", "Europe/Zurich", ("10", "R1/3"), 21117, {"2015-10-03T11": 262}),
    ("norway_long_offsets.xlsx", "Europe/Oslo", ("65182V384013", "1"), 24667, {"2022-10-30T02": 8}),
    ("norway_long_offsets.xlsx", "Europe/Oslo", ("65182V384013", "2"), 25501, {}),
]

pytestmark = pytest.mark.skipif(not EXPORTS.is_dir(), reason="the real exports are not here")


@pytest.mark.parametrize(("name", "zone", "series", "total", "by_hour"), FACTS, ids=[fact[0] for fact in FACTS])
def test_a_real_export_needs_only_its_time_zone(read, name, zone, series, total, by_hour):
    result = read.files([EXPORTS / name], timezone=zone)
    assert result.totals[series] == total
    for local, count in by_hour.items():
        moment = datetime.fromisoformat(local).replace(tzinfo=ZoneInfo(zone)).astimezone(UTC)
        assert (*series, f"{moment:%Y-%m-%dT%H:%M}", count) in result.rows
