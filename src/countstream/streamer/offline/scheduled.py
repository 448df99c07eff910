"""Fits one offline model to one series and summarises it, for the daemon's scheduled fits (the setting full_model)."""

import numpy as np
from numpy.typing import NDArray

from countstream.kernels.arrays import Integers
from countstream.streamer.contract.calendar import Calendar
from countstream.streamer.contract.counts import DEFAULT_CATEGORY
from countstream.streamer.offline.hourly import StationCounts, Timeline
from countstream.streamer.offline.results import FitError
from countstream.streamer.offline.study.findings import as_document
from countstream.streamer.offline.study.station import Request, study_station
from countstream.streamer.settings.fullfit import ModelName


def summarise(model: ModelName, times: Integers, counts: NDArray[np.integer], calendar: Calendar) -> dict[str, object]:
    """Fit the model, and return its results and diagnostics ready for JSON. The same counts give the same summary.

    Negative counts are missing. Raises InputError with the reason if the model cannot be fitted.
    """
    present = counts >= 0
    if not present.any():
        raise FitError("there are no counts")
    timeline = Timeline.spanning(times[present], calendar)
    hourly = {DEFAULT_CATEGORY: timeline.spread_out(times[present], counts[present])}
    # The engine has already left out the invalid counts.
    (study,) = study_station(StationCounts("", timeline, hourly, keep_faults=True), Request((model,)))
    series, (fit,) = dict(vars(study.findings)), study.findings.models
    if fit.failure is not None:
        raise FitError(fit.failure)
    summary = vars(fit) | series
    for key in ("station", "category", "models", "failure", "faulty_hours", "covariate_effects"):
        del summary[key]
    return as_document(**summary)
