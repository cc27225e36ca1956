"""Splits a text file of numbers, as people and their tools save it, into titles and columns."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from cluttercast.errors import InputError
from cluttercast.scenario.fields import MAX_TABLE_ROWS
from cluttercast.text import plain_numerals, read_text

MAX_BYTES = 16 << 20

NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?")
GROUPED = re.compile(r"-?[1-9]\d{0,2}[.,]\d{3}")
_DECIMAL_COMMAS = "; with decimal commas, separate the columns by semicolons"


class FileKind(NamedTuple):
    """What the two columns hold, such as "lag" and "value", and the headings that errors advise for them."""

    axis: str
    value: str
    headings: tuple[str, str]
    #: Whether a line with these fields is the first row, however damaged, and not a title.
    begins: Callable[[list[str]], bool]


class FileRow(NamedTuple):
    number: int
    line: str
    fields: list[str]


def number(field: str) -> float:
    return float(field.lower().replace(",", ".").replace("d", "e"))


def table_text(path: Path) -> str:
    return plain_numerals(read_text(path, MAX_BYTES))


def _fields(line: str) -> list[str]:
    """Split at the first kind of separator that gives two numbers; commas last, as they may be decimal."""
    line = re.sub(r"#.*|(^|\s)(%|//).*", "", line).strip()
    if ";" in line:
        line = re.sub(r"(?<=\d)( (?=\d{3}\b)|\.(?=\d{3}(\.\d{3})*,\d))", "", line)
    line = re.sub(r'"-?\d{1,3}(,\d{3})+\.\d+"', lambda found: found[0].replace(",", ""), line)
    splits = [
        [field for part in re.split(separator, line) if (field := part.strip("\"' ,\t")).strip(";|`")]
        for separator in (r"[;|]", r"\t", r'"\s*,|,\s*"', r"\s*,\s+|\s+,|\s+", r",")
    ]
    several = [fields for fields in splits if len(fields) > 1] or splits
    fields = next((fields for fields in several if all(map(NUMBER.fullmatch, fields[:2]))), several[0])
    if line.startswith('"') and len(fields) == 2 and re.fullmatch(r'"\d+",[^",]*,[^",]*', line):
        return [fields[0], *fields[1].split(",")]  # R quotes its row names only
    return fields


def _without_remark(fields: list[str]) -> list[str]:
    count = next((index for index, field in enumerate(fields) if not NUMBER.fullmatch(field)), len(fields))
    return fields[:count] if count >= 2 and all(field[0].isalpha() for field in fields[count:]) else fields


def _numbers_rows(column: Sequence[str]) -> bool:
    first = number(column[0])
    return first in (0, 1) and all(number(field) == first + index for index, field in enumerate(column))


class TableFile:
    """Titles are the lines above the numbers. Comments, and remarks beside the numbers, are passed over."""

    def __init__(self, path: Path, text: str, kind: FileKind) -> None:
        self._path, self._kind = path, kind
        self.titles: list[str] = []
        self.rows: list[FileRow] = []
        for place, line in enumerate(text.split("\n"), start=1):
            self._add(place, line)
        rows = self.rows
        # pandas names unnamed columns 0 and 1, and a title may be just 1.
        if len(rows) > 2 and re.fullmatch(r"1|\W0|\W?0\W1", rows[0].line.rstrip()):
            following = number(rows[1].fields[0])
            if following == 0 or (following < 0 and not self.titles):
                self.titles.append(rows.pop(0).line)
        if len(rows) < 2:
            raise InputError(f"{path} needs at least two rows, each a {kind.axis} and a {kind.value}")
        ((self.width, _),) = Counter(len(row.fields) for row in rows).most_common(1)
        if odd := next((row for row in rows if len(row.fields) != self.width), None):
            raise self.bad_row(odd)
        self.heading = next((line for line in reversed(self.titles) if line.strip()), "")

    def _add(self, place: int, line: str) -> None:
        fields = _fields(line)
        has_begun = bool(self.rows) or bool(fields and self._kind.begins(fields))
        fields = _without_remark(fields) if has_begun else fields
        is_row = fields and all(map(NUMBER.fullmatch, fields))
        # A title may be one number, such as the count of rows.
        if is_row and (self.rows or len(fields) > 1 or number(fields[0]) in (0, 1)):
            self.rows.append(FileRow(place, line, fields))
        elif fields and has_begun:
            raise self.bad_row(FileRow(place, line, fields))
        elif not self.rows:
            self.titles.append(line)
        if len(self.rows) > MAX_TABLE_ROWS + 1:  # One may yet turn out to be a heading.
            raise InputError(f"{self._path} has more rows than the limit of {MAX_TABLE_ROWS:,}")

    def bad_row(self, row: FileRow) -> InputError:
        has_commas = row.line.count(",") > 1 and "." not in row.line
        return InputError(
            f"{self._path}, line {row.number}: expected a {self._kind.axis} and a {self._kind.value}, "
            f"not {row.line.strip()[:60]!r}" + (_DECIMAL_COMMAS if has_commas else "")
        )

    def two_columns(self, named: tuple[int, int] | None) -> list[Sequence[str]]:
        """Those at the places that the heading names, or else all but a column of row numbers."""
        columns: list[Sequence[str]] = list(zip(*(row.fields for row in self.rows), strict=True))
        if named:
            return [columns[index] for index in named]
        has_index = re.match(r'(""|index|row)?[,;\t](\w+|"\w+")$', self.heading.rstrip(), re.IGNORECASE)
        if _numbers_rows(columns[0]) and (self.width == 3 or (self.width == 2 and has_index)):
            del columns[0]
        axis, value, headings, _ = self._kind
        if len(columns) == 1:
            raise InputError(
                f"{self._path} has one column; put each {axis} before its {value}, headed {headings[0]}"
            )
        if len(columns) > 2:
            raise InputError(
                f"{self._path} has {self.width} columns; keep a {axis} and a {value}, or head them "
                + " and ".join(headings)
                + ("" if "." in self.rows[1].line else _DECIMAL_COMMAS)
            )
        return columns


def column_names(heading: str) -> list[str]:
    text = heading.lstrip("#% ").rstrip()
    # Between spaces, a unit in brackets belongs to the name before it.
    separator = r"[,;\t|]" if re.search(r"[,;\t|]", text) else r"\s+(?![\s(\[])"
    return [name.strip('" ') for name in re.split(separator, text)]


def ungrouped(axis: Sequence[str], values: Sequence[str]) -> Sequence[str]:
    """A mark in the axis groups thousands if it can, and the values have the other as their decimal mark."""
    for mark, decimal in (".,", ",."):
        marked = [field for field in axis if mark in field]
        if any(decimal in value for value in values) and all(map(GROUPED.fullmatch, marked)):
            axis = [field.replace(mark, "") for field in axis]
    return axis
