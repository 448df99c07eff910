"""Settings as flags."""

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pydantic.fields import FieldInfo

from countstream.streamer.settings.fields import Group, flag_of, kind_of

_DESTINATION = "setting:"  # keeps settings apart from a command's own arguments
_PLACEHOLDERS = {int: "N", float: "X", Path: "PATH"}
# Any user of the machine can read a command line, so a secret has no flag. But not every address holds a secret.
_SECRETS_WITH_FLAGS = ("notify",)


def add_flags(parser: argparse.ArgumentParser, groups: Iterable[type[Group]]) -> None:
    parser.add_argument("--config", type=Path, metavar="FILE.toml", help="A file of settings; flags override it.")
    for group in groups:
        section = parser.add_argument_group((group.__doc__ or "").partition("\n")[0])
        for key, field in group.model_fields.items():
            if not kind_of(field).secret or key in _SECRETS_WITH_FLAGS:
                section.add_argument(flag_of(key), dest=_DESTINATION + key, **_options(key, field))


def given_flags(args: argparse.Namespace) -> dict[str, Any]:
    return {name.removeprefix(_DESTINATION): value for name, value in vars(args).items() if _DESTINATION in name}


def _options(key: str, field: FieldInfo) -> dict[str, Any]:
    kind = kind_of(field)
    default = field.get_default(call_default_factory=True)
    text = field.description or ""
    if default:
        text += f" Default: {','.join(map(str, default)) if kind.many else default}."
    options = {"default": argparse.SUPPRESS, "help": text.replace("%", "%%")}
    if kind.item is bool:
        return options | {"action": argparse.BooleanOptionalAction}
    if kind.secret:
        return options | {"action": "extend", "nargs": "+", "metavar": "URL"}
    word = key.rpartition("_")[2].upper()
    placeholder = "|".join(map(str, kind.choices)) or _PLACEHOLDERS.get(kind.item, word)
    return options | {"metavar": placeholder.removesuffix("S") + ",..." if kind.many else placeholder}
