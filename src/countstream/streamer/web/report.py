"""Writes report.html: the dashboard as one file that needs no server, with its scripts, styles and data inside."""

import base64
import hashlib
import re
from datetime import UTC, datetime
from pathlib import Path

import msgspec

from countstream.streamer.contract.counts import HOUR
from countstream.streamer.contract.stations import Stations
from countstream.streamer.engine.engine import Engine
from countstream.streamer.web.assets import PAGE, Asset, assets, vendor_licences
from countstream.streamer.web.views.alarms import listed
from countstream.streamer.web.views.archive import OFFERED_DAYS, archives
from countstream.streamer.web.views.network import StationRow, network_part, network_view
from countstream.streamer.web.views.past import Past
from countstream.streamer.web.views.period import Period
from countstream.streamer.web.views.series import SeriesViews
from countstream.streamer.web.views.state import States, rank

CHART_DAYS = 8400  # over all charts: some 6 MB
FEWEST_DAYS = 28  # of one chart; with more charts than that allows, only some stations have any
TOTAL_DAYS = 100_000  # over all charts, for the daily totals: some 4 MB
TABLE_DAYS = 300_000  # over all stations, for the figures between two typed dates: some 4 MB
MOST_CLOSED_ALARMS = 15_000
MOST_STATIONS = 10_000  # in the table

_MODULE_PREFIX = "countstream/"


def write_report(
    path: Path, engine: Engine, stations: Stations, *, beside_tables: bool = True, past: Past | None = None
) -> None:
    """Write the report. Its size is bounded whatever the engine holds, and its first lines say what is left out.

    With the `past` of a replay, it also covers the time before the engine's history. `beside_tables` says that the
    files of estimates and alarms are written next to it, so that it can refer to them.
    """
    path.write_text(_page(_content(engine, stations, past or Past(), beside_tables)), encoding="utf-8")


def _content(engine: Engine, stations: Stations, past: Past, beside_tables: bool) -> dict[str, object]:
    states, everything = States(engine, past.alarms), Period(max(OFFERED_DAYS))
    views, part = SeriesViews(states, stations, past), network_part(states, stations, everything)
    ranked = sorted(part.rows, key=_trouble_rank)
    wanted = [group for row in ranked for group in _charts_of(views, row.station)]
    rows, charted = ranked[:MOST_STATIONS], wanted[: CHART_DAYS // FEWEST_DAYS]
    chart_days, total_days = (allowance // max(len(charted), 1) for allowance in (CHART_DAYS, TOTAL_DAYS))
    table_days = TABLE_DAYS // max(len(rows), 1)
    alarms = {alarm.id: alarm for alarm in (*past.alarms, *engine.alarms()) if alarm.end is not None}
    closed = sorted(alarms.values(), key=lambda alarm: -(alarm.end or 0))
    first = min(filter(None, (part.first, past.first)), default=None)

    notes = [f"States and open alarms are those at the end of the {'files' if beside_tables else 'counts'}."]
    all_days = ((part.time or 0) - (first or 0)) / (24 * HOUR)
    if all_days >= chart_days:
        notes.append(f"Hourly charts go back {chart_days} days.")
    if all_days >= total_days:
        notes.append(f"A station's daily totals, and its figures between typed dates, go back {total_days} days.")
    if all_days >= table_days:
        notes.append(f"Between typed dates, the table covers only the last {table_days} days.")
    if past.whole_from:
        notes.append(f"Figures and daily totals begin on {datetime.fromtimestamp(past.whole_from, UTC):%Y-%m-%d}.")
    if len(charted) < len(wanted):
        notes.append(f"Of {len(wanted):,} charts, only the {len(charted)} of the most troubled stations are here.")
    if len(rows) < len(part.rows):
        notes.append(f"The table has only the {len(rows):,} most troubled of {len(part.rows):,} stations.")
    if len(closed) > MOST_CLOSED_ALARMS:
        notes.append(f"Of {len(closed):,} closed alarms, only the latest {MOST_CLOSED_ALARMS:,} are listed.")
    if beside_tables:
        notes.append("The files beside this report have every hour and every alarm, however old.")

    of_stations = archives(states, [states.members[row.station] for row in rows], stations, past, table_days)
    of_charts = archives(states, charted, stations, past, total_days)
    return {
        "notice": " ".join(notes),
        "overview": network_view([part], stations) | {"stations": rows, "first": first},
        "archives": of_stations,
        "closed": [entry.view() for entry in listed(closed[:MOST_CLOSED_ALARMS], states, stations)],
        "series": [
            views.view(group, chart_days, total_days) | {"archive": archive}
            for group, archive in zip(charted, of_charts, strict=True)
        ],
    }


def _trouble_rank(row: StationRow) -> tuple[int, int]:
    return rank(row.state.name), -row.figures.filled_hours


def _charts_of(views: SeriesViews, station: str) -> list[list[int]]:
    """Return the series of each of a station's charts: first their sum if there are several, and then each alone."""
    group = views.find(station, None)
    return [group] * (len(group) > 1) + [[series] for series in group]


def _page(content: dict[str, object]) -> str:
    """Inline every file as a data: URL. Relative imports do not work in those, so an import map names the modules."""
    files = {name: _data_url(asset) for name, asset in assets().items()}
    modules = {_MODULE_PREFIX + name: url for name, url in files.items() if re.fullmatch(r"\w+\.js", name)}
    import_map = _script_text({"imports": modules})
    digest = base64.b64encode(hashlib.sha256(import_map.encode()).digest()).decode()
    policy = f"default-src 'none'; script-src data: 'sha256-{digest}'; style-src data:; img-src data:; base-uri 'none'"
    head = (
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        f'<script type="importmap">{import_map}</script>\n'
    )
    tail = (
        f'<script type="application/json" id="report">{_script_text(content)}</script>\n'
        f"<!-- The charts are drawn by uPlot, and the maps by Leaflet.\n{vendor_licences()}-->\n"
    )
    page = re.sub(r'"ui/([^"]+)"', lambda found: f'"{files[found[1]]}"', assets()[PAGE].content.decode())
    return page.replace("<title>", f"{head}<title>").replace("</body>", f"{tail}</body>")


def _data_url(asset: Asset) -> str:
    content = asset.content.replace(b' from "./', f' from "{_MODULE_PREFIX}'.encode())
    return f"data:{asset.media_type};charset=utf-8;base64,{base64.b64encode(content).decode()}"


def _script_text(data: object) -> str:
    """Encode JSON for a script element, escaped so that no station's name can close the element."""
    return msgspec.json.encode(data).replace(b"<", b"\\u003c").decode()
