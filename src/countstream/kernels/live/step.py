"""The live step: a count that is later than any which its series has had. It is quick, and provisional."""

import math

from countstream.kernels.arrays import wide
from countstream.kernels.history import cells
from countstream.kernels.history.cells import MARKED_GENUINE, OBSERVED, Cell, fixed, set_forecast, status, teaches
from countstream.kernels.history.pages import cell_at, edit, give_verdict, keep, signal_at
from countstream.kernels.hours import DAY, FIRST_HOLIDAY_KIND, NEVER
from countstream.kernels.jit import inlined, rare, routine
from countstream.kernels.live.filling import revise_from
from countstream.kernels.live.forecasting import absorb, expect
from countstream.kernels.live.marks import prevailing
from countstream.kernels.live.oddness import standing
from countstream.kernels.live.publishing import publish, report
from countstream.kernels.live.shared_zeros import may_have_zeros
from countstream.kernels.live.short_gaps import look_back
from countstream.kernels.live.waiting import hear, is_closed, lay
from countstream.kernels.live.world import World, await_review, when
from countstream.kernels.model import intervals
from countstream.kernels.model.filter import start
from countstream.kernels.model.parameters import volatility
from countstream.kernels.symptoms import backlog, episodes, impossible, runs, spike
from countstream.kernels.symptoms.episodes import SHIFT, STUCK, ZEROS

LEAST_HOURS_FITTED = 3 * DAY  # before which nobody knows what a quiet night is like
LEAST_USUAL_SHARE = 0.3  # the forecast follows a fading counter down, but the usual level does not
FIRST_REFIT_HOURS = 3


@inlined
def arrive(world: World, s: int, hour: int, count: int) -> bool:
    """Returns whether a review is due, which is then to fill and publish the hour."""
    series, desk = world.series[s], world.desk[0]
    watch, before = series.watch, series.position
    hear(world, s, hour, True)
    if hour > series.head + 1:
        lay(world, s, hour - 1)
    keep(world.history, s, hour)
    cell = edit(world.history, s, hour)
    cell.count, cell.covered, cell.method, cell.shown = count, cells.WHOLE, cells.BY_COUNT, 0
    cell.mark = prevailing(world, s, hour).mark if hour < series.marked_until else cells.UNMARKED
    series.position, series.head = hour, max(series.head, hour)
    if series.taught == 0:
        _start_filters(world, s, hour, 0 if impossible.is_impossible(count, 0.0) else count)

    forecast = expect(world, s, watch, hour)
    lower, upper = intervals.bounds(watch.calibration, when(world, s, hour), forecast, desk.prediction.variance)
    residual = (count / forecast - 1.0) * desk.prediction.per_spread if world.models[s].fitted else 0.0
    if world.models[s].fitted:
        set_forecast(cell, forecast, lower, upper)
        cell.residual = fixed(residual, 100.0)

    _judge(world, s, hour, cell, forecast, residual, hour - before - 1)
    signal_at(world.history, s, hour).usable = cells.usable(cell)

    absorb(world, s, watch, hour, cell, forecast)
    series.taught += teaches(cell)
    if teaches(cell) and world.models[s].fitted:
        intervals.calibrate(watch.calibration, when(world, s, hour), lower, upper, count)
    elif cell.verdict == cells.CLOSED:
        cell.filtered = count

    if series.review_at <= hour:
        return True
    plain = desk.changed_from == NEVER and hour == before + 1 and series.ahead.filter.hour == NEVER
    if plain and status(cell) == OBSERVED and cell_at(world.history, s, before).final:
        publish(world, s, hour)
    else:
        revise_from(world, s, min(desk.changed_from, before))
        desk.changed_from = NEVER
    look_back(world, s, hour)
    return False


@rare
def _start_filters(world: World, s: int, hour: int, count: int) -> None:
    """Until a count has taught them something, they take each as their level."""
    series, channel = world.series[s], world.models[s].forecasting
    start(series.watch.filter, channel, hour - 1, count + 1.0, 1.0)
    start(series.behind.filter, channel, min(series.unsettled_from, hour) - 1, count + 1.0, 1.0)
    series.watch.usual.level, series.refit_at = count + 1.0, hour + FIRST_REFIT_HOURS


@inlined
def _judge(world: World, s: int, hour: int, cell: Cell, forecast: float, residual: float, skipped: int) -> None:
    """Give the count its verdict and its finality, and call for a review if only hindsight can tell."""
    series, model = world.series[s], world.models[s]
    run, watch, count = series.run, series.watch, wide(cell.count)
    has_fallen = watch.episodes[SHIFT].open and watch.episodes[SHIFT].size < 0.0
    factor = world.desk[0].prediction.factor
    usual = factor * watch.usual.level
    expected = min(max(forecast, 0.0 if has_fallen else LEAST_USUAL_SHARE * usual), runs.LARGEST_USUAL_FACTOR * usual)
    expected = expected if model.hours >= LEAST_HOURS_FITTED else 0.0
    cell.verdict = standing(world, watch, hour)
    if is_closed(world, s, hour) and _stays_closed(world, s, hour, cell, expected):
        return
    reading = runs.reading(run, hour, count, expected)
    must_stand = cell.mark == MARKED_GENUINE or cell.mark == cells.MARKED_RETIRED
    if must_stand or not runs.continues(run, hour, reading):
        if run.doubt_from != NEVER:
            _end_run(world, s, hour)
        runs.restart(run, hour, reading)
    if must_stand:
        cell.verdict, cell.final = cells.SOUND if count and cell.mark == MARKED_GENUINE else cells.CLOSED, True
        return
    if reading == 0:
        belief = _weigh_zero(world, s, hour, factor, expected, residual)
    else:
        belief = runs.extend(run, hour, reading, factor, expected, residual, volatility(model.forecasting), False)
    if belief != runs.BELIEVED:
        _doubt(world, s, hour, cell, belief)
    after_short_gap = 0 < skipped <= backlog.LONGEST_SKIP
    if belief != runs.FAULTY and after_short_gap and series.sends_sums and not _is_impossible(world, s, count):
        cell.verdict = cells.BACKLOG
    elif belief != runs.FAULTY and _is_outlandish(world, s, count, expected, skipped > 0):
        cell.verdict, series.review_at = cells.DISTRUSTED, hour
    cell.final = belief == runs.BELIEVED and cell.verdict != cells.DISTRUSTED and status(cell) == OBSERVED
    is_outlier = _is_far_above(world, s, hour, count, usual) or spike.is_far_below(count, usual)
    is_outlier |= after_short_gap and backlog.may_be_sum(count, usual)
    is_outlier |= series.outlier_at == hour - 1 and count > model.peak * watch.usual.level
    if is_outlier and expected > 0.0 and belief != runs.FAULTY:
        cell.final, series.outlier_at, series.review_at = False, hour, min(series.review_at, hour + DAY)
        await_review(world, s, hour)


