"""Cleans the names of stations and categories, and guards them against being run as spreadsheet formulas."""

import re
import unicodedata

# A spreadsheet runs a cell that starts with one of these signs, unless an apostrophe comes first. Names that already
# have apostrophes there get one more, so that the guard can always be taken off again.
FORMULA = r"'*(?:\s*[=@+\-]|[\t\r])"

_GUARD = re.compile(f"^'(?={FORMULA})")
_INVISIBLE = re.compile(r"[\x00-\x1f\x7f\xa0]")


def clean_name(cell: str) -> str:
    """Remove our guard against formulas, and normalise the name so that names that look the same are equal."""
    return _INVISIBLE.sub(" ", unicodedata.normalize("NFC", _GUARD.sub("", cell))).strip()
