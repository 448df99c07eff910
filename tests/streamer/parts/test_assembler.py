import itertools

import numpy as np
import pytest

from countstream.streamer.contract.counts import (
    ALL_REPORTED,
    HOUR,
    NO_COUNT,
    RUNNING_TOTAL,
    SHARED_OUT,
    UNSTATED,
    WHOLE,
    Reported,
    SeriesKey,
)
from countstream.streamer.contract.errors import FatalError
from countstream.streamer.contract.stations import Stations
from countstream.streamer.parts import state
from countstream.streamer.parts.assembler import Assembler, Zeros
from countstream.streamer.parts.sub_hourly import MAX_OPEN_HOURS
from countstream.streamer.parts.totals import MAX_READINGS, hours_of_totals
from countstream.streamer.wire.incoming import decode
from tools.fuzz_messages import NOW, rows_of
from tools.rig.traffic import traffic

SIX = 1_715_666_400  # 2024-05-14T06:00:00Z
MISSING = (NO_COUNT, WHOLE)


class Station:
    """Sends (minutes after six, value) and keeps what the engine would have been told."""

    def __init__(self, timezone=None, **zeros):
        self.assembler = Assembler(Stations(timezone), Zeros(**zeros), max_series=3, history_days=120)
        self.told, self.records = [], {}
        self.rejections = []

    def send(self, rows, minutes=UNSTATED, category="all", covered=WHOLE):
        at, value = np.array(list(rows), np.float64).T
        same = [np.full(len(at), each, np.uint8) for each in (minutes, covered)]
        time = SIX + np.rint(60 * at).astype(np.int64)
        assembled = self.assembler.take(
            Reported([SeriesKey("a", category)], np.zeros(len(at), np.int32), time, value, *same)
        )
        self.told += rows_of(Reported.of(assembled.counts))
        self.rejections += assembled.rejections
        return self

    def hours(self, category="all"):
        return {(at - SIX) / HOUR: (n, covered) for key, at, n, _, covered in self.told if key.category == category}

    def stored_bytes(self):
        self.records |= self.assembler.checkpoint()
        return sum(len(record or b"") for record in self.records.values())


def every(step, first_hour, end_hour, value=10):
    return [(minute, value) for minute in range(60 * first_hour, 60 * end_hour, step)]


@pytest.mark.parametrize("minutes", [15, UNSTATED])
def test_quarters_in_any_order_and_twice_give_their_hour(minutes):
    for order in itertools.permutations([(0, 73), (15, 127), (30, 94), (45, 97)]):
        assert Station().send([*order, order[0]], minutes).hours() == {0: (391, WHOLE)}


@pytest.mark.parametrize("minutes", [15, UNSTATED])
@pytest.mark.parametrize("hour", [0, 3])
def test_an_hour_that_lacks_any_parts_is_never_whole(minutes, hour):
    for size in (1, 2, 3):
        for lost in itertools.combinations(range(60 * hour, 60 * hour + 60, 15), size):
            hours = Station().send([row for row in every(15, 0, 6) if row[0] not in lost], minutes).hours()
            assert hours == dict.fromkeys(range(6), (40, WHOLE)) | {hour: (40 - 10 * size, 60 - 15 * size)}


def test_an_hour_that_was_mistaken_for_whole_is_revised_and_the_next_is_not_mistaken():
    told = Station().send(every(15, 0, 2)[:5]).told
    assert [(count, covered) for *_, count, _, covered in told] == [(10, 60), (20, 30), (30, 45), (40, 60), (10, 15)]


@pytest.mark.parametrize(("before", "after"), list(itertools.permutations([1, 5, 10, 15, 30, 60], 2)))
def test_the_interval_may_change(before, after):
    hours = Station().send(every(before, 0, 10) + every(after, 10, 15)).hours()
    assert hours == {hour: (600 / (before if hour < 10 else after), WHOLE) for hour in range(15)}


def test_a_part_is_corrected_or_withdrawn_long_after():
    station = Station().send(every(15, 0, 100), 15).send([(15, 25), (75, NO_COUNT)], 15)
    assert (station.hours()[0], station.hours()[1]) == ((55, WHOLE), (30, 45))


