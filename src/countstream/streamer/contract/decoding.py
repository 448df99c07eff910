"""Decodes text files in whatever encoding an editor or a spreadsheet saved them."""

import codecs
import re

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_PROBE_BYTES = 400
_NOT_ASCII = re.compile(r"[^\x00-\x7f]+")
_UNDECODED = re.compile("[\udc80-\udcff]")  # where Python's surrogateescape leaves the bytes that are not UTF-8
_WESTERN = re.compile("[À-ÿŒœŠšŽžß°ºª§µ«»–—‘’“”„…€©®·±\xa0]{1,3}")  # other scripts come out as longer runs, or as signs


def unicode_encoding(start: bytes) -> str:
    """Guess the Unicode encoding of a text from its first bytes. Without any sign of another, it is UTF-8."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    # Digits and Latin letters in UTF-16 have a zero for every other byte.
    even, odd = start[:_PROBE_BYTES:2], start[1:_PROBE_BYTES:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return "utf-8"


def western_text(content: bytes) -> str:
    """Decode UTF-8, and read any bytes that are not valid UTF-8 as Windows-1252.

    Raises UnicodeError if those bytes do not look like Western European letters.
    """

    def letters(run: re.Match[str]) -> str:
        if not _UNDECODED.search(run[0]):
            return run[0]
        text = run[0].encode(errors="surrogateescape").decode("cp1252")
        if not _WESTERN.fullmatch(text):
            raise UnicodeError
        return text

    return _NOT_ASCII.sub(letters, content.decode(errors="surrogateescape"))
