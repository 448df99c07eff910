"""The maps, in headless Chromium. The `page` fixture fails any test that loads something from elsewhere."""

import re

import pytest
from aiohttp import web
from playwright.sync_api import expect
from pydantic import ValidationError

from countstream.streamer.settings.web import WebSettings
from countstream.streamer.web.dashboard import OSM_COPYRIGHT, credit_of
from tests.streamer.web import town
from tools.rig.topics import eventually

TILE = '<svg xmlns="http://www.w3.org/2000/svg" width="256" height="256"/>'


def middle(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def test_stations_lie_where_their_coordinates_say_and_show_their_state(page, town_site):
    page.goto(town_site.url)
    expect(page.get_by_text("1 station without coordinates is not on the map.")).to_be_visible()
    expect(page.locator(".map .pin.ok")).to_have_count(3)
    north = middle(page.locator(".map span.pin"))
    corner, twin, east = sorted(middle(pin) for pin in page.locator(".map .pin.ok").all())
    assert twin == corner
    assert (north[0], east[1]) == pytest.approx(corner, abs=1)
    assert corner[1] - north[1] == pytest.approx(east[0] - corner[0], rel=0.03)
    assert east[0] - corner[0] > 100

    page.mouse.move(*north)
    expect(page.locator(".atlas .readout")).to_have_text(f"{town.SILENT}: silent")
    page.mouse.click(*north)
    expect(page.get_by_role("heading", level=1)).to_have_text(town.SILENT)


def test_stations_on_one_spot_are_offered_by_name_which_stays_text(page, town_site):
    page.goto(town_site.url)
    expect(page.locator(".map .label", has_text="bold")).to_have_text(town.HOSTILE_NAME)
    page.mouse.click(*min(middle(pin) for pin in page.locator(".map .pin.ok").all()))
    assert sorted(page.locator(".choices a").all_inner_texts()) == [town.HOSTILE_NAME, "Old bridge"]
    expect(page.locator(".map b, .map img")).to_have_count(0)
    page.locator(".choices").get_by_text("Old bridge").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("Old bridge")


def test_the_map_follows_the_state_and_stays_where_the_reader_put_it(page, host):
    site = host.serve(host.daemon(town.counts(range(town.SILENT_FROM))))
    page.goto(site.url)
    expect(page.locator(".map .pin.ok")).to_have_count(4)
    page.get_by_role("button", name="Zoom out").click()
    expect(page).to_have_url(re.compile("map="))
    before = page.url, page.locator(".leaflet-control-scale-line").inner_text()
    site.post("/counts", town.counts(range(town.SILENT_FROM, town.HOURS)))
    expect(page.locator(".map .pin.ok")).to_have_count(3)
    page.reload()
    assert (page.url, page.locator(".leaflet-control-scale-line").inner_text()) == before
    page.get_by_role("button", name="Show all").click()
    expect(page.locator(".leaflet-control-scale-line")).not_to_have_text(before[1])


def test_a_station_is_tied_to_those_of_its_neighbours_that_have_coordinates(page, town_site):
    neighbours = town_site.get("/ui/station", station=town.STUCK, days=1).json["model"]["neighbours"]
    placed = [neighbour for neighbour in neighbours if neighbour["station"] != town.TUNNEL]
    assert placed
    page.goto(f"{town_site.url}/#station={town.STUCK}")
    expect(page.locator(".neighbours li")).to_have_count(len(neighbours))
    expect(page.locator(".map .tie")).to_have_count(len(placed))
    expect(page.locator(".map .label.centre")).to_have_text(town.STUCK)


def test_without_coordinates_there_is_no_map(page, host):
    page.goto(host.serve(host.daemon(town.counts(range(2), town.SERIES[1:3]))).url)
    expect(page.locator(".stations tbody tr")).to_have_count(1)
    expect(page.locator(".map")).to_be_hidden()


def test_tiles_come_from_the_address_that_is_set_with_their_credit(page, host, town_site):
    asked = []

    async def tile(request):
        asked.append(request.path_qs)
        return web.Response(text=TILE, content_type="image/svg+xml")

    tiles = host.stand_in(tile).url
    credit = "© <b>Mappers</b>, [terms](https://tiles.example/terms), [run](javascript:alert)"
    settings = {"map_tiles": tiles + "/{z}/{x}/{y}.svg?key=1", "map_credit": credit}
    site = host.serve(host.daemon(town.counts(range(2))), **settings)
    page.goto(f"{site.url}/#map=12_47.37_8.54")
    expect(page.locator(".map .credit")).to_have_text("© <b>Mappers</b>, terms, [run](javascript:alert)")
    expect(page.locator(".map .credit a")).to_have_attribute("href", "https://tiles.example/terms")
    expect(page.locator(".map .credit a")).to_be_visible()
    eventually(lambda: "/12/2145/1434.svg?key=1" in asked, "the tile that holds the middle of Zurich")
    expect(page.locator(".leaflet-tile-loaded").first).to_be_visible()
    assert "img-src 'self';" in town_site.get("/").headers["Content-Security-Policy"]


OSM = [("© ", None), ("OpenStreetMap", OSM_COPYRIGHT), (" contributors", None)]


@pytest.mark.parametrize(
    ("server", "given", "pieces"),
    [
        ("tile.openstreetmap.org", None, OSM),
        ("{s}.tile.osm.org", "© OpenStreetMap contributors", OSM),
        ("tile.openstreetmap.de", "The town", [("The town | © ", None), *OSM[1:]]),
        ("tiles.example", "© OpenStreetMap contributors", OSM),
        ("tiles.example", "[OpenStreetMap](https://a.example)", [("OpenStreetMap", "https://a.example")]),
        ("openstreetmap.tiles.example", None, []),
    ],
)
def test_openstreetmap_is_credited_with_a_link(server, given, pieces):
    assert credit_of(f"https://{server}/{{z}}/{{x}}/{{y}}.png", given) == pieces


def test_tiles_with_no_credit_are_warned_of(host, caplog):
    daemon = host.daemon(town.counts(range(2)))
    host.serve(daemon)
    assert "map_credit" not in caplog.text
    host.serve(daemon, map_tiles="http://127.0.0.1/{z}/{x}/{y}.png")
    assert "set map_credit" in caplog.text


@pytest.mark.parametrize(
    ("tiles", "origin"),
    [
        ("https://{s}.tiles.example/{z}/{x}/{y}{r}.png", "https://*.tiles.example"),
        ("http://gis:8081/wmts?TileMatrix={z}&TileCol={x}&TileRow={-y}", "http://gis:8081"),
        ("", None),
    ],
)
def test_the_page_may_load_from_the_tiles_origin_alone(tiles, origin):
    assert WebSettings(map_tiles=tiles).tile_origin == origin


@pytest.mark.parametrize(
    "tiles",
    [
        "https://tiles.example/",
        "tiles.example/{z}/{x}/{y}.png",
        "https://tiles.example/{z}/{x}/{y}.png?key={key}",
        "https://tiles.example; script-src */{z}/{x}/{y}",
    ],
)
def test_an_address_that_cannot_give_tiles_is_refused(tiles):
    with pytest.raises(ValidationError, match="expected an address with"):
        WebSettings(map_tiles=tiles)
