"""A use of pointers that numba lacks.

It passes a tuple of arrays word by word, which for the engine's state means some eighty arguments in every call:
slow to run, and slower to compile. `by_reference` passes one pointer instead.
"""

from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, overload, register_model

T = TypeVar("T")


def by_reference(fields: T) -> T:
    """The same fields. In compiled code the reference lasts until the calling function returns."""
    return fields


class _Reference(types.Type):  # type: ignore[misc]
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"reference({target.instance_class.__name__})")

    @property
    def key(self) -> Any:
        return self.target


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, reference: _Reference) -> None:
        super().__init__(manager, reference, manager.lookup(reference.target).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        field = reference.target[reference.target.fields.index(name)]
        return _Reference(field) if isinstance(field, types.BaseNamedTuple) else field


def _load_field(context: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    position = reference.target.fields.index(name)
    address = cgutils.gep_inbounds(builder, pointer, 0, position)
    if isinstance(reference.target[position], types.BaseNamedTuple):
        return address
    # No field ever changes. Unless LLVM is told so, it finds each array anew after every write to any of them.
    field = builder.load(address)
    field.set_metadata("invariant.load", builder.module.add_metadata([]))
    return field


def _address(_: Any, fields: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # An empty instruction hides where the pointer is from, so that no read is moved before the fields are written.
        pointer = cgutils.alloca_once_value(builder, arguments[0])
        return builder.asm(ir.FunctionType(pointer.type, [pointer.type]), "", "=r,0,~{memory}", [pointer], True)

    return _Reference(fields)(fields), generate


lower_getattr_generic(_Reference)(_load_field)
_take_address = intrinsic(_address)
overload(by_reference, inline="always")(lambda fields: lambda fields: _take_address(fields))
