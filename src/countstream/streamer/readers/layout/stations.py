"""The column of stations, where its name or its being the only text shows it."""

from countstream.streamer.readers.layout.key import holds_codes
from countstream.streamer.readers.layout.sample import Sample
from countstream.streamer.readers.layout.undecided import UnassignedColumns
from countstream.streamer.readers.layout.when import is_temporal
from countstream.streamer.readers.modes import mode_of
from countstream.streamer.tables import vocabulary
from countstream.streamer.tables.numbers import holds_numbers
from countstream.streamer.tables.table import Column

DOUBTFUL_RANK = 3  # From this value of `vocabulary.station_rank` on, a column may hold anything.
FEW_ROWS = 12  # With fewer rows, the way in which a column changes shows nothing.
UNIQUE_SHARE = 0.9  # With this many distinct times for each row, the rows do not share their times.


def named_station(unassigned: UnassignedColumns, times: int) -> list[Column]:
    """Returns the column most clearly named as the station. In a tie, the one with the most values wins."""
    ranked = []
    for column in unassigned.columns:
        rank = vocabulary.station_rank(column.name)
        if rank is not None and (rank == 0 or not holds_numbers(column) or _identifies_stations(column, rank, times)):
            ranked.append((rank, -len(column.present), column.position, column))
    return [min(ranked)[-1]] if ranked else []


def _identifies_stations(column: Column, rank: int, times: int) -> bool:
    """Tells whether numbers identify stations: "id" may number the rows, and "Totem" may be one station's counts."""
    rows = len(column.codes)
    if rank >= DOUBTFUL_RANK:
        return vocabulary.is_identifier(column.name) and len(column.present) <= max(rows / 2, rows / times)
    return vocabulary.is_identifier(column.name) or _could_be_stations(column, times)


def unnamed_station(unassigned: UnassignedColumns, times: int, has_counts: bool) -> list[Column]:
    """Returns the table's only column of text, unless each station has its own column of counts."""
    texts = unassigned.where(lambda column: not holds_numbers(column) and column.present)
    is_only = len(texts) == 1 and (has_counts or len(unassigned.columns) == 2)
    return texts if is_only and _could_be_stations(texts[0], times) else []


def station_of_vehicles(unassigned: UnassignedColumns) -> list[Column]:
    """Finds the station in rows of single vehicles: a column of codes, or a text that comes in long runs."""

    def is_likely(column: Column) -> bool:
        is_code = column.mostly(lambda text: len(text) > 3 and text.isalnum() and not text.isalpha())
        is_label = is_code or (column.is_steady() and not holds_numbers(column))
        return is_label and len(column.present) > 1 and FEW_ROWS * len(column.present) <= len(column.codes)

    return unassigned.where(is_likely)[:1]


def station_beside_classes(unassigned: UnassignedColumns, sample: Sample, column: Column) -> list[Column]:
    """Returns a column with one code throughout as the station, if `column` turns out to hold vehicle classes."""

    def names_its_classes(other: Column) -> bool:
        is_twin = len(other.present) == len(column.present) == sample.series([column, other]).max() + 1
        return is_twin and other.mostly(lambda text: mode_of(text).is_class)

    codes = unassigned.where(_is_one_code)
    return codes[:1] if codes and any(map(names_its_classes, [column, *unassigned.columns])) else []


def has_one_code(unassigned: UnassignedColumns) -> bool:
    """Tells whether an unused column has the same code in every row, which may be the table's only station."""
    return bool(unassigned.where(_is_one_code) or unassigned.set_aside_where(_is_one_code))


def _is_one_code(column: Column) -> bool:
    is_other = is_temporal(column) or vocabulary.is_auxiliary(column.name)
    return len(column.present) == 1 and holds_codes(column) and not is_other


def _could_be_stations(column: Column, times: int) -> bool:
    """Tells whether rows share their times or come in runs, as the rows of several stations do."""
    rows = len(column.codes)
    return times < rows * UNIQUE_SHARE or column.is_steady() or rows < FEW_ROWS
