"""The Prometheus metrics. Counters move only after their commit has succeeded, so failed work is never counted."""

import collections
import heapq
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, generate_latest
from prometheus_client.metrics import disable_created_metrics

from countstream.streamer.contract.results import OUTCOMES, STATUSES, Alarm, AlarmKind, Severity, Work, are_counted
from countstream.streamer.daemon.results import Results
from countstream.streamer.engine.engine import Engine

SECONDS_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300)

_IMPUTED = STATUSES.index("imputed")


class StationFigures(NamedTuple):
    last_count: int  # the time of its latest count; 0 if there is none
    filled: float  # the share of its recent hours that are imputed or replaced, or NaN


@dataclass(frozen=True)
class Gauges:
    """The values of the gauges for one engine.

    They are computed on the partition's thread from time to time, so that a scrape never waits for a commit.
    """

    series: int
    open_alarms: collections.Counter[tuple[str, str]]  # by kind and severity
    unacknowledged_alarms: collections.Counter[tuple[str, str]]  # of the open ones
    stations: dict[str, StationFigures]

    def active_within(self, seconds: int) -> set[str]:
        """Return the stations whose last count is at most this many seconds older than the latest of all."""
        return {name for name, figures in self.stations.items() if figures.last_count >= self.last_count - seconds}

    @cached_property
    def last_count(self) -> int:
        return max((figures.last_count for figures in self.stations.values()), default=0)

    @classmethod
    def of(cls, engine: Engine) -> "Gauges":
        overview = engine.overview()
        numbers: dict[str, int] = {}
        station = np.array([numbers.setdefault(key.station, len(numbers)) for key in engine.keys], np.intp)
        last_count = np.zeros(len(numbers), np.int64)
        np.maximum.at(last_count, station, overview.last_count)
        known = np.isfinite(overview.recent_filled)
        shares = np.bincount(station[known], overview.recent_filled[known], len(numbers))
        with np.errstate(invalid="ignore"):
            filled = shares / np.bincount(station[known], minlength=len(numbers))
        figures = map(StationFigures, last_count.tolist(), filled.tolist())
        alarms = engine.open_alarms()
        unacknowledged = _tally(alarm for alarm in alarms if not alarm.acknowledged)
        return cls(len(engine.keys), _tally(alarms), unacknowledged, dict(zip(numbers, figures, strict=True)))


def _tally(alarms: Iterable[Alarm]) -> collections.Counter[tuple[str, str]]:
    return collections.Counter((alarm.kind, alarm.severity) for alarm in alarms)


