"""The formatting that the reports share: numbers, text tables, HTML tables and the start of a page."""

from html import escape
from importlib.resources import files

TOTAL = "(total)"

Table = list[list[str]]  # the first row is the heading
LINE_WIDTH = 110
HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">"""


def cell(value: float | None, style: str) -> str:
    """Format a number for a table, with a dash for a missing one."""
    return "-" if value is None else format(value, style)


def volume(value: float | None) -> str:
    return cell(value, ",.1f" if value is not None and value < 100 else ",.0f")


def volume_range(lower: float | None, upper: float | None) -> str:
    return "-" if lower is None else f"{volume(lower)} to {volume(upper)}"


def aligned(table: Table, left: int = 1) -> str:
    """Lay out a table as text. The first `left` columns are aligned left, and the others right."""
    table = [[printable(text) for text in row] for row in table]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    formats = [f"{{:{'<' if column < left else '>'}{width}}}" for column, width in enumerate(widths)]
    return "\n".join("  ".join(formats).format(*row).rstrip() for row in table)


def printable(text: str) -> str:
    """Replace control characters, so that a name from a file cannot send escape sequences to the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def opening(heading: str) -> str:
    """Return the HTML from the start of a page to its heading."""
    style = files(__package__).joinpath("page.css").read_text("utf-8")
    return f"{HEAD}\n<title>{heading} - countstream</title>\n<style>{style}</style>\n<main><h1>{heading}</h1>"


def html_table(table: Table) -> str:
    heading = "".join(f"<th>{escape(text)}</th>" for text in table[0])
    rows = "".join(f"<tr>{''.join(f'<td>{escape(text)}</td>' for text in row)}</tr>" for row in table[1:])
    return f'<div class="table"><table><thead><tr>{heading}</tr></thead><tbody>{rows}</tbody></table></div>'
