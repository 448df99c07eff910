"""Reads small hand-written files as bytes, text or TOML, and reports every failure as an InputError."""

import tomllib
from pathlib import Path

from countstream.streamer.contract.decoding import unicode_encoding, western_text
from countstream.streamer.contract.errors import InputError

MAX_DOCUMENT_BYTES = 256 * 2**20  # room for a million stations


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_DOCUMENT_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if len(content) > MAX_DOCUMENT_BYTES:
        raise InputError(f"{path} is larger than {MAX_DOCUMENT_BYTES // 2**20} MiB; is it the right file?")
    return content


def text_of(content: bytes, path: Path) -> str:
    encoding = unicode_encoding(content)
    try:
        text = western_text(content) if encoding == "utf-8" else content.decode(encoding)
    except UnicodeError:
        raise InputError(f"{path} is neither Unicode nor Western European text; save it as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path) -> dict[str, object]:
    try:
        return tomllib.loads(text_of(read_bytes(path), path).replace("\xa0", " "))  # as in text copied from a web page
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
