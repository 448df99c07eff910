"""The change feed without a broker. daemon/test_change_feed.py has a real one."""

import base64
import shutil
from contextlib import contextmanager
from random import Random

import msgspec
import pytest
from jsonschema import Draft202012Validator

from countstream.streamer.store import change_index
from countstream.streamer.store.folder import back_up
from tests.streamer.store.releases import ENDINGS, RELEASES, latest
from tests.streamer.web import town
from tests.streamer.web.following import Follower, everything, manuals_client, run_manuals_client
from tests.streamer.web.hosting import Member, hosting

PAIR = town.SERIES[:2]


@contextmanager
def running(folder, **settings):
    """Gives the site of a daemon whose state is in `folder / "1"`, and stops it cleanly."""
    with hosting(folder) as host:
        yield host.serve(host.daemon(**settings))


def send(site, hours, series=PAIR):
    assert site.post("/counts", town.counts(hours, series)).json["rejected"] == []


def erase(site, station):
    assert site.post("/marks", {"station": station, "mark": "erase"}).status == 200


def test_a_poll_gets_just_what_has_changed(host):
    site, follower = host.serve(host.daemon(town.counts(range(town.HOURS - 40)))), Follower()
    follower.poll(site)
    mark = {"station": town.BRIDGE, "mark": "faulty", "start": town.time_of(100), "end": town.time_of(105)}
    bodies = [("/counts", town.counts(range(hour, hour + 8))) for hour in range(town.HOURS - 40, town.HOURS, 8)]
    for path, body in [*bodies, ("/marks", mark), ("/counts", town.counts(range(3)))]:
        before = dict(follower.copy)
        assert site.post(path, body).status == 200
        entries, now = follower.poll(site), everything(site)
        assert follower.copy == now
        assert len(entries) == sum(entry != before.get(name) for name, entry in now.items())
    assert entries == []
    assert any(entry.get("kind") == "silent" for entry in now.values())


def test_pages_of_any_size_list_each_entry_once(host):
    site, follower = host.serve(host.daemon(town.counts(range(town.HOURS - 100)))), Follower()
    follower.poll(site)
    cursor = follower.cursor
    send(site, range(town.HOURS - 100, town.HOURS - 95), town.SERIES[1:])
    send(site, range(town.HOURS - 95, town.HOURS - 80), town.SERIES[1:-1])
    changed = follower.poll(site)
    assert sum("kind" in entry for entry in changed) > 2
    for limit in (1, 3, 7):
        entries = Follower(cursor).poll(site, limit)
        assert latest(entries) == latest(changed) and len(entries) == len(changed)
    entries = Follower().poll(site, 333)
    assert latest(entries) == follower.copy and len(entries) == len(follower.copy)


def test_a_poll_ends_although_more_comes_between_its_pages_than_they_hold(host, monkeypatch):
    monkeypatch.setattr(change_index, "MERGE_EVERY", 2)
    daemons = [host.daemon(town.counts(range(2), [series])) for series in PAIR]
    writers, site = [host.serve(daemon) for daemon in daemons], host.serve(Member(dict(enumerate(daemons)), 2))
    follower, hours = Follower(), (range(hour, hour + 6) for hour in range(2, 1000, 6))

    def is_poll_over():
        later = next(hours)
        for writer, series in zip(writers, PAIR, strict=True):
            send(writer, later, [series])
        return not follower.page(site, limit=5)["more"]

    assert any(is_poll_over() for _ in range(30))  # This poll starts from the beginning, and the next does not.
    assert any(is_poll_over() for _ in range(100))
    follower.poll(site)
    assert follower.copy == everything(site)


def test_a_cursor_outlives_a_restart_even_in_the_middle_of_a_poll(tmp_path):
    follower = Follower()
    with running(tmp_path) as site:
        send(site, range(50))
        assert follower.page(site, 70)["more"]
    with running(tmp_path) as site:
        assert len(follower.poll(site)) == 30
        send(site, range(50, 51))
    with running(tmp_path) as site:
        assert len(follower.poll(site)) == 2
        assert follower.copy == everything(site)


