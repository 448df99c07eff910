"""The review's verdicts on plain arrays: each fault or closure, beside cases that look alike and are something else."""

import numpy as np
import pytest

from countstream.kernels.detectors import episodes
from countstream.kernels.history.cells import BACKLOG, CLOSED, FAULTY, SUSPECT, VALID
from countstream.kernels.hours import DAY, DAY_STARTS_AT, WEEK
from countstream.kernels.review.evidence import Stretch
from countstream.kernels.review.verdicts import review

HOURS = np.arange(12 * WEEK)
FACTORS = 0.05 + 2 * np.exp(-0.5 * ((HOURS % DAY - 13) / 4) ** 2)
START = 4 * WEEK + 9


@pytest.fixture
def counts():
    return np.random.default_rng(0).poisson(150 * FACTORS)


def reviewed(counts, longest_replaced_zeros=90 * DAY, genuine=False, siblings=(), others=(), late=False, twin=None):
    siblings, others = (np.array(near, np.int32).reshape(-1, len(counts)).T for near in (siblings, others))
    marks, unseen = (np.full(len(counts), False) | flags for flags in (genuine, late))
    clock, peak = (HOURS - DAY_STARTS_AT) % WEEK, FACTORS.max()
    return review(
        Stretch(
            counts,
            siblings,
            others,
            FACTORS,
            clock,
            marks,
            0 * FACTORS,
            0.02,
            peak,
            longest_replaced_zeros,
            unseen,
            twin,
        )
    )


def town(stations, seed=1):
    return np.random.default_rng(seed).poisson(150 * FACTORS, (stations, len(HOURS)))


def hours_with(findings, verdict):
    return np.flatnonzero(findings.verdicts == verdict).tolist()


@pytest.mark.parametrize("level", [0.2, 3, 150, 5000])
def test_ordinary_counts_are_valid(level):
    findings = reviewed(np.maximum(np.random.default_rng(0).poisson(level * FACTORS), HOURS == 0))
    assert (findings.verdicts == VALID).all() and not findings.episodes


@pytest.mark.parametrize(("value", "cause"), [(0, episodes.ZEROS), (160, episodes.STUCK)])
@pytest.mark.parametrize("hours", [12, 3 * WEEK])
def test_a_run_that_ends_with_traffic_as_before_was_a_fault(counts, value, cause, hours):
    counts[START : START + hours] = value
    findings = reviewed(counts)
    (found,) = findings.episodes
    assert (found.cause, found.end, found.ongoing) == (cause, START + hours, False) and found.start <= START + 1
    assert hours_with(findings, FAULTY) == list(range(found.start, found.end))


@pytest.mark.parametrize(
    ("values", "hours", "verdict"),
    [
        ([130], DAY, BACKLOG),
        ([130, 136, 127, 90], DAY, BACKLOG),
        ([130], 30, FAULTY),
        ([130], 2 * DAY, FAULTY),
        ([400], DAY, FAULTY),
    ],
)
def test_flat_days_are_totals_if_they_are_whole_and_differ_and_add_up(counts, values, hours, verdict):
    flat = range(4 * WEEK, 4 * WEEK + len(values) * hours)
    counts[flat] = np.repeat(values, hours)
    assert hours_with(reviewed(counts), verdict) == list(flat)


def test_a_flat_day_from_morning_to_morning_is_no_total(counts):
    counts[START : START + DAY] = 130
    assert (reviewed(counts).verdicts[START + 1 : START + DAY] == FAULTY).all()


def test_zeros_are_replaced_only_until_they_have_lasted_too_long(counts):
    counts[START:] = 0
    assert hours_with(reviewed(counts), FAULTY) == HOURS[START:].tolist() and reviewed(counts).episodes[0].ongoing
    findings = reviewed(counts, longest_replaced_zeros=30 * DAY)
    assert hours_with(findings, CLOSED) == HOURS[START:].tolist() and findings.dormant
    assert [(found.ongoing, found.outcome) for found in findings.episodes] == [(True, "lasting")]


def test_zeros_marked_genuine_stand(counts):
    counts[START : START + DAY] = 0
    assert hours_with(reviewed(counts, genuine=counts == 0), CLOSED) == list(range(START, START + DAY))


@pytest.mark.parametrize("closed", [HOURS % WEEK >= 6 * DAY, (HOURS + 3) % DAY < 9], ids=["Sundays", "nights"])
def test_zeros_that_recur_stand_from_their_first_time_and_an_outage_among_them_does_not(counts, closed):
    closed, outage = closed & (HOURS > START), slice(9 * WEEK + 33, 9 * WEEK + 40)
    counts[closed] = counts[outage] = 0
    findings = reviewed(counts)
    assert hours_with(findings, CLOSED) == HOURS[closed].tolist()
    assert hours_with(findings, FAULTY) == HOURS[outage].tolist()


