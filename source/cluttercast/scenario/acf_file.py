"""Reads a table of lags and ACF values from a text file."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from cluttercast.errors import InputError
from cluttercast.scenario.acf_heading import lags_per_second, named_columns
from cluttercast.text import plain_numerals, read_text

MAX_BYTES = 16 << 20

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?")
#: A line that starts like this is the first row, however damaged, and not a title.
_LAG_ZERO = re.compile(r"0([.,]0*)?\s*[mu]?s?")
_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_DECIMAL_COMMAS = "; with decimal commas, separate the columns by semicolons"


class _Row(NamedTuple):
    number: int
    line: str
    fields: list[str]


def _number(field: str) -> float:
    return float(field.lower().replace(",", ".").replace("d", "e"))


def _fields(line: str) -> list[str]:
    """Split at the first kind of separator that gives two numbers; commas last, as they may be decimal."""
    line = re.sub(r"#.*|(^|\s)(%|//).*", "", line).strip()
    if ";" in line:
        line = re.sub(r"(?<=\d) (?=\d{3}\b)", "", line)
    splits = [
        [field for part in re.split(separator, line) if (field := part.strip("\"' ,\t")).strip(";|`")]
        for separator in (r"[;|]", r"\t", r'"\s*,|,\s*"', r"\s*,\s+|\s+,|\s+", r",")
    ]
    several = [fields for fields in splits if len(fields) > 1] or splits
    fields = next((fields for fields in several if all(map(_NUMBER.fullmatch, fields[:2]))), several[0])
    if line.startswith('"') and len(fields) == 2 and re.fullmatch(r'"\d+",[^",]*,[^",]*', line):
        return [fields[0], *fields[1].split(",")]  # R quotes its row names only
    return fields


def _without_remark(fields: list[str]) -> list[str]:
    count = next((index for index, field in enumerate(fields) if not _NUMBER.fullmatch(field)), len(fields))
    return fields[:count] if count >= 2 and all(field[0].isalpha() for field in fields[count:]) else fields


def _table(path: Path) -> tuple[list[str], list[_Row]]:
    """The lines above the numbers, and the rows."""
    titles: list[str] = []
    rows: list[_Row] = []
    text = plain_numerals(read_text(path, MAX_BYTES))
    for number, line in enumerate(text.split("\n"), start=1):
        fields = _fields(line)
        has_begun = bool(rows) or bool(fields and _LAG_ZERO.fullmatch(fields[0]))
        fields = _without_remark(fields) if has_begun else fields
        is_row = fields and all(map(_NUMBER.fullmatch, fields))
        # A title may be one number, such as the count of rows.
        if is_row and (rows or len(fields) > 1 or _number(fields[0]) in (0, 1)):
            rows.append(_Row(number, line, fields))
        elif fields and has_begun:
            raise _bad_row(path, _Row(number, line, fields))
        elif not rows:
            titles.append(line)
    # pandas names unnamed columns 0 and 1, and a title may be just 1.
    if (
        len(rows) > 2
        and re.fullmatch(r"1|\W0|\W?0\W1", rows[0].line.rstrip())
        and not _number(rows[1].fields[0])
    ):
        titles.append(rows.pop(0).line)
    return titles, rows


def _bad_row(path: Path, row: _Row) -> InputError:
    has_commas = row.line.count(",") > 1 and "." not in row.line
    return InputError(
        f"{path}, line {row.number}: expected a lag and a value, not {row.line.strip()[:60]!r}"
        + (_DECIMAL_COMMAS if has_commas else "")
    )


def _numbers_rows(column: Sequence[str]) -> bool:
    first = _number(column[0])
    return first in (0, 1) and all(_number(field) == first + index for index, field in enumerate(column))


def _two_columns(path: Path, titles: list[str], rows: list[_Row]) -> list[Sequence[str]]:
    ((width, _),) = Counter(len(row.fields) for row in rows).most_common(1)
    if odd := next((row for row in rows if len(row.fields) != width), None):
        raise _bad_row(path, odd)
    columns: list[Sequence[str]] = list(zip(*(row.fields for row in rows), strict=True))
    heading = next((line for line in reversed(titles) if line.strip()), "")
    has_index = re.match(r'(""|index|row)?[,;\t](\w+|"\w+")$', heading.rstrip(), re.IGNORECASE)
    if len(rows) == 2 < width and list(map(_number, columns[0])) == [0, 1] and not titles:
        return [row.fields for row in rows]
    if width > 2 and (named := named_columns(heading, width)):
        return [columns[index] for index in named]
    if _numbers_rows(columns[0]) and (width == 3 or (width == 2 and has_index)):
        del columns[0]
    if len(columns) == 1:
        raise InputError(f"{path} has one column of values; add one of lags before it, headed lag_s")
    if len(columns) > 2:
        raise InputError(
            f"{path} has {width} columns; keep a lag and a value, or head them lag_s and acf"
            + ("" if "." in rows[1].line else _DECIMAL_COMMAS)
        )
    return columns


def _ungrouped(lags: Sequence[str], values: Sequence[str]) -> Sequence[str]:
    """A mark in the lags groups thousands if it can, and the values have the other as their decimal mark."""
    for mark, decimal in (".,", ",."):
        marked = [lag for lag in lags if mark in lag]
        if any(decimal in value for value in values) and all(map(_GROUPED.fullmatch, marked)):
            lags = [lag.replace(mark, "") for lag in lags]
    return lags


def read_acf_file(path: Path) -> tuple[list[float], list[float]]:
    """Lags in seconds and values. Titles, comments and a column of row numbers are passed over."""
    titles, rows = _table(path)
    if len(rows) < 2:
        raise InputError(f"{path} needs at least two rows, each a lag in seconds and an ACF value")
    lags, values = _two_columns(path, titles, rows)
    if (_number(lags[0]), _number(values[0])) == (1, 0):
        lags, values = values, lags
    # A first row whose lag is no number was taken for a title.
    if _number(lags[0]) and titles and re.search(r"[,;\s]1([.,]0*)?\s*$", titles[-1]):
        raise _bad_row(path, _Row(rows[0].number - 1, titles[-1], []))
    per_second = lags_per_second(titles, path)
    return [_number(lag) / per_second for lag in _ungrouped(lags, values)], list(map(_number, values))
