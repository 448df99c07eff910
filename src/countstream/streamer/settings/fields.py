"""What kind of value a setting takes, as flags, variables and the documentation need to know."""

from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

from pydantic import BaseModel, ConfigDict, SecretStr
from pydantic.fields import FieldInfo


class Group(BaseModel):
    """Settings that belong together. The key `a_b` is also the flag `--a-b` and the variable `COUNTSTREAM_A_B`.

    A field's description is its help text and its documentation.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)


ENVIRONMENT_PREFIX = "COUNTSTREAM_"


class Kind(NamedTuple):
    item: Any  # the type of the value, or of each of a list's values
    many: bool
    choices: tuple[Any, ...]

    @property
    def secret(self) -> bool:
        return self.item is SecretStr


def kind_of(field: FieldInfo) -> Kind:
    item = _bare(field.annotation)
    many = get_origin(item) in (list, tuple, set, frozenset)
    if many:
        item = _bare(get_args(item)[0])
    choices = get_args(item) if get_origin(item) is Literal else ()
    return Kind(type(choices[0]) if choices else item, many, choices)


def flag_of(key: str) -> str:
    return "--" + key.replace("_", "-")


def variable_of(key: str) -> str:
    return ENVIRONMENT_PREFIX + key.upper()


def _bare(annotation: Any) -> Any:
    """Without `| None` and without constraints."""
    while get_origin(annotation) in (Union, UnionType, Annotated):
        annotation = next(part for part in get_args(annotation) if part is not NoneType)
    return annotation
