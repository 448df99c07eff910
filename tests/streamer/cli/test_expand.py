"""A simulated region: commuter roads that are quiet at weekends and in summer, and lake roads that are busy then."""

import io

import numpy as np
import polars as pl
import pytest

from countstream.streamer.cli.main import main
from countstream.streamer.contract.calendar import Calendar
from countstream.streamer.offline.expansion.references import References
from countstream.streamer.offline.expansion.site import expand
from countstream.streamer.offline.hourly import StationCounts, Timeline
from tests.streamer.offline.command_files import write_counts

TIMES = np.arange("2023-01-01T00", "2024-05-01T00", dtype="datetime64[h]")
TIMELINE = Timeline.spanning(TIMES.astype("datetime64[s]").astype(np.int64), Calendar())
DAY, HOUR = TIMELINE.day_of_hour, TIMELINE.clock_hours
WEEKEND, IN_2023 = ~TIMELINE.working_days[DAY], DAY < 365
WEATHER = np.exp(np.random.default_rng(0).normal(0, 0.15, DAY[-1] + 1))[DAY]
JULY_TUESDAY = 191


def road(seed, lake, level=300):
    def bump(at, width):
        return np.exp(-(((HOUR - at) / width) ** 2))

    summer = np.cos(2 * np.pi * (DAY - 200) / 365)
    if lake:
        shape = (0.05 + bump(14, 4)) * np.where(WEEKEND, 2, 1) * (1 + 0.5 * summer)
    else:
        shape = (0.05 + np.where(WEEKEND, 0.4 * bump(14, 4), bump(8, 1.5) + bump(17, 2) + 0.4 * bump(13, 4))) * (
            1 - 0.15 * summer
        )
    random = np.random.default_rng(seed)
    return random.poisson(level * shape * WEATHER * np.exp(random.normal(0, 0.05, DAY[-1] + 1))[DAY]).astype(float)


def aadt(counts, hours=IN_2023):
    return 24 * counts[hours].mean()


def during(counts, first_day, days):
    return np.where((first_day <= DAY) & (first_day + days > DAY), counts, np.nan)


def station(name, counts, category="all"):
    return StationCounts(name, TIMELINE, {category: counts})


PERMANENT = {f"{'lake' if seed % 2 else 'town'} {seed}": road(seed, seed % 2) for seed in range(12)}
REFERENCES = References(station(*each) for each in PERMANENT.items())
TOWN, LAKE = road(100, lake=False), road(101, lake=True)


def expanded(counts, references=REFERENCES, category="all"):
    (row,) = expand([station("site", counts, category)], references)
    return row


@pytest.mark.parametrize(("kind", "counts"), [("town", TOWN), ("lake", LAKE)])
def test_a_site_is_expanded_by_the_references_that_are_like_it(kind, counts):
    row = expanded(during(counts, JULY_TUESDAY, 2))
    assert row.aadt == pytest.approx(aadt(counts), rel=0.08)
    assert all(name.startswith(kind) for name in row.references.split("; ")[:5])
    assert (row.hours, str(row.first_day), str(row.last_day)) == (48, "2023-01-01", "2023-12-31")


def test_nine_intervals_in_ten_hold_the_truth_and_a_week_is_surer_than_a_day():
    random, widths = np.random.default_rng(0), []
    for days in (1, 7):
        sites = [road(200 + seed, seed % 2) for seed in range(100)] * 2
        rows = [expanded(during(counts, random.integers(355), days)) for counts in sites]
        assert 0.82 <= np.mean([row.lower < aadt(c) < row.upper for row, c in zip(rows, sites, strict=True)]) <= 0.98
        widths.append(np.median([row.upper / row.lower - 1 for row in rows]))
    assert widths[1] < 0.6 * widths[0]
    assert widths[0] < 0.45  # the two kinds of road differ by a factor of up to 4


def width(row):
    return np.log(row.upper / row.lower) / 2


def test_the_interval_is_that_of_the_counts_own_season():
    def path(seed):
        """Its winter is quiet, and its winter days vary far more than its summer days."""
        random, winter = np.random.default_rng(seed), np.cos(2 * np.pi * (DAY - 15) / 365) > 0
        days = np.where(winter, 0.3 * np.exp(random.normal(0, 0.25, DAY[-1] + 1))[DAY], 1)
        return np.round(road(seed, lake=False, level=1000) * days)

    references = References(station(str(seed), path(seed)) for seed in range(8))
    summer, winter = (width(expanded(during(path(50), day, 1), references)) for day in (JULY_TUESDAY, 16))
    assert summer < 0.14  # A day's spread is 0.05, and there are only eight references.
    assert winter > 0.3


