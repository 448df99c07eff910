import numpy as np
import pytest

from countstream.kernels.detectors.episodes import CLOCK, SHIFT
from countstream.kernels.history.cells import FAULTY, SUSPECT, SUSPECT_REPLACED, VALID
from countstream.kernels.history.pages import signal_at
from countstream.kernels.hours import NEVER
from countstream.kernels.live.hourly_checks import _peers_departure
from countstream.kernels.live.state import DetectorState, Rules
from countstream.kernels.live.suspect_counts import NOT_AMENDED, default_verdict, set_suspicion
from countstream.kernels.model.parameters import PEERS
from countstream.kernels.records import table
from tests.kernels.live.hours import NOW, read, write_counts


@pytest.mark.parametrize(
    ("cause", "replacing", "verdict"),
    [(None, True, VALID), (SHIFT, False, SUSPECT), (SHIFT, True, SUSPECT_REPLACED), (CLOCK, True, SUSPECT)],
)
def test_an_open_episode_makes_counts_suspect_and_only_a_shift_can_have_them_replaced(cause, replacing, verdict):
    detectors, rules = table(DetectorState, 1)[0], table(Rules, 1)[0]
    rules.replace_shifts = replacing
    if cause is not None:
        detectors.episodes[cause].open = True
    assert default_verdict(detectors, rules, NOW) == verdict


@pytest.mark.parametrize(
    ("verdict", "amended", "verdicts", "changed_from"),
    [
        (SUSPECT, NOT_AMENDED, [SUSPECT, SUSPECT, FAULTY, SUSPECT], NEVER),
        (SUSPECT_REPLACED, NOT_AMENDED, [VALID, VALID, FAULTY, SUSPECT_REPLACED], NOW + 3),
        (SUSPECT_REPLACED, (NOW + 1, NOW + 1), [VALID, SUSPECT_REPLACED, FAULTY, SUSPECT_REPLACED], NOW + 1),
    ],
)
def test_a_final_count_is_replaced_only_if_its_hour_is_amended(state, verdict, amended, verdicts, changed_from):
    write_counts(state.history, 0, NOW, [5, 5], final=True)
    write_counts(state.history, 0, NOW + 2, [0], FAULTY)
    write_counts(state.history, 0, NOW + 3, [5])
    assert set_suspicion(state.history, state.series[0], 0, NOW, NOW + 4, verdict, amended) == changed_from
    assert read(state.history, 0, NOW, NOW + 4, "verdict") == verdicts


@pytest.mark.parametrize("valid_peers", range(PEERS + 1))
def test_the_peers_departure_is_the_median_of_those_with_a_valid_count(state, valid_peers):
    model, random = state.models[0], np.random.default_rng(valid_peers)
    model.peers, model.peer = PEERS, range(2, 2 + PEERS)
    for hour in range(NOW, NOW + 20):
        departures, is_valid = random.integers(-900, 900, PEERS), random.permutation(PEERS) < valid_peers
        for peer, departure, valid in zip(model.peer.tolist(), departures, is_valid, strict=True):
            write_counts(state.history, peer, hour, [10], VALID if valid else SUSPECT)
            signal_at(state.history, peer, hour).departure = departure
        median = np.median(departures[is_valid]) / 1000 if valid_peers else 0.0
        assert _peers_departure(state.history, model, hour) == pytest.approx(median)
