import numpy as np
import pytest

from countstream.streamer.contract.counts import Counts, SeriesKey
from countstream.streamer.contract.stations import Place, Station, Stations, described
from countstream.streamer.wire.outgoing import encode_counts
from countstream.streamer.wire.place_field import places_in, with_places

QUAY = Place('Quai "du" Sel', 48.87342, 2.30117)


def test_a_place_travels_with_the_first_count_of_its_station():
    keys = [SeriesKey("1", "all"), SeriesKey("2", "all")]
    counts = Counts(keys, np.array([1, 0, 0], np.int32), np.array([0, 0, 3600]) + 1715594400, np.ones(3, np.int32))
    messages = with_places(encode_counts(counts), counts, {"1": QUAY})
    assert [b"place" in message for message in messages] == [False, True, False]
    assert places_in(messages, refused=()) == {"1": QUAY}
    assert places_in(messages, refused=[1]) == {}


@pytest.mark.parametrize("place", ['"Berlin"', "null", "{}", '{"latitude": 91, "longitude": 0}', '{"latitude": 5}'])
def test_a_place_of_another_form_is_ignored(place):
    assert places_in([f'{{"station": "1", "place": {place}}}'.encode()], refused=()) == {}


def test_the_stations_file_comes_first_and_later_places_show():
    places = {"1": QUAY}
    stations = described(Stations("Europe/Paris", listed={"1": Station(name="Mine")}), places)
    assert stations["1"] == Station("Mine", "Europe/Paris", latitude=QUAY.latitude, longitude=QUAY.longitude)
    places["2"] = Place("Pont")
    assert stations["2"].name == "Pont"
