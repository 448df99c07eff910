import json

import numpy as np
import pytest

from benchmarks.network import simulate
from countstream.kernels.history.cells import Cell
from countstream.kernels.hours import NEVER
from countstream.streamer.contract.errors import FatalError
from countstream.streamer.engine.engine import Engine
from countstream.streamer.engine.layouts import layout_of
from countstream.streamer.settings.engine import EngineSettings
from tests.streamer.engine.driving import DAY, WEEK, driven


@pytest.fixture(scope="module")
def stored():
    network = simulate(2, 30 * WEEK)
    network.counts[29 * WEEK :, 1] = -1
    driver = driven(network)
    driver.mark("0000", 29 * WEEK, 29 * WEEK + 2, "faulty")
    driver.checkpoint()
    return driver


def test_records_are_read_by_name_and_a_field_that_the_writer_lacked_has_its_default(stored):
    """As if the writer had kept a cell's fields in another order, with one of its own, and had known no `review_at`."""
    header = json.loads(stored.pieces["engine"])
    names = Cell.dtype.names[::-1]
    other = np.dtype([("spare", "f8"), *((name, Cell.dtype[name]) for name in names)])
    header["layouts"]["Cell"] = layout_of(other)
    del header["layouts"]["Series"][1]["review_at"]
    pieces = stored.pieces | {"engine": json.dumps(header).encode()}
    for name, piece in stored.pieces.items():
        if "week" in name:
            cells, size = np.zeros(WEEK, other), WEEK * Cell.dtype.itemsize
            cells[list(names)] = np.frombuffer(piece[:size], Cell.dtype)[list(names)]
            pieces[name] = cells.tobytes() + piece[size:]
    engine = Engine.restore(sorted(pieces.items()), *stored.configuration)
    assert engine.estimates(1, 0, 2**32).tobytes() == stored.engine.estimates(1, 0, 2**32).tobytes()
    assert engine._state.world.series[0].review_at == NEVER
    assert set(engine.checkpoint()) >= {name for name in pieces if "week" in name or "model" in name}


def test_a_newer_format_is_refused(stored):
    pieces = stored.pieces | {"engine": stored.pieces["engine"].replace(b'"version":2', b'"version":99')}
    with pytest.raises(FatalError, match=r"format 99.*newer version"):
        Engine.restore(sorted(pieces.items()), *stored.configuration)


def test_any_missing_or_cut_piece_is_noticed(stored):
    for name, piece in stored.pieces.items():
        without = {other: value for other, value in stored.pieces.items() if other != name}
        for damaged in (without, without | {name: piece[:-1]}):
            with pytest.raises(FatalError, match="damaged"):
                Engine.restore(sorted(damaged.items()), *stored.configuration)


@pytest.mark.parametrize("days", [120, 1500])
def test_the_length_of_history_can_change_between_runs(stored, days):
    engine = Engine.restore(sorted(stored.pieces.items()), EngineSettings(history_days=days), stored.configuration[1])
    before, after = stored.engine.estimates(0, 0, 2**32), engine.estimates(0, 0, 2**32)
    assert min(days * DAY, len(before)) <= len(after) <= (days + 14) * DAY
    assert after.tobytes() == before[-len(after) :].tobytes()
    deleted = [name for name, piece in engine.checkpoint().items() if piece is None]
    assert len(deleted) == 2 * (after["time"][0] // 3600 // WEEK - before["time"][0] // 3600 // WEEK)
