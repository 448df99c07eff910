import json

import numpy as np
import pytest

from benchmarks.network import simulate
from countstream.kernels.history.cells import Cell
from countstream.kernels.hours import NEVER
from countstream.streamer.contract.errors import FatalError
from countstream.streamer.engine import formats
from countstream.streamer.engine.engine import Engine
from countstream.streamer.engine.layouts import FieldChanges, layout_of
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


def test_records_are_read_by_name_and_a_field_that_the_writer_lacked_has_its_default(stored, monkeypatch):
    """As if the format before had fields in another order, with other names, a spare one, and no `review_at`."""
    changes = FieldChanges({"Series.tests": "detectors", "Timeline.now": "watermark"}, dropped={"spare"})
    monkeypatch.setitem(formats.FIELD_CHANGES, formats.VERSION, changes)
    header = json.loads(stored.pieces["engine"]) | {"version": formats.VERSION - 1}
    header["layouts"]["Series"][1]["tests"] = header["layouts"]["Series"][1].pop("detectors")
    header["timeline"] |= {"now": header["timeline"].pop("watermark"), "spare": 1}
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
    assert engine.forecast(0, DAY).hours.tolist() == stored.engine.forecast(0, DAY).hours.tolist() != []
    assert engine._state.arrays.series[0].review_at == NEVER
    assert set(engine.checkpoint()) >= {name for name in pieces if "week" in name or "model" in name}


@pytest.mark.parametrize(
    ("path", "change"),
    [
        ("Timeline.spare", lambda header: header["timeline"].update(spare=1)),
        ("Series.run.spare", lambda header: header["layouts"]["Series"][1]["run"][1][1].update(spare=[0, "<i8", []])),
        ("Cell.count", lambda header: header["layouts"]["Cell"][1].update(count=[0, "<f4", []])),
        ("Model.peer", lambda header: header["layouts"]["Model"][1]["peer"].__setitem__(2, [99])),
    ],
)
def test_a_stored_value_that_has_no_place_is_an_error(stored, path, change):
    change(header := json.loads(stored.pieces["engine"]))
    with pytest.raises(FatalError, match=f"no place for the stored field {path},"):
        Engine.restore(sorted((stored.pieces | {"engine": json.dumps(header).encode()}).items()), *stored.configuration)


def test_a_newer_format_is_refused(stored):
    pieces = stored.pieces | {
        "engine": stored.pieces["engine"].replace(b'"version":%d' % formats.VERSION, b'"version":99')
    }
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