def test_a_site_that_is_like_no_reference_has_a_wider_interval():
    references = References(station(name, counts) for name, counts in PERMANENT.items() if name.startswith("town"))
    mixed = TOWN + LAKE // 3
    town, unlike = (expanded(during(counts, JULY_TUESDAY, 2), references) for counts in (TOWN, mixed))
    assert width(unlike) > 2 * width(town) and unlike.lower < aadt(mixed) < unlike.upper


def test_a_site_that_the_references_say_nothing_about_is_doubtful_and_has_no_interval():
    references = References(station(name, counts) for name, counts in PERMANENT.items() if name.startswith("town"))
    night_shift = during(np.roll(TOWN, 12), JULY_TUESDAY, 2)
    (row,) = expand([StationCounts("site", TIMELINE, {"all": night_shift}, keep_faults=True)], references)
    assert row.aadt and row.upper is None and "off by a factor of over 10" in row.problem


def test_the_poisson_noise_of_quiet_places_is_counted_once():
    references = References(station(str(seed), road(seed, lake=False, level=8)) for seed in range(14))
    rows = [during(road(50 + week, lake=False, level=8), 1 + 7 * week, 1) for week in range(30)]
    expected = [1.645 * np.sqrt(1 / np.nansum(counts) + 0.05**2) for counts in rows]
    assert np.mean([width(expanded(counts, references)) for counts in rows]) == pytest.approx(
        np.mean(expected), rel=0.2
    )


def test_an_axle_factor_gives_vehicles_and_its_margin_widens_the_interval(tmp_path, capsys):
    permanent = write_counts(tmp_path / "permanent.csv", TIMES, dict(list(PERMANENT.items())[:6:2]))

    def answer(axles, *flags):
        short = write_counts(tmp_path / "short.csv", TIMES, {"tube": during(axles * TOWN, JULY_TUESDAY, 2)})
        assert main(["expand", short, "--reference", permanent, *flags]) == 0
        return np.array(pl.read_csv(io.StringIO(capsys.readouterr().out)).select("aadt", "upper").row(0))

    vehicles, unsure = answer(1), answer(4, "--axle-factor", "0.25", "--axle-margin", "10")
    assert unsure[0] == pytest.approx(vehicles[0], abs=0.1)
    margins = [np.log(upper / estimate) for estimate, upper in (vehicles, unsure)]
    assert margins[1] == pytest.approx(np.hypot(margins[0], np.log(1.1)), abs=1e-3)


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        (["--axle-factor", "2.2"], "vehicles over axles"),
        (["--axle-factor", "nan"], "vehicles over axles"),
        (["--axle-margin", "5"], "needs --axle-factor"),
        (["--axle-factor", "0.5", "--axle-margin", "-1"], "from 0 to 100"),
    ],
)
def test_an_impossible_axle_factor_is_refused(capsys, flags, reason):
    assert main(["expand", "short.csv", "--reference", "permanent.csv", *flags]) == 2
    assert reason in capsys.readouterr().err


def test_parts_of_days_count():
    row = expanded(np.where((HOUR >= 7) & (HOUR < 19), during(TOWN, JULY_TUESDAY, 1), np.nan))
    assert row.hours == 12
    assert row.aadt == pytest.approx(aadt(TOWN), rel=0.1)


@pytest.mark.parametrize(("hours", "value"), [(40, 0), (8, 77), (1, 65535), (24, None)])
def test_faults_of_the_short_count_are_left_out(hours, value):
    counts, broken = during(TOWN, JULY_TUESDAY, 7), slice(24 * (JULY_TUESDAY + 1), 24 * (JULY_TUESDAY + 1) + hours)
    counts[broken] = counts[broken] // 10 if value is None else value
    row = expanded(counts)
    assert (row.faulty_hours, row.problem) == (hours, None)
    assert row.aadt == pytest.approx(aadt(TOWN), rel=0.06)


def test_a_gate_that_is_locked_at_night_is_no_fault():
    assert expanded(during(np.where((HOUR < 6) | (HOUR > 21), 0, TOWN), JULY_TUESDAY, 2)).faulty_hours == 0


