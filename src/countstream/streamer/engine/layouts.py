"""Reading stored records whose fields have changed since they were written.

A stored state carries the layout of its records, and fields are matched by name, much as Avro resolves a writer's
schema against a reader's. So a field can be added or moved freely. A stored field must be read, renamed or explicitly
dropped. Anything else is an error, since a value would be lost unnoticed.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from countstream.kernels.records import R, Table
from countstream.streamer.contract.errors import FatalError

# The size of a record, and for each field its offset, its type or layout, and its shape.
Layout: TypeAlias = tuple[int, dict[str, tuple[int, "str | Layout", list[int]]]]


@dataclass(frozen=True)
class FieldChanges:
    """What became of fields between one format and the next.

    A field is named by its path in the older format, such as `Series.upload.first`, or by the end of that path.
    """

    renamed: Mapping[str, str] = field(default_factory=dict)  # The new name of each field, by its path.
    dropped: Collection[str] = ()

    def name_of(self, path: str) -> str | None:
        """Give the field's name in the newer format, or None if it was dropped."""
        steps = path.split(".")
        endings = [".".join(steps[start:]) for start in range(len(steps))]
        if any(ending in self.dropped for ending in endings):
            return None
        return next((self.renamed[ending] for ending in endings if ending in self.renamed), steps[-1])

    def applied(self, path: str, layout: Layout) -> Layout:
        """Describe the same bytes under the names of the newer format."""
        size, fields = layout
        return size, {
            new: (offset, kind if isinstance(kind, str) else self.applied(f"{path}.{name}", kind), shape)
            for name, (offset, kind, shape) in fields.items()
            if (new := self.name_of(f"{path}.{name}"))
        }


def layout_of(dtype: np.dtype[np.void]) -> Layout:
    fields: dict[str, tuple[int, str | Layout, list[int]]] = {}
    for name, (kind, offset, *_) in (dtype.fields or {}).items():
        fields[name] = offset, layout_of(kind.base) if kind.base.names else kind.base.str, list(kind.shape)
    return dtype.itemsize, fields


def dtype_of(layout: Layout) -> np.dtype[np.void]:
    size, fields = layout
    formats = [(kind if isinstance(kind, str) else dtype_of(kind), tuple(shape)) for _, kind, shape in fields.values()]
    offsets = [offset for offset, _, _ in fields.values()]
    return np.dtype({"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": size})


def check_readable(path: str, stored: np.dtype[np.void], current: np.dtype[np.void] | None) -> None:
    """Raise unless each stored field is in today's record too, with a type and a shape that can hold its values."""
    if current is None or not _has_room(stored, current):
        raise no_place_for(path)
    for name in stored.base.names or ():
        check_readable(
            f"{path}.{name}", stored.base[name], current.base[name] if name in (current.base.names or ()) else None
        )


def no_place_for(path: str) -> FatalError:
    return FatalError(f"this version of countstream has no place for the stored field {path}, and no migration for it")


def _has_room(stored: np.dtype[np.void], current: np.dtype[np.void]) -> bool:
    if len(stored.shape) != len(current.shape) or any(np.greater(stored.shape, current.shape)):
        return False
    return bool(current.base.names) if stored.base.names is not None else np.can_cast(stored.base, current.base, "safe")


def copy_by_name(old: np.ndarray, new: np.ndarray) -> None:
    """Copy the fields that both kinds of record have. The other fields of `new` stay as they are."""
    common = tuple(slice(min(sizes)) for sizes in zip(old.shape, new.shape, strict=True))
    if old.dtype.names is None and new.dtype.names is None:
        new[common] = old[common]
    elif old.dtype.names and new.dtype.names:
        for name in set(old.dtype.names) & set(new.dtype.names):
            copy_by_name(old[common][name], new[common][name])


def converted(piece: bytes, stored: np.dtype[np.void], defaults: Table[R]) -> Table[R]:
    """Read as many records as there are `defaults`, in today's layout. Fields that were not stored get the defaults.

    The `stored` type must have passed `check_readable`.
    """
    old = np.frombuffer(piece, stored).reshape(len(defaults))
    if stored == defaults.dtype:
        return old.view(defaults.dtype)  # type: ignore[return-value]
    new = defaults.copy()
    copy_by_name(old, new)
    return new