def test_a_cursor_from_before_the_first_count_misses_nothing(tmp_path):
    follower = Follower()
    with running(tmp_path) as site:
        assert site.post("/counts", {"station": "no time and no count"}).status == 422
        assert follower.poll(site) == []
        send(site, range(5))
    with running(tmp_path) as site:
        assert len(follower.poll(site)) == 10
        assert follower.poll(site) == []


def test_a_restored_backup_honours_only_the_cursors_from_before_it(tmp_path):
    follower, halfway = Follower(), Follower()
    with running(tmp_path / "first") as site:
        send(site, range(50))
        follower.poll(site)
        before = follower.cursor
        halfway.page(site, 10)
        back_up(tmp_path / "first/1", tmp_path / "restored/1")
        send(site, range(50, 51))
        follower.poll(site)
        halfway.page(site, 10)
    with running(tmp_path / "restored") as site:
        assert len(Follower(follower.cursor).poll(site)) == 100
        for hour in range(50, 53):  # Its commits now have the numbers that the first state had used.
            send(site, range(hour, hour + 1), PAIR[::-1])
            for cursor in (follower.cursor, halfway.cursor):
                assert latest(Follower(cursor).poll(site)) == everything(site)
        assert len(Follower(before).poll(site)) == 6


def test_a_cursor_of_other_state_starts_from_the_beginning(host):
    one, other, third = (host.daemon(town.counts(range(10), PAIR)) for _ in range(3))
    follower, site = Follower(), host.serve(third)
    follower.page(host.serve(Member({0: one, 1: other}, 2)), 25)
    assert len(follower.poll(site)) == 20


def test_a_cursor_that_is_older_than_the_index_starts_from_the_beginning(host, monkeypatch):
    monkeypatch.setattr(change_index, "MERGE_EVERY", 1)
    monkeypatch.setattr(change_index, "HISTORIES_KEPT", 0)
    site, follower = host.serve(host.daemon(town.counts(range(10), PAIR))), Follower()
    follower.poll(site)
    for hour in range(10, 15):
        send(site, range(hour, hour + 1))
    assert len(follower.poll(site)) == 30


@pytest.mark.parametrize("ending", ENDINGS)
def test_the_state_of_a_release_is_listed_whole_and_then_by_its_changes(tmp_path, ending):
    release, follower = RELEASES[-1], Follower()
    (tmp_path / "1").mkdir()
    shutil.copy(release.folder / f"{ending}.sqlite", tmp_path / "1/partition-0.sqlite")
    with running(tmp_path) as site:
        whole = follower.poll(site)
        assert follower.copy == everything(site)
        site.post("/counts", b"\n".join(release.later_messages[:20]))
        assert 0 < len(follower.poll(site)) < len(whole) / 4
        assert follower.copy == everything(site)


def test_a_copy_stays_whole_when_a_series_is_dropped_and_the_others_are_renumbered(tmp_path):
    follower = Follower()
    with running(tmp_path, history_days=120, impute_days=7) as site:
        send(site, range(400), town.SERIES[:3])
        send(site, range(400, 500), town.SERIES[1:3])
        follower.poll(site)
        (silent,) = site.every("/alarms", station=town.BRIDGE, open="true")
        send(site, range(500, 3700), town.SERIES[1:3])
        assert site.get("/stations", station=town.BRIDGE).status == 404
        follower.poll(site)
        assert follower.copy[silent["id"]]["end"] is not None
        assert everything(site).items() <= follower.copy.items()


def test_a_partition_that_is_away_keeps_its_position(host):
    daemons = [host.daemon(town.counts(range(30), [series])) for series in PAIR]
    member, peer = Member({1: daemons[1]}, 2), host.serve(Member({0: daemons[0]}, 2)).address
    site, follower, member.others = host.serve(member), Follower(), {0: peer}
    follower.page(site, 10)
    member.others = {}
    assert len(follower.poll(site)) == 30
    answer = site.get("/changes", since=follower.cursor)
    assert answer.json["missing_partitions"] == [{"partition": 0, "reason": "no process runs it now"}]
    assert answer.headers["Countstream-Missing-Partitions"] == "0"
    send(host.serve(daemons[0]), range(30, 32), PAIR[:1])
    member.others = {0: peer}
    assert len(follower.poll(site) + follower.poll(site)) == 22
    assert follower.copy == everything(site)
    assert host.serve(Member({}, 2, waiting="restoring")).get("/changes").status == 503


