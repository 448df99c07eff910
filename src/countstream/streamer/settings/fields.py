"""The base class of a group of settings, and what flags, variables and the manual need to know about a setting."""

from types import NoneType, UnionType
from typing import Annotated, Literal, NamedTuple, Union, get_args, get_origin

from pydantic import BaseModel, ConfigDict, SecretStr
from pydantic.fields import FieldInfo


class Group(BaseModel):
    """Settings that belong together. The key `a_b` is also the flag `--a-b` and the variable `COUNTSTREAM_A_B`.

    A field's description is its help text and its documentation.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)


ENVIRONMENT_PREFIX = "COUNTSTREAM_"


class ValueKind(NamedTuple):
    """The kind of value that a setting takes."""

    item: object  # the type of the value, or of each of a list's values
    many: bool  # whether it is a list
    choices: tuple[object, ...]

    @property
    def secret(self) -> bool:
        return self.item is SecretStr


def kind_of(field: FieldInfo) -> ValueKind:
    item = _base_type(field.annotation)
    many = get_origin(item) in (list, tuple, set, frozenset)
    if many:
        item = _base_type(get_args(item)[0])
    choices = get_args(item) if get_origin(item) is Literal else ()
    return ValueKind(type(choices[0]) if choices else item, many, choices)


def flag_of(key: str) -> str:
    return "--" + key.replace("_", "-")


def variable_of(key: str) -> str:
    return ENVIRONMENT_PREFIX + key.upper()


def _base_type(annotation: object) -> object:
    """Strip `| None` and any constraints from a type annotation."""
    while get_origin(annotation) in (Union, UnionType, Annotated):
        annotation = next(part for part in get_args(annotation) if part is not NoneType)
    return annotation