def test_a_count_that_is_all_fault_is_called_doubtful():
    assert "doubtful" in expanded(during(np.full(len(DAY), 77.0), JULY_TUESDAY, 1)).problem
    assert expanded(during(np.full(len(DAY), 65535.0), JULY_TUESDAY, 1)).aadt is None


def test_faults_and_gaps_of_the_references_do_not_move_the_answer():
    def broken(seed, counts):
        counts = np.where((seed == DAY // 30) | (DAY == JULY_TUESDAY) & (seed == 0), 0, counts)
        return np.where(np.arange(len(DAY)) == 500 * seed + 12, 65535, counts)

    references = References(station(name, broken(seed, c)) for seed, (name, c) in enumerate(PERMANENT.items()))
    short = during(TOWN, JULY_TUESDAY, 1)
    dead_that_day = "town 0", "town 6"
    healthy = References(station(name, counts) for name, counts in PERMANENT.items() if name not in dead_that_day)
    row = expanded(short, references)
    assert row.aadt == pytest.approx(expanded(short, healthy).aadt, rel=0.03)
    assert not any(name in row.references for name in dead_that_day)


def test_a_category_takes_no_references_that_behave_otherwise():
    categories = {"lake": "bike", "town": "car"}
    references = References(station(name, counts, categories[name[:4]]) for name, counts in PERMANENT.items())
    assert "car" not in expanded(during(TOWN, JULY_TUESDAY, 1), references, "bike").references


def test_each_year_gets_a_row_and_the_running_year_is_the_last_365_days():
    counts = np.fmax(during(TOWN, 100, 7), during(TOWN, 430, 7))
    past, running = expand([station("site", counts)], REFERENCES)
    assert [str(row.last_day) for row in (past, running)] == ["2023-12-31", "2024-04-30"]
    assert running.aadt == pytest.approx(aadt(TOWN, slice(-365 * 24, None)), rel=0.06)
    assert expanded(during(TOWN, 360, 7)).hours == 5 * 24


def test_one_reference_gives_no_interval_and_half_a_year_no_answer():
    short = during(TOWN, 100, 7)
    alone = expanded(short, References([station("town", PERMANENT["town 0"])]))
    assert (alone.aadt, alone.lower) == (pytest.approx(aadt(TOWN), rel=0.08), None)
    seasonal = References(station(name, during(counts, 50, 250)) for name, counts in PERMANENT.items())
    assert "do not cover the year" in expanded(short, seasonal).problem


def test_the_command_answers_what_it_can_and_says_why_not_the_rest(tmp_path, capsys):
    day = during(TOWN, JULY_TUESDAY, 1)
    sites = {"=good": day, "dead": 0 * day, "night": np.where(HOUR < 3, day, np.nan)}
    short = write_counts(tmp_path / "short.csv", TIMES, sites)
    reference = write_counts(tmp_path / "reference.csv", TIMES, dict(list(PERMANENT.items())[:4]))
    assert main(["expand", short, "--reference", reference]) == 0
    out, err = capsys.readouterr()
    good, dead, night = pl.read_csv(io.StringIO(out)).to_dicts()
    assert list(good)[:5] == ["station", "category", "aadt", "lower", "upper"]
    assert good["station"] == "'=good"
    assert good["lower"] < aadt(TOWN) < good["upper"]
    assert (dead["aadt"], night["aadt"]) == (None, None)
    assert "dead" in dead["problem"] and "under 5%" in night["problem"]
    assert "Expanded 1 of 3 counts." in err

    (tmp_path / "marks.csv").write_text(
        "station,mark,start,end\n=good,faulty,2023-07-11T12:00Z,2023-07-11T15:00Z\n"
        "town 0,faulty,2023-07-01T00:00Z,2023-08-01T00:00Z\n"
    )
    assert main(["expand", short, "--reference", reference, "--marks", str(tmp_path / "marks.csv")]) == 0
    marked = pl.read_csv(io.StringIO(capsys.readouterr().out)).row(0, named=True)
    assert (marked["hours"], marked["faulty_hours"]) == (21, 3)
    assert "town 0" in good["references"] and "town 0" not in marked["references"]

    assert main(["expand", short, "--reference", short]) == 2
    assert "no count could be expanded" in capsys.readouterr().err
    assert main(["expand", short]) == 2
