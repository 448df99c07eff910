"""What is known of a file before it is read."""

from collections.abc import Callable, Sequence
from typing import NamedTuple


class Hints(NamedTuple):
    """What the user or the caller knows about a file before it is read."""

    encoding: str | None = None  # the encoding of text that is not Unicode
    header_row: int | None = None  # the line of the column names, or 0 if there is none
    is_header: Callable[[Sequence[str]], bool] | None = None  # for a file whose column names are prescribed