def test_a_count_for_the_hour_stands_until_parts_cover_it():
    station = Station().send(every(15, 0, 1), 15).send([(0, 99)], WHOLE).send(every(15, 0, 1), 15)
    assert station.hours() == {0: (99, WHOLE)}
    assert station.send([(0, NO_COUNT)], WHOLE).hours() == {0: MISSING}
    assert station.send([(0, 99)], WHOLE).send(every(15, 0, 1)[1:], 15).hours() == {0: (99, WHOLE)}
    assert station.send([(0, 10)], 15).hours() == {0: (40, WHOLE)}


def test_parts_that_overlap_are_not_added():
    assert Station().send(every(5, 0, 1), 5).send([(0, 31), (15, 32)], 15).hours() == {0: (123, WHOLE)}


def test_fractions_are_rounded_only_in_the_sum():
    assert Station().send(every(1, 0, 1, 0.4), 1).hours() == {0: (24, WHOLE)}


def test_an_incomplete_hour_of_a_file_stays_so_and_spoils_no_better_one():
    station = Station().send([(0, 30)], WHOLE, covered=45).send(every(15, 1, 2), 15).send([(60, 30)], WHOLE, covered=45)
    assert station.hours() == {0: (30, 45), 1: (40, WHOLE)}


def test_a_stray_time_spoils_no_hour_and_is_rejected_in_the_end():
    station = Station().send(sorted([*every(60, 0, 10), (257, 3)]))
    assert station.hours() == dict.fromkeys(range(10), (10, WHOLE))
    assert [(each.row, each.time, each.count) for each in station.rejections] == [(None, SIX + 257 * 60, 3)]


def test_an_hourly_series_whose_clock_goes_wrong_is_told_at_once():
    assert [each.row for each in Station().send([(0, 5), (67, 5), (127, 5)]).rejections] == [1, 2]


@pytest.mark.parametrize("minute", [17, 30])
def test_hourly_counts_off_the_hour_are_not_taken_for_parts(minute):
    station = Station().send([(60 * hour + minute, 500) for hour in range(10)])
    assert (station.hours(), len(station.rejections)) == ({}, 7)


@pytest.mark.parametrize(("minute", "minutes"), [(5, 15), (30, WHOLE), (0.5, UNSTATED)])
def test_a_time_off_its_interval_is_rejected_at_once(minute, minutes):
    (rejection,) = Station().send([(0, 1), (minute, 1)], minutes).rejections
    assert (rejection.row, "not the start of one of the station's hours" in rejection.reason) == (1, True)


def test_hours_start_by_the_stations_clock():
    assert Station("Asia/Kolkata").send(every(15, 0, 1), 15).hours() == {-0.5: (20, 30), 0.5: (20, 30)}
    assert Station("Asia/Kathmandu").send([(15, 1), (30, 2), (45, 3), (60, 4)]).hours() == {0.25: (10, WHOLE)}
    assert Station("Asia/Kolkata").send(every(60, 0, 2)).hours() == dict.fromkeys(range(2), (10, WHOLE))


def test_a_series_too_many_is_rejected():
    station = Station()
    for category in "abcd":
        station.send([(0, 1)], 15, category)
    assert [(each.category, "max_series" in each.reason) for each in station.rejections] == [("d", True)]


@pytest.mark.parametrize("minutes", [15, UNSTATED])
@pytest.mark.parametrize("end", [MAX_OPEN_HOURS + 20, 119 * 24])
def test_a_part_of_an_old_hour_is_corrected_at_once_and_after_a_restart(minutes, end):
    station, restarted = Station().send(every(15, 0, end), minutes), Station()
    restarted.assembler.restore(sorted(station.assembler.checkpoint().items()))
    for each in (station, restarted):
        each.told.clear()
        each.send([(15, 17), (75, 10), *every(15, end, end + 3), (30, 0)], minutes)
        assert [row[1:3] for row in each.told if row[1] < SIX + end * HOUR] == [(SIX, 47), (SIX + HOUR, 40), (SIX, 37)]
        assert not each.rejections


