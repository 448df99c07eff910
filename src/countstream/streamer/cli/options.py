"""The options that several commands share, and the flags that are generated from the settings."""

import argparse
from collections.abc import Callable, Iterable
from pathlib import Path

from pydantic.fields import FieldInfo

from countstream.streamer.settings.fields import Group, flag_of, kind_of

AddArgument = Callable[..., argparse.Action]  # the `add_argument` method of a parser or of one of its groups

_SETTING_PREFIX = "setting:"  # keeps settings apart from a command's own arguments in argparse's namespace
_PLACEHOLDERS: dict[object, str] = {int: "N", float: "X", Path: "PATH"}
# Any user of the machine can read a command line, so secrets have no flag. The exception is `notify`, since many of its
# addresses hold no secret.
_SECRETS_WITH_FLAGS = ("notify",)


def add_files(parser: argparse.ArgumentParser, what: str = "Files of counts", *, required: bool = True) -> None:
    parser.add_argument(
        "files", nargs="+" if required else "*", metavar="FILE", help=f"{what}. Give - to read standard input."
    )


def add_files_or_messages(parser: argparse.ArgumentParser) -> None:
    add_files(parser, "Files of counts or, with --feed, files of JSON messages")


def add_files_or_state(parser: argparse.ArgumentParser) -> None:
    add_files(parser, required=False)
    add_state(parser.add_argument, "files")


def add_state(add_argument: AddArgument, instead_of: str) -> None:
    """Add `--state`, with the `add_argument` of a parser or of a group of alternatives."""
    text = f"Take the counts from a daemon's state folder instead of {instead_of}."
    add_argument("--state", type=Path, metavar="DIR", help=text)


def add_marks(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--marks",
        type=Path,
        metavar="FILE",
        help="A CSV file of marks: ranges of hours that you know to be faulty, genuine or retired, or whose counts "
        "must be scaled or moved in time. Its columns are station, category, mark, start, end, factor, hours, by and "
        "note. A row with an id in the column alarm acknowledges that alarm.",
    )


def add_keep_faults(parser: argparse.ArgumentParser, where: str = "the counts") -> None:
    parser.add_argument(
        "--keep-faults",
        action="store_true",
        help=f"Keep the hours of {where} that look like a fault, such as those of a stuck or dead counter. "
        "By default they are left out.",
    )


def add_table_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="The folder to write the results to.")
    parser.add_argument(
        "--format", choices=("csv", "parquet"), default="csv", help="The file format of the tables. Default: csv."
    )


def add_kafka_key(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--key",
        help="One Kafka key for all these stations, such as the name of their city. That puts them in one partition, "
        "where they can help to fill each other's gaps. Default: each station is its own key.",
    )


def add_setting_flags(parser: argparse.ArgumentParser, groups: Iterable[type[Group]]) -> None:
    """Add --config, and a flag for each setting of these groups. Each group gets a section of the help."""
    parser.add_argument("--config", type=Path, metavar="FILE.toml", help="A file of settings. Flags override it.")
    for group in groups:
        section = parser.add_argument_group((group.__doc__ or "").partition("\n")[0])
        for key, field in group.model_fields.items():
            if not kind_of(field).secret or key in _SECRETS_WITH_FLAGS:
                _add_setting_flag(section.add_argument, key, field)


def given_flags(args: argparse.Namespace) -> dict[str, object]:
    """Return the settings that were given as flags, by their keys."""
    return {name.removeprefix(_SETTING_PREFIX): value for name, value in vars(args).items() if _SETTING_PREFIX in name}


def _add_setting_flag(add_argument: AddArgument, key: str, field: FieldInfo) -> None:
    kind = kind_of(field)
    text = field.description or ""
    if default := field.get_default(call_default_factory=True):
        text += f" Default: {','.join(map(str, default)) if kind.many else default}."
    syntax: dict[str, object]
    if kind.item is bool:
        syntax = {"action": argparse.BooleanOptionalAction}
    elif kind.secret:
        syntax = {"action": "extend", "nargs": "+", "metavar": "URL"}
    else:
        placeholder = "|".join(map(str, kind.choices)) or _PLACEHOLDERS.get(kind.item, key.rpartition("_")[2].upper())
        syntax = {"metavar": f"{_singular(placeholder)},..." if kind.many else placeholder}
    # A flag that is not given must stay out of the namespace, or it would override the environment and the file.
    add_argument(
        flag_of(key), dest=_SETTING_PREFIX + key, default=argparse.SUPPRESS, help=text.replace("%", "%%"), **syntax
    )


def _singular(placeholder: str) -> str:
    return {"CATEGORIES": "CATEGORY", "SERIES": "NAME"}.get(placeholder, placeholder.removesuffix("S"))
