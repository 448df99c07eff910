"""Old weeks are kept packed, and nothing that the engine gives may show it."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.network import simulate
from countstream.streamer.engine import paged_history, review_steps
from tests.streamer.engine.driving import DAY, WEEK, Driver, at
from tests.streamer.engine.test_failures import fail_after

END = 30 * WEEK


def eventful_run():
    """Old weeks get an upload, corrections and marks, one station returns after months, and another is erased."""
    network, driver = simulate(4, END + 2 * WEEK, categories=2), Driver(history_days=175)
    network.counts[9 * WEEK : 11 * WEEK, 0], network.counts[8 * WEEK : 28 * WEEK, 2] = 0, -1
    counts = network.stream(0, END)
    late = (counts.key == 4) & (counts.time >= at(12 * WEEK)) & (counts.time < at(15 * WEEK))
    driver.feed(counts[~late])
    driver.restart()
    driver.feed(counts[late])
    day = network.stream(7 * WEEK, 7 * WEEK + DAY)
    driver.feed(replace(day, count=day.count + 1))
    driver.mark("0000", 14 * WEEK, 16 * WEEK, "faulty")
    driver.mark("0002", 17 * WEEK, 19 * WEEK, "scale", factor=2.0)
    driver.mark("0001", 0, None, "erase")
    driver.feed(network.stream(END))
    driver.checkpoint()
    return driver


def bytes_of_cells(driver):
    history = driver.engine._state.arrays.history
    rows, blocks = history.pool[0].rows, history.pool[0].blocks
    return (rows.used - rows.free) * history.cells[0].nbytes + (blocks.used - blocks.free) * history.blocks[0].nbytes


@pytest.mark.parametrize("reviews_fail", [False, True])
def test_packing_changes_nothing_but_the_memory(reviews_fail, monkeypatch):
    if reviews_fail:
        fail_after(monkeypatch, review_steps.Reviewer, "_judge")
    packed = eventful_run()
    monkeypatch.setattr(paged_history.pages, "pack_old_weeks", lambda _: None)
    unpacked = eventful_run()
    assert packed.transcript() == unpacked.transcript()
    assert packed.pieces == unpacked.pieces
    packed_bytes, groups, edges = bytes_of_cells(packed), [[s] for s in range(6)], at(np.arange(0, END, DAY))
    sums = [driver.engine.sums(groups, edges, [at(2 * END)] * 6).tolist() for driver in (packed, unpacked)]
    assert sums[0] == sums[1]
    assert (packed.engine.last_traffic() == unpacked.engine.last_traffic()).all()
    assert bytes_of_cells(packed) == packed_bytes < 0.7 * bytes_of_cells(unpacked)