def test_two_sundays_are_no_recurring_closure(counts):
    counts[(HOURS % WEEK >= 6 * DAY) & (HOURS > START) & (HOURS < START + 2 * WEEK)] = 0
    assert len(hours_with(reviewed(counts), FAULTY)) == 2 * DAY


@pytest.mark.parametrize("rhythm", [True, False])
def test_a_trickle_is_traffic_if_it_has_a_daily_rhythm(counts, rhythm):
    reopened = START + 10 * DAY
    counts[START:] = np.random.default_rng(1).poisson(5 * FACTORS[START:] if rhythm else 0.5, len(HOURS) - START)
    counts[START:reopened] = 0
    findings = reviewed(counts)
    assert set(findings.verdicts[START:reopened]) == {CLOSED if rhythm else FAULTY}
    assert np.mean(findings.verdicts[reopened:] == (VALID if rhythm else FAULTY)) > 0.98


@pytest.mark.parametrize("lost", [-1, 0])
@pytest.mark.parametrize("share", [1, 0.1, 9])
def test_a_count_is_a_backlog_if_it_is_about_what_the_gap_lacks(counts, lost, share):
    total = counts[START : START + 21].sum()
    counts[START : START + 20], counts[START + 20] = lost, share * total
    assert hours_with(reviewed(counts), BACKLOG) == ([START + 20] if share == 1 else [])


def test_a_crowd_that_goes_on_after_a_gap_is_no_backlog(counts):
    counts[START + 4 : START + 8] *= 3
    counts[START + 2 : START + 4] = -1
    assert hours_with(reviewed(counts), BACKLOG) == []


def test_an_impossible_count_is_faulty_and_a_crowd_is_not(counts):
    counts[START], counts[START + WEEK] = 65535, 4000
    assert hours_with(reviewed(counts), FAULTY) == [START]


def test_zeros_before_the_first_traffic_stand_but_are_not_used_for_training(counts):
    counts[:START] = 0
    assert hours_with(reviewed(counts), CLOSED) == HOURS[:START].tolist()


WORKS = slice(START, START + 10 * DAY)


@pytest.mark.parametrize("lost", [0, -1])
@pytest.mark.parametrize("lanes", [1, 2])
def test_traffic_that_moves_to_the_stations_other_series_is_not_lacking(counts, lost, lanes):
    siblings = town(lanes)
    siblings[:, WORKS] += counts[WORKS] // lanes
    counts[WORKS] = lost
    findings = reviewed(counts, siblings=siblings, others=town(3, seed=2))
    assert findings.closures == [(WORKS.start, WORKS.stop)] and not hours_with(findings, FAULTY)
    assert [found.outcome for found in findings.episodes] == ["diverted"] * (lost == 0)


@pytest.mark.parametrize("case", ["nothing changed", "the whole town is busier", "the sibling had doubled before"])
def test_a_busy_sibling_does_not_hide_a_dead_counter(counts, case):
    sibling, others = town(1), town(3, seed=2)
    if case != "nothing changed":
        sibling[:, WORKS.start - WEEK * (case == "the sibling had doubled before") : WORKS.stop] *= 2
    others[:, WORKS] *= 2 if case == "the whole town is busier" else 1
    counts[WORKS] = 0
    assert hours_with(reviewed(counts, siblings=sibling, others=others), FAULTY) == HOURS[WORKS].tolist()