class Metrics:
    def __init__(self, max_stations: int) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._max_stations = max_stations
        self._registry = CollectorRegistry()
        ProcessCollector(registry=self._registry)
        counter, gauge, timer = self._counter, self._gauge, self._timer

        self._counts = counter("counts", "Counts taken, by outcome.", "outcome")
        self._estimates = counter("estimates", "Revisions of estimates published, by status.", "status")
        self._imputed = counter("imputed", "Hours whose first estimate was imputed.")
        self._batches = timer("batch_seconds", "Time from taking up a batch to its commit.")
        self._refits = timer("refit_seconds", "Time per refit of one series.")
        self._refit_failures = counter("refit_failures", "Refits that left the last good model in place.")
        self._errors = counter("internal_errors", "Exceptions in our own code, whose work was undone.", "work")
        self._full_fits = counter("full_fits", "Summaries of the scheduled full model published.")
        self.full_fit_failures = counter("full_fit_failures", "Scheduled full models that could not be fitted.")
        self.notices = counter("notices", "Messages that an address of `notify` has taken.", "receiver")
        self.notice_failures = counter("notice_failures", "Attempts to send it one that failed.", "receiver")

        self._scored = counter("forecasts", "Counted hours that had a forecast.")
        self._covered = counter("forecasts_covered", "Those whose count lay in the 90% interval.")
        self._traffic = counter("forecast_observed", "The sum of their counts.")
        self._error = counter("forecast_absolute_error", "The sum of their forecasts' absolute errors.")

        self.restores = timer("restore_seconds", "Time to bring a partition's engine back.")
        self.recoveries = counter("recoveries", "Times that a partition or the connection had to be started again.")
        self.changelog_bytes = counter("changelog_bytes", "Bytes of keys and values written to the changelog.")
        self.skipped = counter("skipped_messages", "Offsets that left the counts topic before they were read.")
        self.unkeyed = counter("unkeyed_messages", "Messages with no key in a counts topic of several partitions.")
        self.split_stations = gauge("split_stations", "Stations of this process that another partition has too.")
        self.missing_replicas = gauge("missing_replicas", "Replicas that a topic should have, and has not.", "topic")

        self._ready = gauge("ready", "1 if /readyz passes.")
        self._partitions = gauge("partitions", "Partitions at work in this process.")
        self._series = gauge("series", "Series in those partitions.")
        self._alarms = gauge("open_alarms", "Open alarms.", "kind", "severity")
        self._unacknowledged = gauge("unacknowledged_alarms", "Open alarms not acknowledged.", "kind", "severity")
        self._lag = gauge("consumer_lag", "Messages in the counts topic that are not committed yet.", "partition")
        self._age = gauge("latest_count_age_seconds", "Time since the start of the latest counted hour.", "partition")
        self._station_age = gauge("station_count_age_seconds", "The same, for one station.", "station")
        self._station_filled = gauge("station_filled_ratio", "Share of its last week imputed or replaced.", "station")
        self._omitted = gauge("stations_omitted", "Stations beyond metrics_stations, with no metrics of their own.")

        for outcome in OUTCOMES:
            self._counts.labels(outcome)
        for status in STATUSES:
            self._estimates.labels(status)
        for work in get_args(Work):
            self._errors.labels(work)
        for metric in (self.notices, self.notice_failures):
            metric.labels(1)  # Alert rules then find the metric even if `notify` is unset.

    def record(self, results: Results, seconds: float) -> None:
        self._batches.observe(seconds)
        self._full_fits.inc(sum(fit.value is not None for fit in results.full_fits))
        for outcome, counts in sum((output.later_outcomes for output in results.outputs), results.outcomes).items():
            self._counts.labels(outcome).inc(counts)
        for refit in results.refits:
            self._refits.observe(refit.seconds)
            self._refit_failures.inc(refit.failure is not None)
        for failure in results.failures:
            self._errors.labels(failure.work).inc()
        for output in results.outputs:
            self._record_estimates(output.estimates)

    def render(self, gauges_by_partition: Mapping[int, Gauges], lags: Mapping[int, int], *, ready: bool) -> bytes:
        self._ready.set(ready)
        self._partitions.set(len(gauges_by_partition))
        self._series.set(sum(gauges.series for gauges in gauges_by_partition.values()))
        for labels in product(get_args(AlarmKind), get_args(Severity)):
            self._alarms.labels(*labels).set(sum(gauges.open_alarms[labels] for gauges in gauges_by_partition.values()))
            unacknowledged = sum(gauges.unacknowledged_alarms[labels] for gauges in gauges_by_partition.values())
            self._unacknowledged.labels(*labels).set(unacknowledged)
        self._lag.clear()
        for partition, lag in lags.items():
            self._lag.labels(partition).set(lag)
        self._set_ages(gauges_by_partition, time.time())
        return generate_latest(self._registry)

    def _record_estimates(self, estimates: NDArray[np.void]) -> None:
        status, first = estimates["status"], estimates["revision"] == 0
        for name, revisions in zip(STATUSES, np.bincount(status, minlength=len(STATUSES)).tolist(), strict=True):
            self._estimates.labels(name).inc(revisions)
        self._imputed.inc(int(np.count_nonzero(first & (status == _IMPUTED))))
        observed, forecast = estimates["value"], estimates["forecast"]  # A forecast is of the count as corrected.
        scored = first & are_counted(estimates) & np.isfinite(forecast)
        covered = (estimates["forecast_lower"] <= observed) & (observed <= estimates["forecast_upper"])
        self._scored.inc(int(np.count_nonzero(scored)))
        self._covered.inc(int(np.count_nonzero(scored & covered)))
        self._traffic.inc(float(observed[scored].sum()))
        self._error.inc(float(np.abs(observed - forecast)[scored].sum()))

    def _set_ages(self, gauges_by_partition: Mapping[int, Gauges], now: float) -> None:
        for gauge in (self._age, self._station_age, self._station_filled):
            gauge.clear()
        for partition, gauges in gauges_by_partition.items():
            if gauges.last_count:
                self._age.labels(partition).set(now - gauges.last_count)
        stations = [entry for gauges in gauges_by_partition.values() for entry in gauges.stations.items()]
        shown = heapq.nsmallest(self._max_stations, stations, key=lambda entry: (entry[1].last_count, entry[0]))
        self._omitted.set(len(stations) - len(shown))
        for station, figures in shown:
            self._station_filled.labels(station).set(figures.filled)
            if figures.last_count:
                self._station_age.labels(station).set(now - figures.last_count)

    def _counter(self, name: str, text: str, *labels: str) -> Counter:
        return Counter(name, text, labels, "countstream", registry=self._registry)

    def _gauge(self, name: str, text: str, *labels: str) -> Gauge:
        return Gauge(name, text, labels, "countstream", registry=self._registry)

    def _timer(self, name: str, text: str) -> Histogram:
        return Histogram(name, text, (), "countstream", registry=self._registry, buckets=SECONDS_BUCKETS)
