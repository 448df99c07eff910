"""Helpers for error messages: they quote the user's text briefly, and suggest a spelling for a misspelt name."""

from collections.abc import Iterable
from difflib import get_close_matches

SHOWN_CHARACTERS = 60


def shown(text: object) -> str:
    """Quote a value on one line, cut short enough for an error message."""
    whole = str(text)
    return repr(whole if len(whole) <= SHOWN_CHARACTERS else whole[:SHOWN_CHARACTERS] + "...")


def nearest(word: str, valid: Iterable[str]) -> str:
    """Return the valid spelling that is most like `word`, ignoring case. `valid` must not be empty."""
    by_lower = {spelling.lower(): spelling for spelling in valid}
    return by_lower[get_close_matches(word[:SHOWN_CHARACTERS].lower(), by_lower, n=1, cutoff=0)[0]]
