import pytest

from countstream.kernels.detectors.episodes import NOTHING, OPENS, SHIFT
from countstream.kernels.history.cells import BY_FORECAST, FAULTY, set_fill
from countstream.kernels.history.pages import edit, give_verdict
from countstream.kernels.live.publishing import emit_event, publish_changed
from countstream.kernels.live.state import NETWORK, ONE_SERIES, ONE_STATION
from tests.kernels.live.hours import NOW, STATIONS, write_counts


def published(state):
    """Take the buffered revisions, as pairs of the hour after NOW and the number of times it has been published."""
    rows, state.buffered[0].revisions = state.revisions[: state.buffered[0].revisions], 0
    return list(zip((rows["time"] // 3600 - NOW).tolist(), rows["cell"]["published"].tolist(), strict=True))


def test_an_hour_is_published_again_only_when_it_has_changed_and_has_a_value(state):
    write_counts(state.history, 0, NOW, [4, 5, 6])
    publish_changed(state, 0, NOW, NOW + 5)
    assert published(state) == [(0, 1), (1, 1), (2, 1)]
    give_verdict(state.history, 0, NOW + 1, FAULTY)
    publish_changed(state, 0, NOW, NOW + 5)
    assert published(state) == []
    set_fill(edit(state.history, 0, NOW + 1), 9.0, 5.0, 14.0, BY_FORECAST)
    publish_changed(state, 0, NOW, NOW + 5)
    assert published(state) == [(1, 2)]


@pytest.mark.parametrize(
    ("sizes", "scope"),
    [
        ([-1], ONE_SERIES),
        ([-1, 1], ONE_SERIES),
        ([-1, -1], ONE_STATION),
        ([-1] * 8, ONE_STATION),  # Four stations are too few for a network.
        ([-1] * 9, NETWORK),
        ([-1, 0] * STATIONS, NETWORK),
    ],
)
def test_a_fault_has_the_widest_scope_in_which_half_of_the_series_show_it(state, sizes, scope):
    state.series["last_reported"], state.series["detectors"]["usual"]["level"] = NOW, 100.0
    for s, size in enumerate(sizes):
        episode = state.series[s].detectors.episodes[SHIFT]
        episode.start, episode.size, episode.evidence = NOW - 5, size, abs(size)
    for transition in (NOTHING, OPENS):
        emit_event(state, 0, SHIFT, transition, state.series[0].detectors.episodes[SHIFT], NOW)
    assert state.events["scope"][: state.buffered[0].events].tolist() == [scope]
