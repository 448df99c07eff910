import numpy as np
import pytest

from countstream.streamer.contract.results import Alarm
from tests.streamer.offline.yearly.made_up import TIMES, estimates, statistics

DAYS = np.arange(len(TIMES)) // 24
WEATHER = np.exp(np.random.default_rng(0).normal(0, 0.2, 80))[DAYS // 10]
NETWORK = 200 * WEATHER * (1.5 - np.cos(2 * np.pi * DAYS / 365))
AUTUMN = 280
# A commuters' route gains on the network in a step each autumn, and has lost that again 150 days later.
COMMUTING = 1 + 0.4 * np.clip(1 - (DAYS - AUTUMN) % 364 / 150, 0, 1)


def suspect_days(own, step, alarms=(), peers=3, network=NETWORK):
    """Return each day's suspect share, for a series that is suspect for a year after the day `step`."""
    random = np.random.default_rng(1)
    rows = estimates(random.poisson(network * own))
    rows["suspect"] = (step <= DAYS) & (step + 365 > DAYS)
    series = {"own": rows} | {f"peer {at}": estimates(random.poisson(network)) for at in range(peers)}
    return statistics(series, alarms).daily.filter(station="own")["suspect_share"].to_numpy()


@pytest.mark.parametrize("step", [AUTUMN, AUTUMN + 364])
def test_a_step_that_comes_every_autumn_is_a_season(step):
    assert not suspect_days(COMMUTING, step).any()


@pytest.mark.parametrize("peers", [0, 1, 3])
@pytest.mark.parametrize("step", [100, AUTUMN, 450])
@pytest.mark.parametrize("factor", [0.5, 0.8, 1.25, 2])
def test_a_lasting_step_stays_suspect_although_the_next_year_is_like_it(factor, step, peers):
    network = NETWORK if peers else NETWORK / WEATHER
    shares = suspect_days(np.where(step <= DAYS, factor, 1), step, peers=peers, network=network)
    assert shares[step : step + 360].min() > 0.9


def test_a_step_that_fades_and_does_not_come_again_is_suspect_until_it_has_faded():
    shares = suspect_days(1 + np.clip(1 - (DAYS - 100) / 100, 0, 1) * (DAYS >= 100), 100)
    assert shares[101:180].min() == 1 and not shares[200 : 100 + 360].any()


def test_a_halving_within_a_season_stays_suspect():
    shares = suspect_days(COMMUTING * np.where((DAYS >= 500) & (DAYS < 560), 0.5, 1), AUTUMN)
    assert shares[502:558].min() == 1 and not shares[:480].any()


@pytest.mark.parametrize(("kind", "days"), [("shift", [500, 501, 502]), ("drift", [])])
def test_the_hours_of_an_alarm_stay_suspect_unless_it_is_a_drift(kind, days):
    start, end = int(TIMES[500 * 24 - 1]), int(TIMES[503 * 24 - 1])  # Summer time is an hour ahead.
    alarm = Alarm("id", "own", "all", kind, "info", start, end, start, "")
    assert np.flatnonzero(suspect_days(COMMUTING, AUTUMN, [alarm])).tolist() == days
