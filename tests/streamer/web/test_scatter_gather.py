"""Several processes as one service, with the group's part played by hand. test_one_service.py has a real one."""

import socket
from types import SimpleNamespace

import pytest
from aiohttp import web
from playwright.sync_api import expect

from countstream.streamer.settings.web import Address
from countstream.streamer.web import scatter_gather
from tests.streamer.web import town
from tests.streamer.web.hosting import Member, hosting

TOKEN = "a token that is long enough"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
SHARES = [town.SERIES[:1], town.SERIES[1:4], town.SERIES[4:5], town.SERIES[5:]]
DIRECTORY = {station: {partition} for partition, share in enumerate(SHARES) for station, _ in share}


@pytest.fixture(scope="module")
def partitions(tmp_path_factory):
    with hosting(tmp_path_factory.mktemp("group")) as host:
        yield SimpleNamespace(host=host, daemons=[host.daemon(town.counts(series=share)) for share in SHARES])


@pytest.fixture
def pair(partitions):
    """Starts two processes: `even` with partitions 0 and 2, and `odd` with 1 and 3."""

    def start(even=None, odd=None):
        members = [Member({number: partitions.daemons[number] for number in owned}, 4) for owned in ((0, 2), (1, 3))]
        sites = [
            partitions.host.serve(member, **given or {}) for member, given in zip(members, (even, odd), strict=True)
        ]
        for site, member, other in zip(sites, members, (1, 0), strict=True):
            member.others, member.directory = dict.fromkeys(members[other].owned, sites[other].address), DIRECTORY
            site.member = member
        return sites

    return start


@pytest.fixture
def closed_port():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield Address(*held.getsockname())


def missing(answer):
    return {entry["partition"]: entry["reason"] for entry in answer.json["missing_partitions"]}


def names(answer):
    return {entry["station"] for entry in answer.json["stations"]}


@pytest.mark.parametrize(
    ("path", "limit"), [("/stations", 2), ("/alarms", 1), ("/estimates", 777), ("/forecasts", 400)]
)
def test_either_process_gives_the_pages_of_one_that_runs_everything(partitions, pair, path, limit):
    whole = partitions.host.serve(Member(dict(enumerate(partitions.daemons)), 4))
    sites, link, pages = pair(), f"{path}?scope=all&limit={limit}", 0
    while link:
        expected = whole.get(link)
        assert [site.get(link).body for site in sites] == [expected.body] * 2
        assert expected.json["missing_partitions"] == []
        link, pages = expected.json["next"], pages + 1
    assert pages > 1


def test_lists_stay_per_process_unless_asked_so_that_adding_them_up_still_works(pair):
    even, odd = (site.get("/stations") for site in pair())
    assert (names(even), names(odd)) == ({town.BRIDGE, town.STUCK}, {town.TUNNEL, town.SILENT, town.HOSTILE})
    assert list(even.json) == ["stations", "next"]


@pytest.mark.parametrize("station", [town.SILENT, town.HOSTILE])
@pytest.mark.parametrize(
    ("path", "query"),
    [
        ("/stations", {}),
        ("/alarms", {}),
        ("/forecasts", {"period": "day"}),
        ("/marks", {}),
        ("/estimates", {}),
        ("/estimates", {"format": "csv"}),
        ("/ui/station", {"days": 7}),
    ],
)
def test_a_named_station_is_answered_wherever_it_lives(pair, station, path, query):
    elsewhere, at_home = (site.get(path, station=station, **query) for site in pair())
    assert (elsewhere.status, elsewhere.body) == (200, at_home.body)


def test_a_station_that_is_not_announced_yet_is_looked_for_everywhere(pair):
    even, _ = pair()
    even.member.directory = {}
    assert names(even.get("/stations", station=town.SILENT)) == {town.SILENT}
    assert "check the spelling" in even.get("/stations", station="nowhere").json["error"]


def test_a_named_station_can_be_kept_to_the_process(pair):
    even, odd = (site.get("/estimates", station=town.SILENT, scope="process") for site in pair())
    assert (even.status, odd.status) == (404, 200)
    assert "partition 1; try scope=all" in even.json["error"]


