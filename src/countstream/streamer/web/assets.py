"""Loads the dashboard's static files, for both the server and the report."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

PAGE = "index.html"

_FOLDER = Path(__file__).with_name("static")
# The system's table of types is not used. It sometimes calls .js plain text, which browsers refuse to run.
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


class Asset(NamedTuple):
    content: bytes
    media_type: str


@cache
def assets() -> dict[str, Asset]:
    """Return all static files, by their path within the folder."""
    files = sorted(path for path in _FOLDER.rglob("*") if path.suffix in _MEDIA_TYPES)
    return {path.relative_to(_FOLDER).as_posix(): Asset(path.read_bytes(), _MEDIA_TYPES[path.suffix]) for path in files}


def vendor_licences() -> str:
    return "\n".join(f"{path.stem}:\n{path.read_text('utf-8')}" for path in sorted(_FOLDER.glob("vendor/*.LICENSE")))
