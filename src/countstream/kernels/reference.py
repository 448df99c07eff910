"""A numba extension that passes a named tuple of arrays by pointer.

numba passes a tuple word by word, which for the engine's state means some eighty arguments in every call. That is slow
to run, and slower to compile. `by_reference` passes one pointer instead.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Context, Signature
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, overload, register_model

T = TypeVar("T")


def by_reference(fields: T) -> T:
    """Wrap a named tuple so that compiled code passes it by pointer. In plain Python this does nothing.

    The pointer is to the stack, so it is valid only until the function that called this one returns.
    """
    return fields


class _Reference(types.Type):  # type: ignore[misc]
    """numba's type for a pointer to a named tuple of the type `target`."""

    def __init__(self, target: types.BaseNamedTuple) -> None:
        self.target = target
        super().__init__(f"reference({target.instance_class.__name__})")

    @property
    def key(self) -> types.BaseNamedTuple:
        return self.target


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: DataModelManager, reference: _Reference) -> None:
        super().__init__(manager, reference, manager.lookup(reference.target).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    """Tells numba the type of `reference.name`. A nested named tuple is again a reference."""

    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> types.Type:
        field = reference.target[reference.target.fields.index(name)]
        return _Reference(field) if isinstance(field, types.BaseNamedTuple) else field


def _load_field(
    context: BaseContext, builder: ir.IRBuilder, reference: _Reference, pointer: ir.Value, name: str
) -> ir.Value:
    """Generate the code that reads `reference.name`."""
    position = reference.target.fields.index(name)
    address = cgutils.gep_inbounds(builder, pointer, 0, position)
    if isinstance(reference.target[position], types.BaseNamedTuple):
        return address
    # No field ever changes. Unless LLVM is told so, it reloads each array's address after every write to any array.
    field = builder.load(address)
    field.set_metadata("invariant.load", builder.module.add_metadata([]))
    return field


def _address(_: Context, fields: types.BaseNamedTuple) -> tuple[Signature, Callable[..., ir.Value]]:
    """Give the signature and the code of an intrinsic that copies a tuple to the stack and returns its address."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
    ) -> ir.Value:
        # Empty inline assembly hides the pointer's origin, so LLVM cannot move a read before the fields are written.
        pointer = cgutils.alloca_once_value(builder, arguments[0])
        return builder.asm(ir.FunctionType(pointer.type, [pointer.type]), "", "=r,0,~{memory}", [pointer], True)

    return _Reference(fields)(fields), generate


lower_getattr_generic(_Reference)(_load_field)
_take_address = intrinsic(_address)
overload(by_reference, inline="always")(lambda fields: lambda fields: _take_address(fields))