def test_an_hour_whose_parts_an_older_release_let_go_changes_only_by_all_of_them():
    station = Station().send(every(15, 10, 11), 15)
    station.assembler._state.series[0].sub_hourly.forgotten = [SIX, SIX + 2 * HOUR]
    station.send([(15, 10), *every(15, 1, 2, 11), *every(15, 11, 14)], 15)
    assert [row[1:3] for row in station.told if row[1] < SIX + 10 * HOUR] == [(SIX + HOUR, 44)]
    assert [(each.time, "no longer kept" in each.reason) for each in station.rejections] == [(SIX + 900, True)]


def test_an_hour_waits_longer_for_a_part_that_it_lacks():
    assert Station().send(every(15, 0, 3 * MAX_OPEN_HOURS)[1:], 15).send([(0, 10)], 15).hours()[0] == (40, WHOLE)


def test_an_archive_is_taken_after_the_feed_has_started():
    station = Station().send(every(15, 500, 800)).send(every(15, 250, 500)[:-1]).send(every(15, 0, 250))
    assert station.hours() == dict.fromkeys(range(800), (40, WHOLE)) | {499: (30, 45)}


@pytest.mark.parametrize(("step", "minutes"), [(45, 15), (150, 30), (60, RUNNING_TOTAL), (180, RUNNING_TOTAL)])
def test_what_is_kept_of_a_series_stops_growing(step, minutes):
    rows = [(at * step, 70_000 + at if minutes == RUNNING_TOTAL else 10) for at in range(12_000)]
    station = Station().send(rows[:6000], minutes)
    assert station.stored_bytes() * 1.05 > station.send(rows[6000:], minutes).stored_bytes()


def readings(number, seed=0):
    random = np.random.default_rng(seed)
    gaps = random.choice([7, 11, 26, 400], number, p=[0.5, 0.4, 0.09, 0.01])
    return list(
        zip(np.cumsum(gaps).tolist(), ((60_000 + np.cumsum(random.poisson(4 * gaps))) % 2**16).tolist(), strict=True)
    )


def as_a_file(rows):
    hours = hours_of_totals([SIX + 60 * at for at, _ in rows], [total for _, total in rows])
    return {(time - SIX) / HOUR: (count, covered) for time, count, covered in hours}


def with_silences_summed(hours):
    runs = itertools.groupby(sorted(hours.items()), key=lambda item: item[1][1] == SHARED_OUT or item)
    return [(run[0][0], len(run), sum(n for _, (n, _) in run), run[0][1][1]) for run in (list(run) for _, run in runs)]


def test_a_backlog_of_totals_behind_the_latest_reading_does_not_revise_the_whole_silence_each_time():
    rows = list(enumerate(np.cumsum(np.random.default_rng(0).poisson(np.linspace(90, 5, 600))).tolist()))
    rows = [(10 * at, total) for at, total in rows]
    station = Station().send([rows[0], rows[-1], *rows[1:300]], RUNNING_TOTAL)
    assert with_silences_summed(station.hours()) == with_silences_summed(as_a_file([*rows[:300], rows[-1]]))
    assert len(station.told) < 4 * 300


@pytest.mark.parametrize("disorder", [0, 30, 10**6])
def test_totals_in_any_order_give_what_a_file_of_them_gives(disorder):
    rows = readings(300)
    delays = np.random.default_rng(1).uniform(0, disorder, 2 * len(rows))
    arrivals = [(rows * 2)[at] for at in np.argsort([at for at, _ in rows * 2] + delays)]
    hours = Station().send(arrivals, RUNNING_TOTAL).hours()
    assert with_silences_summed(hours) == with_silences_summed(as_a_file(rows))
    assert SHARED_OUT in {covered for _, covered in hours.values()}


def test_totals_that_are_no_longer_kept_can_be_sent_again():
    rows = readings(MAX_READINGS + 300)
    assert Station().send(rows, RUNNING_TOTAL).send(rows, RUNNING_TOTAL).hours() == as_a_file(rows)


