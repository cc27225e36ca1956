"""Decodes text files as people save them."""

import codecs
import io
import unicodedata
from pathlib import Path
from typing import IO

from cluttercast.errors import InputError

_HEAD_BYTES = 4096
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _encoding_of(head: bytes) -> str:
    """The codec of a file that starts with `head`: by its byte-order mark, its zero bytes, else UTF-8."""
    for mark, codec in _MARKS:
        if head.startswith(mark):
            return codec
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def decoded(data: bytes) -> str:
    """The text with plain newlines and spaces.

    Bytes of a legacy code page become U+FFFD: harmless in comments and titles, and an error in a number.
    """
    text = data.decode(_encoding_of(data[:_HEAD_BYTES]), errors="replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\u00a0", " ")
    return text.lstrip("\ufeff").rstrip("\x1a")


def decoding(file: IO[bytes]) -> io.TextIOWrapper:
    """The text of a file that may be too large to hold, from its start. Detach it to keep the file open."""
    file.seek(0)
    encoding = _encoding_of(file.read(_HEAD_BYTES))
    file.seek(0)
    return io.TextIOWrapper(file, encoding, errors="replace")


def plain_numerals(text: str) -> str:
    """With ASCII for the wide digits, minus signs and dashes that word processors put in numbers."""
    return unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u2013", "-")


def read_text(path: Path, limit_bytes: int) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(limit_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > limit_bytes:
        raise InputError(f"{path} is larger than the limit of {limit_bytes:,} bytes")
    text = decoded(data)
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    return text
