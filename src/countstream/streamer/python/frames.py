"""Converts between pandas or polars frames and plain arrays.

pandas is optional. Only this module imports it, and nothing here needs pyarrow.
"""

import sys
from collections.abc import Hashable
from datetime import tzinfo
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias, TypeGuard, TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pandas as pd

Library = Literal["polars", "pandas"]
AnyFrame: TypeAlias = "pl.DataFrame | pd.DataFrame"
Frame = TypeVar("Frame", bound="pl.DataFrame | pd.DataFrame")

_COUNT_COLUMNS = ("count", "observed")  # These may have nulls, and keep one type in pandas whether they do or not.


class Numbers(NamedTuple):
    values: NDArray[np.float64]  # NaN stands for null.


class Times(NamedTuple):
    values: NDArray[np.datetime64]  # in UTC if there is a zone, and otherwise in local clock time
    zone: str | None


class Labels(NamedTuple):
    """A column that is neither numbers nor times. Row i holds `distinct[codes[i]]`, where None stands for null."""

    distinct: list[object]
    codes: NDArray[np.integer]


Column = Numbers | Times | Labels


def is_frame(value: object) -> TypeGuard[AnyFrame]:
    pandas = sys.modules.get("pandas")
    return isinstance(value, pl.DataFrame) or (pandas is not None and isinstance(value, pandas.DataFrame))


def library_of(frame: object) -> Library:
    if is_frame(frame):
        return "polars" if isinstance(frame, pl.DataFrame) else "pandas"
    advice = {
        "LazyFrame": "; call its collect()",
        "Series": "; call its to_frame()",
        "str": "; countstream.read makes one of a file",
    }
    kind = type(frame).__name__
    raise TypeError(f"expected a pandas or polars DataFrame, not {kind}{advice.get(kind, '')}")


def columns_of(frame: AnyFrame) -> list[tuple[Hashable, Column]]:
    """Return the named columns, after any levels of a pandas index that have a name or may hold the times."""
    if isinstance(frame, pl.DataFrame):
        return [(column.name, _from_polars(column)) for column in frame.get_columns()]
    columns: list[tuple[Hashable, Column]] = []
    own = [(name, _from_pandas(column)) for name, column in frame.items()]
    has_datetimes = any(isinstance(column, Times) for _, column in own)
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        may_be_times = values.dtype.kind == "M" or (values.dtype.kind == "O" and not has_datetimes)
        is_needed = name is not None or may_be_times
        if is_needed and (label := "time" if name is None else name) not in list(frame.columns):
            columns.append((label, _from_pandas(values)))
    return columns + own


def records_of(frame: AnyFrame) -> list[dict[str, object]]:
    if isinstance(frame, pl.DataFrame):
        return frame.to_dicts()
    return [{str(name): value for name, value in row.items()} for row in frame.to_dict("records")]


def is_null(value: object) -> bool:
    """Tell whether a cell is empty, in any of the ways that the libraries have."""
    pandas = sys.modules.get("pandas")
    return value is None or (pandas is not None and value is pandas.NA) or value != value


def in_library(frame: pl.DataFrame, library: Library) -> AnyFrame:
    """Convert a polars frame to the given library."""
    if library == "polars":
        return frame
    import pandas as pd

    return pd.DataFrame({column.name: _to_pandas(column) for column in frame.get_columns()}, copy=False)


def _from_polars(column: pl.Series) -> Column:
    if column.dtype.is_numeric() or column.dtype == pl.Null:
        return Numbers(column.cast(pl.Float64).to_numpy())
    if isinstance(column.dtype, pl.Datetime):
        return Times(column.to_numpy(), column.dtype.time_zone)
    if column.dtype.is_nested() or column.dtype == pl.Object:
        return Labels(column.to_list(), np.arange(len(column)))
    if isinstance(column.dtype, pl.String | pl.Categorical | pl.Enum):
        texts, codes = _dictionary_encode(column)
        return Labels([*texts, None], codes)
    distinct = column.unique()
    return Labels(distinct.to_list(), column.replace_strict(distinct, range(len(distinct))).to_numpy())


def _from_pandas(column: "pd.Series[float] | pd.Index[float]") -> Column:
    import pandas as pd

    if column.dtype.kind in "iuf":
        return Numbers(np.asarray(column.to_numpy(np.float64, na_value=np.nan), np.float64))
    if column.dtype.kind == "M":
        times = pd.DatetimeIndex(column)
        zone: tzinfo | None = times.tz
        return Times((times.tz_convert(None) if zone else times).to_numpy(), str(zone) if zone else None)
    codes, distinct = pd.factorize(column)
    return Labels([*distinct.tolist(), None], codes)  # The code of a null is -1.


def _dictionary_encode(column: pl.Series) -> tuple[list[str], NDArray[np.int32]]:
    """Return the distinct texts, and each row's position among them, which is -1 for null."""
    categories = pl.Categories.random()  # With categories of its own, the codes count from 0.
    coded = column.cast(pl.String).cast(pl.Categorical(categories))
    return categories.to_series().to_list(), coded.to_physical().cast(pl.Int32).fill_null(-1).to_numpy()


def _to_pandas(column: pl.Series) -> "pd.api.extensions.ExtensionArray | NDArray[np.generic]":
    import pandas as pd

    if column.dtype == pl.String:
        texts, codes = _dictionary_encode(column)
        return pd.Series(texts, dtype=str).array.take(codes, allow_fill=True)
    if isinstance(column.dtype, pl.Datetime):
        return pd.DatetimeIndex(column.to_numpy(writable=True)).tz_localize("UTC").array
    if column.dtype.is_integer() and (column.has_nulls() or column.name in _COUNT_COLUMNS):
        values = column.fill_null(0).cast(pl.Int64).to_numpy(writable=True)
        return pd.arrays.IntegerArray(values, column.is_null().to_numpy(writable=True))
    return column.to_numpy(writable=True)


def name_of(label: object) -> str | None:
    """Convert a station's or category's label to text. A numeric column with nulls holds 7 as 7.0, which gives "7"."""
    if is_null(label):
        return None
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)
