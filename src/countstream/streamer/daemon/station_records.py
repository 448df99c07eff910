"""The records that a partition keeps of its stations beside the engine's: their places and their full models."""

from collections.abc import Collection, Sequence

from countstream.streamer.contract.stations import Place
from countstream.streamer.daemon.results import Results
from countstream.streamer.pipeline import Pipeline
from countstream.streamer.store.file import StateFile
from countstream.streamer.store.metadata import place_records, stations_with_places
from countstream.streamer.store.records import FIT, Changes
from countstream.streamer.wire.outgoing import Message, key_of
from countstream.streamer.wire.place_field import places_in


def note_places(known: dict[str, Place], messages: Sequence[bytes], results: Results) -> Changes:
    """Bring the `known` places up to date with a batch, and give the records that say the same."""
    places = places_in(messages, results.refusals, results.erased)
    for station in results.erased:
        known.pop(station, None)
    known.update(places)
    return place_records(dict.fromkeys(results.erased) | places)


def fits_to_publish(file: StateFile, results: Results) -> list[Message]:
    """An erased station's summaries, whether stored or just finished, give way to tombstones."""
    stored = [key for station in results.erased for key in file.keys(FIT + key_of(station, "").decode())]
    tombstones = [Message(key.removeprefix(FIT).encode(), None) for key in stored]
    return fits_of_others(results.full_fits, results.erased) + tombstones


def fits_of_others(fits: Sequence[Message], stations: Collection[str]) -> list[Message]:
    prefixes = tuple(key_of(station, "") for station in stations)
    return [fit for fit in fits if not fit.key.startswith(prefixes)]


def forget_dropped(known: dict[str, Place], file: StateFile, pipeline: Pipeline) -> Changes:
    """Delete the places and the full models of the stations that have been dropped."""
    stations, fits = pipeline.stations(), {FIT + key_of(*key).decode() for key in pipeline.engine.keys}
    gone = [station for station in stations_with_places(file) if station not in stations]
    for station in gone:
        known.pop(station, None)
    return place_records(dict.fromkeys(gone)) | {key: None for key in file.keys(FIT) if key not in fits}