def test_a_reading_of_zero_is_taken_back_once_the_total_returns():
    station = Station().send([(0, 5000), (30, 5040), (60, 0)], RUNNING_TOTAL)
    assert station.send([(90, 5120), (120, 5160)], RUNNING_TOTAL).hours() == dict.fromkeys(range(2), (80, WHOLE))


@pytest.mark.parametrize(("quiet_hours", "silent"), [(0, {}), (1, {}), (2, {3: (0, WHOLE), 4: (0, WHOLE)})])
def test_omitted_zeros_are_put_in_while_the_station_is_alive(quiet_hours, silent):
    station = Station(omitted=True, quiet_hours=quiet_hours)
    for at, category in [(0, "bike"), (0, "car"), (60, "car"), (135, "car"), (165, "bike"), (300, "car")]:
        station.send([(at, 7)], UNSTATED if category == "car" else 15, category)
    assert station.hours("bike") == {0: (7, WHOLE), 1: (0, WHOLE), 2: (7, WHOLE)} | silent
    assert [station.hours("car")[hour] for hour in range(3)] == [(7, WHOLE)] * 3
    assert not any(count == 0 and at < SIX + 3 * HOUR for key, at, count, *_ in station.told if key.category == "car")


def test_an_omitted_zero_never_replaces_a_count_that_is_no_longer_kept():
    station = Station(omitted=True)
    for hour in [*range(MAX_OPEN_HOURS + 10), -5, 0, 1]:
        station.send([(60 * hour, 7)], WHOLE, "car")
        if len(station.told) < 2 * MAX_OPEN_HOURS + 20:
            station.send([(60 * hour, 3)], WHOLE, "bike")
    assert station.hours("bike") == dict.fromkeys(range(MAX_OPEN_HOURS + 10), (3, WHOLE))


@pytest.mark.parametrize("omitted", [True, False])
def test_one_part_of_a_forgotten_hour_is_not_made_whole_with_zeros(omitted):
    rows = every(15, 0, MAX_OPEN_HOURS + 5)
    rows += [rows[1], (rows[-1][0] + 15, 10)]
    sent = rows if omitted else [row for at, count in rows for row in ((at, count), (at, ALL_REPORTED))]
    assert Station(omitted=omitted).send(sent, 15).hours()[0] == (40, WHOLE)


def test_a_station_that_has_reported_everything_had_no_other_traffic():
    station = Station().send([(0, 5)], WHOLE, "bike").send([(60, 9)], WHOLE, "car").send([(60, ALL_REPORTED)], WHOLE)
    assert (station.hours("bike"), station.hours("car")) == ({0: (5, WHOLE), 1: (0, WHOLE)}, {1: (9, WHOLE)})


@pytest.mark.parametrize("zeros", [Zeros(), Zeros(omitted=True, quiet_hours=5)])
def test_batches_and_restarts_change_nothing(zeros):
    hourly, parts = traffic("abcd", 20), traffic("abcd", 260, seed=1, parts=True)
    messages = [text.replace(b'"station"', b'"station": "s", "category"') for text in hourly + parts[300:]]
    reported = Reported.joined(
        [item for item, _ in decode(messages, Stations(), NOW).steps if isinstance(item, Reported)]
    )

    def run(cuts):
        records, told = {}, []
        for start, end in itertools.pairwise([0, *cuts, len(reported)]):
            assembler = Assembler(Stations(), zeros, 10, 120)
            assembler.restore(sorted(records.items()))
            told += rows_of(Reported.of(assembler.take(reported[start:end]).counts))
            records |= assembler.checkpoint()
        return told, records

    assert run([10, 30, 79, *np.sort(np.random.default_rng(0).integers(80, len(reported), 30))]) == run([])


def test_records_of_a_newer_version_are_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(state, "VERSION", state.VERSION + 1)
        records = Station().send([(0, 1)]).assembler.checkpoint()
    with pytest.raises(FatalError, match="newer countstream"):
        Station().assembler.restore(records.items())
