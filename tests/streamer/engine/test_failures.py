"""Exceptions in a review or a refit, injected at each of their steps."""

import numpy as np
import pytest

from benchmarks.network import simulate
from countstream.streamer.engine import refits, retraining, review_steps
from countstream.streamer.engine.alarms import AlarmManager
from tests.streamer.engine.driving import DAY, WEEK, Driver, at, driven

END = 7 * WEEK


def fail_after(monkeypatch, owner, name):
    """The step does all its work first, so that there is the most to undo."""
    step = getattr(owner, name)

    def failing(*arguments):
        step(*arguments)
        raise ZeroDivisionError("injected")

    monkeypatch.setattr(owner, name, failing)


def troubled_run():
    """Every reason for a review: a fault that ends, an impossible count, a late upload and a mark."""
    network, driver = simulate(3, END + WEEK), Driver()
    network.counts[4 * WEEK : 4 * WEEK + 30, 0], network.counts[5 * WEEK, 1] = 0, 65535
    counts = network.stream(0, END)
    late = (counts.key == 2) & (counts.time >= at(3 * WEEK)) & (counts.time < at(3 * WEEK + 40))
    driver.feed(counts[~late])
    driver.feed(counts[late])
    driver.mark("0001", 6 * WEEK, 6 * WEEK + 5, "faulty")
    return network, driver


def failures(driver):
    return [failure for output in driver.outputs for failure in output.failures]


@pytest.mark.parametrize(
    ("owner", "step"),
    [
        (review_steps, "review"),
        (review_steps.amending, "give_verdicts"),
        (AlarmManager, "reconcile"),
        (retraining.amending, "rerun_detectors"),
        (review_steps.Reviewer, "_judge"),
    ],
)
def test_a_failed_review_changes_nothing_and_is_tried_again(owner, step, monkeypatch):
    fail_after(monkeypatch, review_steps, "read_window")
    _, never_begun = troubled_run()
    monkeypatch.undo()
    fail_after(monkeypatch, owner, step)
    network, driver = troubled_run()
    assert {(failure.work, failure.reason) for failure in failures(driver)} == {
        ("review", "ZeroDivisionError: injected")
    }
    if step != "rerun_detectors":  # Some reviews have no need to retrain, and succeed.
        assert driver.transcript() == never_begun.transcript()
        driver.checkpoint()
        assert driver.pieces == never_begun.engine.checkpoint()
    for series in range(3):
        assert (driver.latest(series, 0, END)["observed"] == network.counts[:END, series]).all()

    monkeypatch.undo()
    driver.restart()
    driver.feed(network.stream(END))
    _, undisturbed = troubled_run()
    undisturbed.feed(network.stream(END))
    assert driver.latest(1, 6 * WEEK, 6 * WEEK + DAY)["status"].tolist() == [2] * 5 + [0] * 19
    assert driver.latest(2, 3 * WEEK, 4 * WEEK)["final"].all()
    assert not driver.engine.open_alarms() and not undisturbed.engine.open_alarms()


@pytest.mark.parametrize("step", ["_gather", "_install"])
def test_a_refit_that_fails_before_or_after_its_job_leaves_the_last_good_model(step, monkeypatch):
    network, driver = simulate(3, 8 * WEEK), Driver()
    driver.feed(network.stream(0, 4 * WEEK))
    fail_after(monkeypatch, refits.Refits, step)
    driver.feed(network.stream(4 * WEEK, 4 * WEEK + DAY))  # A job that was under way ends here.
    fitted = [driver.engine.model(series).fitted for series in range(3)]
    output = driver.feed(network.stream(4 * WEEK + DAY))
    assert {report.failure for report in output.refits} == {"ZeroDivisionError: injected"}
    assert [driver.engine.model(series).fitted for series in range(3)] == fitted
    monkeypatch.undo()
    forecasts = [each.latest(0, 7 * WEEK, 8 * WEEK)["forecast"] for each in (driver, driven(network))]
    assert np.abs(np.subtract(*forecasts)).sum() < 0.1 * forecasts[1].sum()
