"""Records stored by name. The state carries the layout of its records, so a field can come, go or move."""

from typing import TypeAlias

import numpy as np

from countstream.kernels.records import R, Table

# The size of a record, and for each field its offset, its type or layout, and its shape.
Layout: TypeAlias = tuple[int, dict[str, tuple[int, "str | Layout", list[int]]]]


def layout_of(dtype: np.dtype[np.void]) -> Layout:
    fields: dict[str, tuple[int, str | Layout, list[int]]] = {}
    for name, (field, offset, *_) in (dtype.fields or {}).items():
        fields[name] = offset, layout_of(field.base) if field.base.names else field.base.str, list(field.shape)
    return dtype.itemsize, fields


def dtype_of(layout: Layout) -> np.dtype[np.void]:
    size, fields = layout
    formats = [(kind if isinstance(kind, str) else dtype_of(kind), tuple(shape)) for _, kind, shape in fields.values()]
    offsets = [offset for offset, _, _ in fields.values()]
    return np.dtype({"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": size})


def copy_by_name(old: np.ndarray, new: np.ndarray) -> None:
    """Whatever the old records lack stays as it is in the new."""
    common = tuple(slice(min(sizes)) for sizes in zip(old.shape, new.shape, strict=True))
    if old.dtype.names is None and new.dtype.names is None:
        new[common] = old[common]
    elif old.dtype.names and new.dtype.names:
        for name in set(old.dtype.names) & set(new.dtype.names):
            copy_by_name(old[common][name], new[common][name])


def converted(piece: bytes, stored: np.dtype[np.void], defaults: Table[R]) -> Table[R]:
    """As many records as there are `defaults`, in today's layout."""
    old = np.frombuffer(piece, stored).reshape(len(defaults))
    if stored == defaults.dtype:
        return old.view(defaults.dtype)  # type: ignore[return-value]
    new = defaults.copy()
    copy_by_name(old, new)
    return new