@pytest.mark.parametrize(("alike", "verdict"), [(4, FAULTY), (1, CLOSED)])
def test_zeros_that_recur_are_a_feed_outage_if_most_stations_have_them(counts, alike, verdict):
    cut, others = (HOURS % DAY // 3 == 5) & (HOURS > START), town(5)
    counts[cut] = others[:alike, cut] = 0
    assert hours_with(reviewed(counts, others=others), verdict) == HOURS[cut].tolist()


@pytest.mark.parametrize("lost", [0, -1])
@pytest.mark.parametrize("booked_at", [0, 23])
def test_days_that_are_each_booked_on_one_hour_are_totals(counts, lost, booked_at):
    days = counts[4 * WEEK : 9 * WEEK].reshape(-1, DAY)
    totals, days[:] = days.sum(axis=1), lost
    days[:, booked_at] = totals
    findings = reviewed(counts)
    assert hours_with(findings, BACKLOG) == list(range(4 * WEEK + booked_at, 9 * WEEK, DAY)) and not findings.closures


@pytest.mark.parametrize("level", [600, 3657])
def test_a_sensor_that_chatters_is_stuck(counts, level):
    counts[WORKS] = np.random.default_rng(0).integers(0.97 * level, 1.03 * level, 10 * DAY)
    findings = reviewed(counts)
    assert hours_with(findings, FAULTY) == HOURS[WORKS].tolist()
    assert [found.cause for found in findings.episodes] == [episodes.STUCK]


@pytest.mark.parametrize(
    ("hours", "nights", "others_too", "is_fault"),
    [((1, 4), 10, False, True), ((1, 4), 3, False, False), ((1, 4), 10, True, False), ((-3, 4), 10, False, False)],
    ids=["phantoms", "a long weekend", "the whole town is up", "a fair that goes on from the evening"],
)
def test_a_rush_hour_in_most_nights_is_a_fault_unless_it_may_be_real_traffic(
    counts, hours, nights, others_too, is_fault
):
    hit, others = (5 * WEEK + DAY * np.arange(nights)[:, None] + np.arange(*hours)).ravel(), town(3)
    counts[hit] += np.random.default_rng(0).integers(250, 600, len(hit))
    others[:, hit] += 300 * others_too
    assert hours_with(reviewed(counts, others=others), FAULTY) == (hit.tolist() if is_fault else [])


@pytest.mark.parametrize("late_by", [2, -10])
def test_a_wrong_clock_in_late_counts_is_found_and_nothing_is_replaced(counts, late_by):
    counts[WORKS] = np.roll(counts, late_by)[WORKS]
    findings = reviewed(counts, late=True)
    (found,) = findings.episodes
    assert (found.cause, found.size) == (episodes.CLOCK, late_by) and abs(found.start - START) <= DAY
    assert hours_with(findings, SUSPECT) == list(range(found.start, found.end)) and not hours_with(findings, FAULTY)
    assert not reviewed(counts).episodes  # The live step has seen counts that came in order.


def test_swapped_directions_in_late_counts_are_found(counts):
    factors = np.roll(FACTORS, 1) * (1 + 0.3 * np.sign(HOURS % DAY - 13))
    other = np.random.default_rng(1).poisson(150 * factors)
    counts[WORKS], other[WORKS] = other[WORKS].copy(), counts[WORKS].copy()
    found = [
        each for each in reviewed(counts, late=True, twin=(other, factors)).episodes if each.cause == episodes.SWAP
    ]
    assert len(found) == 1 and abs(found[0].start - START) <= DAY and abs(found[0].end - WORKS.stop) <= DAY


@pytest.mark.parametrize("day", [0, 8])
def test_a_siblings_crowd_is_not_the_traffic_that_a_dead_counter_lacks(counts, day):
    dead, sibling = slice(START, START + 10 * DAY), town(1)
    sibling[:, START + day * DAY : START + (day + 2) * DAY] *= 6
    counts[dead] = 0
    assert hours_with(reviewed(counts, siblings=sibling, others=town(3, seed=2)), FAULTY) == HOURS[dead].tolist()


SLOW = (HOURS >= START) & (HOURS < START + 2 * WEEK)
WITHOUT_RHYTHM = {
    "garbage": lambda counts, random: random.integers(0, 900, len(counts)),
    "chatter on top": lambda counts, random: counts + random.poisson(900, len(counts)),
    "a trickle": lambda counts, random: random.poisson(4, len(counts)),
    "a running total": lambda counts, random: np.cumsum(counts * SLOW) // 10,
    "a running total of each day": lambda counts, random: counts.reshape(-1, DAY).cumsum(axis=1).ravel(),
}


@pytest.mark.parametrize("fault", WITHOUT_RHYTHM.values(), ids=WITHOUT_RHYTHM)
def test_counts_without_a_daily_rhythm_are_one_fault(counts, fault):
    counts[SLOW] = fault(counts, np.random.default_rng(1))[SLOW]
    findings = reviewed(counts)
    faulty = findings.verdicts == FAULTY
    assert faulty[SLOW].mean() > 0.95 and faulty[~SLOW].sum() <= 3
    assert [(found.cause, found.ongoing) for found in findings.episodes] == [(episodes.STUCK, False)]


BUSY_NIGHTS = {
    "garbage": (lambda counts, random: random.integers(500, 5000, len(counts)), False, 1),
    "a constant on top": (lambda counts, random: counts + 400, False, 1),
    "a festival of the whole town": (lambda counts, random: random.integers(500, 5000, len(counts)), True, 0),
    "a fair by night": (
        lambda counts, random: counts + random.poisson(2000 * np.roll(FACTORS - 0.05, 11) ** 2),
        False,
        0,
    ),
    "another unit": (lambda counts, random: 25 * counts, False, 0),
}


@pytest.mark.parametrize(("case", "is_shared", "replaced"), BUSY_NIGHTS.values(), ids=BUSY_NIGHTS)
def test_a_rush_hour_that_lasts_by_day_and_night_is_a_fault(counts, case, is_shared, replaced):
    hours, others = slice(START - 9, START + 21), town(3)
    counts[hours] = case(counts, np.random.default_rng(1))[hours]
    others[:, hours] *= 4 if is_shared else 1
    assert (reviewed(counts, others=others).verdicts[hours] == FAULTY).mean() == pytest.approx(replaced, abs=0.05)


@pytest.mark.parametrize("share_skipped", [0.25, 0.5])
@pytest.mark.parametrize("case", ["sums", "lost hours", "lost hours on a detour"])
def test_counts_after_short_gaps_are_sums_if_that_leaves_the_level_as_it_was(counts, share_skipped, case):
    skipped = SLOW & (np.random.default_rng(1).random(len(HOURS)) < share_skipped)
    if case == "sums":
        counts[~skipped] = np.diff(np.cumsum(counts)[~skipped], prepend=0)
    counts[SLOW] *= 2 if case == "lost hours on a detour" else 1
    counts[skipped] = -1
    findings, after_gaps = reviewed(counts), 1 + np.flatnonzero(skipped[:-1] & ~skipped[1:])
    assert hours_with(findings, BACKLOG) == (after_gaps.tolist() if case == "sums" else [])
    assert [found.cause for found in findings.episodes].count(episodes.SUMS) == (case == "sums")


@pytest.mark.parametrize("late_by", [5, 7, 12])
def test_a_moved_rhythm_is_not_a_lost_one(counts, late_by):
    counts[SLOW] = np.roll(counts, late_by)[SLOW]
    assert not hours_with(reviewed(counts), FAULTY)


@pytest.mark.parametrize(("hours", "level"), [(DAY, 400), (3 * DAY, 4)], ids=["a festival", "a storm"])
def test_a_rhythm_may_be_lost_for_a_while(counts, hours, level):
    counts[START : START + hours] = np.random.default_rng(1).negative_binomial(5, 5 / (5 + level), hours) + 1
    assert not hours_with(reviewed(counts), FAULTY)


@pytest.mark.parametrize(
    ("beside", "verdict"),
    [((1, 1), FAULTY), ((1, 2), VALID), ((0.2, 0.3), VALID)],
    ids=["lost", "booked an hour later", "a closure"],
)
def test_a_lone_zero_is_false_only_between_ordinary_counts(counts, beside, verdict):
    noon = 4 * WEEK + 12
    counts[noon - 1 : noon + 2] = counts[noon - 1] * beside[0], 0, counts[noon + 1] * beside[1]
    assert reviewed(counts).verdicts[noon] == verdict


def shut_for_days(counts, day, days=3, last_hour=2, zeros_after=8):
    """The traffic ends at 15:00, and the sender leaves out the days with none. Return the hours of the closure."""
    midnight = day * DAY
    end = min(midnight + days * DAY + zeros_after, len(counts))
    counts[midnight - 9], counts[midnight - 8 : end] = last_hour, 0
    counts[midnight : midnight + days * DAY] = -1
    return midnight - 8, end


@pytest.mark.parametrize("days", [1, 5, 99])
def test_whole_days_without_counts_are_a_closure_if_the_traffic_ran_out_first(counts, days):
    start, end = shut_for_days(counts, 40, days)
    findings = reviewed(counts)
    assert findings.closures == [(start, end)] and findings.dormant == (days == 99) and not hours_with(findings, FAULTY)


@pytest.mark.parametrize("case", ["at once", "no zeros after", "not at midnight", "a lane counts", "everywhere"])
def test_other_gaps_after_zeros_are_faults(counts, case):
    start, _ = shut_for_days(
        counts, 40, last_hour=200 if case == "at once" else 2, zeros_after=8 * ("after" not in case)
    )
    others, siblings = town(3), town(1, seed=2) if case == "a lane counts" else ()
    if case == "not at midnight":
        counts[start + 6 : start + 8] = -1
    if case == "everywhere":
        others[:, counts <= 0] = counts[counts <= 0]
    findings = reviewed(counts, others=others, siblings=siblings)
    assert not findings.closures and start in hours_with(findings, FAULTY)


def test_where_a_road_has_closed_before_it_need_not_run_out_slowly_again(counts):
    closures = [shut_for_days(counts, 30), shut_for_days(counts, 50, last_hour=200)]
    assert reviewed(counts).closures == closures


def test_weeks_of_silence_between_two_runs_of_zeros_are_no_closure(counts):
    counts[START:] = 0
    counts[START + 3 : START + 4 * WEEK] = -1
    findings = reviewed(counts, longest_replaced_zeros=3 * WEEK)
    assert hours_with(findings, FAULTY) == list(range(START, START + 3))
    assert findings.closures == [(START + 4 * WEEK, len(counts))]
