"""What a series' alarms say about its level, for the statistics and the forecasts."""

from countstream.kernels.detectors.episodes import DRIFT, SHIFT
from countstream.kernels.hours import DAY, NEVER
from countstream.streamer.contract.counts import HOUR
from countstream.streamer.engine.episodes import Episode

DOUBTED_STEP_HOURS = 365 * DAY


def doubted_levels(episodes: list[Episode]) -> list[tuple[int, int]]:
    """The spans of time in which the series' level is in doubt, since it drifts or has stepped.

    A step that was taken as normal is in doubt for a year, or until the level steps back.
    """
    drifts = [
        each.alarm
        for each in episodes
        if each.cause == DRIFT and each.outcome not in ("cleared", "corrected", "overruled")
    ]
    steps = [(step.alarm.start, back) for step, back in steps_away(episodes)]
    return [(alarm.start, alarm.end or NEVER * HOUR) for alarm in drifts] + [
        (start, back or start + DOUBTED_STEP_HOURS * HOUR) for start, back in steps
    ]


def steps_away(episodes: list[Episode]) -> list[tuple[Episode, int | None]]:
    """The steps that were taken as normal, each with the time at which the level stepped back, if it did so in a year.

    Those steps back are not listed themselves.
    """
    steps: list[tuple[Episode, int | None]] = []
    for episode in sorted(episodes, key=lambda episode: episode.alarm.start):
        if episode.cause == SHIFT and episode.outcome == "accepted":
            last = steps[-1][0] if steps and steps[-1][1] is None else None
            is_recent = last is not None and episode.alarm.start < last.alarm.start + DOUBTED_STEP_HOURS * HOUR
            if last is not None and is_recent and abs(episode.size + last.size) < abs(last.size) / 2:
                steps[-1] = last, episode.alarm.start
            else:
                steps.append((episode, None))
    return steps


def accepted_steps(episodes: list[Episode]) -> list[tuple[int, float]]:
    """The hour and the logarithm of each step in the series' level that was taken as normal."""
    steps = [episode for episode in episodes if episode.cause == SHIFT and episode.outcome == "accepted"]
    return [(episode.last_start, episode.size) for episode in steps]
