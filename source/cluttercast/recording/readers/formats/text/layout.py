"""Where a text file's samples stand, and what both ways to find that out have in common."""

from collections.abc import Sequence
from typing import NamedTuple

from cluttercast.recording.readers.formats.text.dialect import COMMENT_MARKS, NO_VALUE, Dialect

Columns = str | Sequence[str | int]  # as the user gives them: names, or numbers from 1


class Layout(NamedTuple):
    dialect: Dialect
    first_line: int  # counted from 0
    width: int
    columns: tuple[int, ...]  # I and Q, or those of complex numbers
    titles: frozenset[str]  # lines above the numbers; they come again where files were joined
    is_complex: bool = False


def is_blank(line: str) -> bool:
    text = line.strip(" \t,;|\"'")
    return not text or (text.startswith(COMMENT_MARKS) and not NO_VALUE.match(text))


def numbers_columns(fields: list[str], first: int = 0) -> bool:
    """Whether these are 0, 1, 2, ..., the names that pandas gives to columns."""
    return fields == [str(number + first) for number in range(len(fields))]


def column_keys(given: Columns) -> list[str]:
    columns = given.split(",") if isinstance(given, str) else given
    return [str(column).strip().lower() for column in columns]
