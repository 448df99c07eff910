"""Declares the rows of numpy's structured arrays as typed classes, from which their dtypes are derived.

    class Run(Record):
        length: int
        counts: Annotated[Singles, 24]

No instance of such a class is ever made. Kernels get elements of structured arrays, whose fields are attributes, and
the class tells mypy which those are.
"""

from operator import itemgetter
from typing import (
    TYPE_CHECKING,
    Annotated,
    ClassVar,
    Generic,
    NewType,
    TypeAlias,
    TypeVar,
    cast,
    get_args,
    get_origin,
    overload,
)

import numpy as np

# Narrow fields, named as numpy's type codes are. A plain `int` or `float` has eight bytes.
U1: TypeAlias = Annotated[int, np.uint8]
U2: TypeAlias = Annotated[int, np.uint16]
I2: TypeAlias = Annotated[int, np.int16]
I4: TypeAlias = Annotated[int, np.int32]
F4: TypeAlias = Annotated[float, np.float32]


class Record:
    dtype: ClassVar[np.dtype[np.void]]
    # `dtype` has its own class of elements, which makes numpy forget its alignment. This is the same without that.
    _aligned: ClassVar[np.dtype[np.void]]

    def __init_subclass__(cls) -> None:
        fields = [(name, *_layout(hint)) for name, hint in cls.__annotations__.items()]
        cls._aligned = np.dtype(
            [(name, getattr(kind, "_aligned", kind), shape) for name, kind, shape in fields], align=True
        )
        layout = {
            "names": list(cls.__annotations__),
            "formats": [(kind.dtype if issubclass(kind, Record) else kind, shape) for _, kind, shape in fields],
            "offsets": [offset for _, offset, *_ in (cls._aligned.fields or {}).values()],
            "itemsize": cls._aligned.itemsize,
        }
        # numpy's own `record` is not used, since it is slow, and its methods hide fields such as `mean` and `size`.
        element = type(cls.__name__, (np.void,), {name: _attribute(name) for name in cls.__annotations__})
        cls.dtype = np.dtype((element, np.dtype(layout, align=True)))  # type: ignore[call-overload]


R = TypeVar("R", bound=Record)

if TYPE_CHECKING:

    class Table(np.ndarray[tuple[int, ...], np.dtype[np.void]], Generic[R]):
        """An array of records. A field's name gives its column."""

        @overload  # type: ignore[override]
        def __getitem__(self, at: int | tuple[int, int]) -> R: ...
        @overload
        def __getitem__(self, at: str) -> np.ndarray: ...
        @overload
        def __getitem__(self, at: slice | np.ndarray | tuple[int, slice] | None) -> "Table[R]": ...
        def __getitem__(self, at: object) -> object: ...
        def __setitem__(self, at: object, value: object) -> None: ...

else:

    class Table(Generic[R]):
        pass


def table(kind: type[R], *shape: int) -> Table[R]:
    """Return an array of zeroed records."""
    return cast(Table[R], np.zeros(shape, kind.dtype))


def put(records: Table[R], at: int, new: Table[R]) -> None:
    """Overwrite the rows from `at` on. They are copied as bytes, since numpy would copy them field by field."""
    records[at : at + len(new)].view(np.uint8)[:] = new.view(np.uint8)


def grown(old: Table[R], rows: int) -> Table[R]:
    """Return a copy that is padded with zeroed records to this many rows."""
    new = cast(Table[R], np.zeros(rows, old.dtype))
    put(new, 0, old)
    return new


def _attribute(name: str) -> property:
    return property(itemgetter(name), lambda element, value: element.__setitem__(name, value))


def _layout(hint: object) -> tuple[type, tuple[int, ...]]:
    """Return the type and the shape of a field with this annotation."""
    if get_origin(hint) is not Annotated:
        return cast(type, hint), ()
    kind, *shape = get_args(hint)
    if kind in (int, float) or isinstance(kind, NewType):
        return shape[0], ()
    while get_args(kind):  # from Table[Run] to Run, and from an array to its dtype and on to its scalar
        kind = get_args(kind)[-1]
    return kind, tuple(shape)