def test_an_answer_says_which_partitions_it_lacks(pair, closed_port):
    even, _ = pair()
    even.member.others = {1: closed_port}
    answer = even.get("/stations", scope="all")
    assert names(answer) == {town.BRIDGE, town.STUCK}
    assert missing(answer) == {1: f"{closed_port} cannot be reached", 3: "no process runs it now"}
    assert even.get("/estimates", scope="all", format="csv").headers["Countstream-Missing-Partitions"] == "1, 3"

    away = even.get("/estimates", station=town.SILENT)
    assert (away.status, "partition 1" in away.json["error"]) == (503, True)
    assert "missing_partitions" not in even.get("/estimates", station=town.BRIDGE).json
    even.member.directory = {}  # its owner left before announcing it, so nobody may say that it does not exist
    assert even.get("/estimates", station=town.SILENT).status == 503


def test_a_process_without_partitions_answers_for_the_others_or_says_why_not(partitions, pair):
    even, odd = pair()
    spare = Member({}, 4)
    site = partitions.host.serve(spare)
    assert site.get("/stations", scope="all").status == 503
    spare.others = even.member.others | odd.member.others
    assert site.every("/stations", scope="all") == even.every("/stations", scope="all")


def test_a_silent_process_is_given_up_on(partitions, pair, monkeypatch):
    monkeypatch.setattr(scatter_gather, "PEER_SECONDS", 0.2)
    even, _ = pair()
    with socket.create_server(("127.0.0.1", 0)) as frozen:
        even.member.others = {1: Address(*frozen.getsockname())}
        assert "did not answer within 0.2 s" in missing(even.get("/stations", scope="all"))[1]


def test_processes_that_each_take_the_other_for_the_owner_do_not_loop(pair):
    even, odd = pair()
    del odd.member.owned[3]
    odd.member.others[3] = even.address
    assert missing(even.get("/stations", scope="all")) == {3: f"{odd.address} is not running it yet"}
    even.member.others[3] = even.address
    assert list(missing(even.get("/stations", scope="all"))) == [3]


def test_a_process_is_trusted_only_for_the_partitions_that_the_group_gave_it(pair):
    even, _ = pair()
    del even.member.others[3]
    answer = even.get("/stations", scope="all")
    assert (town.HOSTILE in names(answer), list(missing(answer))) == (False, [3])


def test_the_owner_sees_the_callers_token_and_never_that_of_the_process_between(pair):
    even, odd = pair({"token": TOKEN}, {"token": TOKEN, "token_to_read": True})
    assert missing(even.get("/stations", BEARER, scope="all")) == {}
    without = even.get("/stations", scope="all")
    assert names(without) == {town.BRIDGE, town.STUCK}
    assert "answered 401, send the daemon's token" in missing(without)[1]
    assert even.get("/estimates", station=town.SILENT).status == 503
    assert odd.get("/ui/part/stations").status == 401


@pytest.mark.parametrize(("status", "reason"), [(307, "answered 307"), (200, "cannot read")])
def test_nothing_but_the_token_is_passed_on_and_no_redirect_is_followed(partitions, pair, status, reason):
    seen = []

    async def handler(request):
        seen.append(request)
        return web.Response(status=status, headers={"Location": "/elsewhere"}, text="<html>")

    even, _ = pair()
    even.member.others = {1: partitions.host.stand_in(handler).address}
    answer = even.get("/stations", {"Cookie": "session=1", "Authorization": "Basic YTpi"}, scope="all")
    assert reason in missing(answer)[1]
    (request,) = seen
    assert not {"Cookie", "Authorization"} & set(request.headers)


@pytest.mark.parametrize(("path", "entries"), [("/stations", 2), ("/estimates", 6)])
def test_a_station_that_strayed_into_two_partitions_is_paged_to_the_end(host, path, entries):
    hours = {0: range(3), 1: range(1, 4)}
    site = host.serve(Member({n: host.daemon(town.counts(hours[n], SHARES[0])) for n in hours}, 2))
    whole = site.get(path).json[path[1:]]
    assert len(whole) == entries
    assert site.every(path, limit=1) == whole


def test_the_dashboard_says_what_it_lacks_until_the_owner_is_back(page, pair, closed_port):
    even, odd = pair()
    even.member.others = {1: closed_port, 3: closed_port}
    page.goto(even.url)
    expect(page.locator("#notice")).to_contain_text("2 of 4 partitions are not shown (partition 1: ")
    expect(page.locator(".stations tbody tr")).to_have_count(2)
    page.goto(f"{even.url}/#station={town.SILENT}")
    expect(page.locator("main")).to_contain_text("cannot be reached now")

    even.member.others = {1: odd.address, 3: odd.address}
    expect(page.get_by_role("heading", level=1)).to_have_text(town.SILENT)
    page.get_by_role("link", name="All stations").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("1 of 5 stations needs attention")
    expect(page.locator("#notice")).to_be_hidden()