@routine
def _weigh_zero(world: World, s: int, hour: int, factor: float, expected: float, residual: float) -> int:
    """The chance of a zero depends on how many the counter would have seen, before any mark scaled them."""
    seen = expected / (prevailing(world, s, hour).factor or 1.0)
    is_shared = expected >= 1.0 and cell_at(world.history, s, hour).count == 0 and may_have_zeros(world, s, hour)
    spread = volatility(world.models[s].forecasting)
    return runs.extend(world.series[s].run, hour, 0, factor, seen, residual, spread, is_shared)


@inlined
def _is_far_above(world: World, s: int, hour: int, count: int, usual: float) -> bool:
    """Not everybody keeps a holiday, so a working day's count is no outlier then."""
    model, level = world.models[s], world.series[s].watch.usual.level
    if not spike.is_far_above(count, usual, model.peak * level):
        return False
    moment = when(world, s, hour)
    working = level * model.forecasting.profile[moment.slot % DAY]
    return moment.kind < FIRST_HOLIDAY_KIND or spike.is_far_above(count, working, model.peak * level)


@rare
def _stays_closed(world: World, s: int, hour: int, cell: Cell, expected: float) -> bool:
    series = world.series[s]
    if cell.count == 0 or (expected > 0.0 and runs.is_trickle(cell.count, expected) and cell.mark != MARKED_GENUINE):
        cell.verdict, cell.residual = cells.CLOSED, 0
        cell.final = status(cell) == OBSERVED
        if not math.isnan(cell.forecast):
            set_forecast(cell, 0.0, 0.0, 0.0)
        if series.run.doubt_from != NEVER and not series.run.faulty:
            _end_run(world, s, hour)
            runs.forget(series.run)
        return True
    if series.dormant and series.watch.episodes[ZEROS].open:  # A review closes the alarm.
        series.review_at = hour
    series.dormant, series.closed[when(world, s, hour).week_hour] = False, 0
    return False


@inlined
def _is_outlandish(world: World, s: int, count: int, expected: float, after_gap: bool) -> bool:
    if after_gap and expected > 0.0 and backlog.may_be_backlog(count, expected):
        return True
    return _is_impossible(world, s, count)


@inlined
def _is_impossible(world: World, s: int, count: int) -> bool:
    level = world.series[s].watch.usual.level if world.models[s].hours >= LEAST_HOURS_FITTED else 0.0
    return impossible.may_be_impossible(count) and impossible.is_impossible(count, world.models[s].peak * level)


@rare
def _doubt(world: World, s: int, hour: int, cell: Cell, belief: int) -> None:
    series = world.series[s]
    run, cause = series.run, ZEROS if series.run.low == 0 else STUCK
    episode = series.watch.episodes[cause]
    if belief != runs.DOUBTED:
        cell.verdict = cells.FAULTY if belief == runs.FAULTY else cells.DISTRUSTED
    if episode.open:
        return
    episode.start, episode.evidence = run.doubt_from, run.evidence if run.evidence >= runs.DOUBT_EVIDENCE else 0.0
    if belief == runs.FAULTY:
        size = DAY * series.watch.usual.level if cause == ZEROS else float(cell.count)
        report(world, s, cause, episodes.begin(episode, run.doubt_from, hour, size), episode, hour)
        for past in range(run.doubt_from, hour):
            if cells.is_counted(cell_at(world.history, s, past)) and not cell_at(world.history, s, past).final:
                give_verdict(world.history, s, past, cells.FAULTY)
        world.desk[0].changed_from = min(world.desk[0].changed_from, run.doubt_from)
        series.review_at = min(series.review_at, hour + DAY)


@rare
def _end_run(world: World, s: int, hour: int) -> None:
    """A fault is for the review to close. A mere doubt is lifted."""
    series = world.series[s]
    if series.run.faulty:
        series.review_at = hour
        return
    series.watch.episodes[ZEROS].evidence = series.watch.episodes[STUCK].evidence = 0.0
    for past in range(series.run.doubt_from, hour):
        if cell_at(world.history, s, past).verdict == cells.DISTRUSTED:
            give_verdict(
                world.history, s, past, cells.SOUND if standing(world, series.watch, past) == cells.SOUND else cells.ODD
            )
        if past <= series.outlier_at:
            await_review(world, s, past)
        elif status(cell_at(world.history, s, past)) == OBSERVED:
            edit(world.history, s, past).final = True
    world.desk[0].changed_from = min(world.desk[0].changed_from, series.run.doubt_from)
