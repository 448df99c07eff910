"""Write the example settings file and the tables of the manual from the settings: `python -m tools.settings_docs`."""

import json
import textwrap
from pathlib import Path

from pydantic.fields import FieldInfo

from countstream.streamer.settings import Settings
from countstream.streamer.settings.fields import kind_of, variable_of

ROOT = Path(__file__).parents[1]
EXAMPLE = ROOT / "config" / "countstream.toml"
MANUAL = ROOT / "docs" / "settings.md"
MARKER = "<!-- The rest of this page is written by `python -m tools.settings_docs`. -->\n"
WIDTH = 100

PREAMBLE = """\
# Settings of countstream: countstream serve --config countstream.toml
#
# Take the # off a line to use it. A value shown is the default, and "" or [] means unset.
# Flags and COUNTSTREAM_* variables override this file. Relative paths start at its folder.
"""
_KINDS = {bool: "true or false", int: "whole number", float: "number", Path: "path"}


def default_of(field: FieldInfo) -> str:
    """Write a setting's default as TOML."""
    default = field.get_default(call_default_factory=True)
    return json.dumps("" if default is None else default, default=str)


def values_of(field: FieldInfo) -> str:
    kind = kind_of(field)
    least, most = ([getattr(rule, end) for rule in field.metadata if hasattr(rule, end)] for end in ("ge", "le"))
    if kind.choices:
        values = ", ".join(map(str, kind.choices))
    elif least and most:
        values = f"{least[0]:,} to {most[0]:,}"
    else:
        values = "secret" if kind.secret else _KINDS.get(kind.item, "text")
    return f"list: {values}" if kind.many else values


def example() -> str:
    lines = [PREAMBLE]
    for group in Settings.__bases__:
        lines.append(f"\n## {group.__doc__} ".ljust(WIDTH + 1, "-") + "\n")
        for key, field in group.model_fields.items():
            kind, text = kind_of(field), field.description
            if kind.secret:
                text += f" Better kept out of this file, in {variable_of(key)}."
            elif kind.choices or " to " in values_of(field):
                text += f" Values: {values_of(field)}."
            lines += [*textwrap.wrap(text, WIDTH, initial_indent="## ", subsequent_indent="## ")]
            lines.append(f"# {key} = {default_of(field)}\n")
    return "\n".join(lines)


def tables() -> str:
    lines = []
    for group in Settings.__bases__:
        lines += ["", f"## {group.__doc__}", "", "| setting | values | default | meaning |", "|---|---|---|---|"]
        for key, field in group.model_fields.items():
            default = "" if default_of(field) in ('""', "[]") else f"`{default_of(field)}`".replace('"', "")
            meaning = field.description.replace("|", "\\|")
            lines.append(f"| `{key}` | {values_of(field)} | {default} | {meaning} |")
    return "\n".join(lines) + "\n"


def main() -> None:
    EXAMPLE.write_text(example(), "utf-8")
    MANUAL.write_text(MANUAL.read_text("utf-8").partition(MARKER)[0] + MARKER + tables(), "utf-8")


if __name__ == "__main__":
    main()