def test_the_manuals_client_keeps_a_copy_through_an_erasure_and_a_new_start(host, tmp_path):
    assert len([line for line in manuals_client().splitlines() if line]) == 10
    site = host.serve(host.daemon(town.counts()))
    copy = run_manuals_client(site, tmp_path)
    assert copy == everything(site)
    assert any(entry["station"] == town.STUCK and "kind" in entry for entry in copy.values())
    erase(site, town.STUCK)
    send(site, range(town.HOURS - 10, town.HOURS), [(town.STUCK, "all")])
    for _ in range(2):
        copy = run_manuals_client(site, tmp_path)
        assert copy == everything(site)
        assert sum(entry["station"] == town.STUCK for entry in copy.values()) == 10


def test_a_station_that_started_anew_in_another_partition_outlives_the_news_of_its_erasure(host):
    old, new = host.daemon(town.counts(range(20), PAIR[:1])), host.daemon()
    member, follower = Member({0: new, 1: old}, 2), Follower()
    site = host.serve(member)
    follower.poll(site)
    del member.owned[1]
    erase(host.serve(old), town.BRIDGE)
    send(host.serve(new), range(30, 35), PAIR[:1])
    follower.poll(site)
    member.owned[1], member.directory = old, {town.BRIDGE: {0}}
    follower.poll(site)
    assert follower.copy == everything(site) and len(follower.copy) == 5


@pytest.mark.parametrize("seed", range(2))
def test_a_copy_comes_right_whatever_happens_between_its_pages(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(change_index, "MERGE_EVERY", 2)
    random, follower, hour = Random(seed), Follower(), 400
    marks = [{"mark": kind} for kind in ("faulty", "genuine", "clear", "retired")]
    marks += [{"mark": "scale", "factor": 1.5}, {"mark": "move", "hours": 3}, {"mark": "move", "hours": -3}]
    for _ in range(4):
        with running(tmp_path) as site:
            send(site, range(400), town.SERIES)
            for _ in range(15):
                station, start = random.choice(town.SERIES)[0], random.randrange(hour - 60, hour)
                span = {"start": town.time_of(start), "end": town.time_of(start + 30)}
                send(site, range(hour, hour := hour + random.randint(1, 12)), random.sample(town.SERIES, 4))
                mark = random.choice([{"mark": "erase"}, *(each | span for each in marks)])
                site.post("/marks", {"station": station} | mark)
                for alarm in site.every("/alarms", open="true")[:1]:
                    site.post("/acknowledgements", {"alarm": alarm["id"]})
                if random.random() < 0.5:
                    follower.page(site, random.choice([3, 100, 3000]))
            follower.poll(site)
            follower.poll(site)
            assert follower.copy == everything(site)


def packed(value):
    return base64.urlsafe_b64encode(msgspec.msgpack.encode(value)).decode()


def test_a_malformed_cursor_is_refused(town_site):
    good = town_site.get("/changes", limit=5).json["cursor"]
    out_of_order = packed([0, {0: [[1, 5], 6]}])
    far_off = packed([0, {0: [[1, 5], 0, False, [5, 2**63]]}])
    for cursor in ("nonsense", "ü", good[:-6], good + "AAAA", f"{good}!", packed([-1, {}]), out_of_order, far_off):
        answer = town_site.get("/changes", since=cursor)
        assert (answer.status, answer.json["error"][:21]) == (400, "since is not a cursor"), cursor


def test_a_page_fits_its_description(town_site):
    components = town_site.get("/openapi.json").json["components"]
    schema = components["schemas"]["Changes"] | {"additionalProperties": False, "components": components}
    page = town_site.get("/changes", limit=50).json
    assert page["alarms"] and page["estimates"]
    Draft202012Validator(schema).validate(page)
