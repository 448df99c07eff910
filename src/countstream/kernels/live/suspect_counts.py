"""The verdicts on counts within a spike, a shift, a wrong clock or a swap.

Such counts may well be real traffic. So they are SUSPECT and stand, unless the settings ask for them to be replaced.
"""

from typing import TypeAlias

from countstream.kernels.detectors.episodes import CLOCK, SHIFT, SWAP
from countstream.kernels.history.cells import SUSPECT, SUSPECT_REPLACED, VALID, Verdict
from countstream.kernels.history.pages import History, cell_at, edit, give_verdict
from countstream.kernels.hours import NEVER
from countstream.kernels.jit import inlined, rare, routine
from countstream.kernels.live.state import DetectorState, Rules, Series

# The first and last of the hours that have had a late count or a mark. Only those may change although they are final.
Amended: TypeAlias = tuple[int, int]
NOT_AMENDED = (NEVER, 0)


@inlined
def default_verdict(detectors: DetectorState, rules: Rules, hour: int) -> Verdict:
    """Give the verdict on a count that has no fault of its own, which depends on the episodes that are open."""
    if detectors.episodes[SHIFT].open:
        return SUSPECT_REPLACED if rules.replace_shifts else SUSPECT
    moved = detectors.episodes[CLOCK] if detectors.episodes[CLOCK].open else detectors.episodes[SWAP]
    return SUSPECT if moved.open and hour >= moved.start else VALID


@routine
def set_suspicion(
    history: History, series: Series, s: int, start: int, end: int, verdict: Verdict, amended: Amended
) -> int:
    """Make the counts in these hours VALID, SUSPECT or SUSPECT_REPLACED, if they have one of those verdicts now.

    Returns the first hour that has gone from standing to being replaced or back, or NEVER.
    """
    changed_from = NEVER
    for hour in range(max(start, history.spans[s].first), end):
        cell = cell_at(history, s, hour)
        if SUSPECT_REPLACED <= cell.verdict <= SUSPECT and cell.verdict != verdict:
            if cell.verdict != SUSPECT_REPLACED and verdict != SUSPECT_REPLACED:
                give_verdict(history, s, hour, verdict)
            elif not cell.final or amended[0] <= hour <= amended[1]:
                give_verdict(history, s, hour, verdict)
                edit(history, s, hour).final = verdict != SUSPECT_REPLACED and hour < series.run.doubt_from
                changed_from = min(changed_from, hour)
    return changed_from


@rare
def change_verdicts(history: History, s: int, first: int, last: int, old: Verdict, new: Verdict) -> None:
    for hour in range(first, last + 1):
        if cell_at(history, s, hour).verdict == old:
            give_verdict(history, s, hour, new)


@rare
def accept_as_normal(history: History, series: Series, s: int, first: int, last: int) -> None:
    """Make the suspect counts from `first` to `last` valid, and have the model refitted to them."""
    change_verdicts(history, s, first, last, SUSPECT, VALID)
    series.refit_at = min(series.refit_at, last)
