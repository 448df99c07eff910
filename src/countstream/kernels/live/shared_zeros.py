"""Zeros that most similar stations have at once, as when a collecting server fails.

The zeros of a quiet series prove little by themselves, but much if its peers have them too.
"""

from countstream.kernels.arrays import Flags, wide
from countstream.kernels.history.cells import FAULTY, is_counted
from countstream.kernels.history.pages import cell_at
from countstream.kernels.hours import DAY
from countstream.kernels.jit import entry, routine
from countstream.kernels.live.state import EngineState
from countstream.kernels.model.parameters import PEERS
from countstream.kernels.reference import by_reference

LEAST_PEERS, LEAST_FORECAST = 3, 2.0  # This many peers must have a zero where so much was forecast.


@routine
def may_have_zeros(state: EngineState, s: int, hour: int) -> bool:
    """The peers may not have reported this hour yet, so the hour before and the day before are looked at too."""
    return _have_zeros(state, s, hour) or _have_zeros(state, s, hour - 1) or _have_zeros(state, s, hour - DAY)


@entry
def find_shared_zeros(arrays: EngineState, s: int, first: int, shared: Flags) -> None:
    """For each of the hours from `first` on, write whether the series has a zero that its peers share."""
    state = by_reference(arrays)
    for t in range(len(shared)):
        shared[t] = cell_at(state.history, s, first + t).count == 0 and _have_zeros(state, s, first + t)


@routine
def _have_zeros(state: EngineState, s: int, hour: int) -> bool:
    """Tell whether most of the series' peers have an unexpected zero at this hour, and one of those is a fault.

    A quiet series is too noisy to have many peers, so series from all over the partition make up the number.
    """
    model, known, counted, zeros, faults = state.models[s], state.timeline[0].known, 0, 0, 0
    for k in range(PEERS if known > PEERS else model.peers):
        other = wide(model.peer[k]) if k < model.peers else (s + (k + 1) * known // (PEERS + 1)) % known
        cell = cell_at(state.history, other, hour)
        if is_counted(cell) and state.series[other].station != state.series[s].station:
            is_lacking = cell.count == 0 and cell.forecast >= LEAST_FORECAST
            counted, zeros = counted + 1, zeros + is_lacking
            faults += is_lacking and cell.verdict == FAULTY
    return zeros >= LEAST_PEERS and 2 * zeros > counted and faults > 0
