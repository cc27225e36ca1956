"""Reads a table of lags and ACF values from a text file."""

import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from cluttercast.errors import InputError
from cluttercast.scenario.acf_heading import lags_per_second, named_columns
from cluttercast.text import read_text

MAX_BYTES = 16 << 20

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?")
#: A line that starts like this is the first row, however damaged, and not a title.
_LAG_ZERO = re.compile(r"0([.,]0*)?\s*[mu]?s?")


class _Row(NamedTuple):
    number: int
    line: str
    values: list[float]


def _fields(line: str) -> list[str]:
    """Split at the first kind of separator that gives two fields; commas last, as they may be decimal."""
    line = re.sub(r"#.*|(^|\s)(%|//).*", "", line).strip()
    fields = [line]
    for separator in (r"[;|]", r"\t", r'"\s*,|,\s*"', r"\s*,\s+|\s+,|\s+", r","):
        parts = [part.strip("\"' ,\t") for part in re.split(separator, line)]
        fields = [part for part in parts if part.strip(";|`")]
        if len(fields) > 1:
            break
    if line.startswith('"') and len(fields) == 2 and re.fullmatch(r'"\d+",[^",]*,[^",]*', line):
        return [fields[0], *fields[1].split(",")]  # R quotes its row names only
    return fields


def _table(path: Path) -> tuple[list[str], list[_Row]]:
    """The lines above the numbers, and the rows."""
    titles: list[str] = []
    rows: list[_Row] = []
    text = unicodedata.normalize("NFKC", read_text(path, MAX_BYTES))
    for number, line in enumerate(re.sub("[\u2212\u2013]", "-", text).split("\n"), start=1):
        fields = _fields(line)
        if fields and all(map(_NUMBER.fullmatch, fields)):
            values = [float(field.lower().replace(",", ".").replace("d", "e")) for field in fields]
            rows.append(_Row(number, line, values))
        elif fields and (rows or _LAG_ZERO.fullmatch(fields[0])) and not _may_be_titles(rows):
            raise _bad_row(path, _Row(number, line, []))
        elif fields or not rows:
            titles += [*(row.line for row in rows), line]
            rows.clear()
    # pandas names unnamed columns 0 and 1, and a title may be a number, such as the count of rows.
    if len(rows) > 2:
        is_pandas = re.fullmatch(r"\W0|\W?0\W1", rows[0].line.rstrip()) and rows[1].values[0] == 0
        if is_pandas or (_may_be_titles(rows[:1]) and len(rows[1].values) > 1):
            titles.append(rows.pop(0).line)
    return titles, rows


def _may_be_titles(rows: list[_Row]) -> bool:
    return len(rows) == 1 and len(rows[0].values) == 1 and rows[0].values[0] not in (0, 1)


def _bad_row(path: Path, row: _Row) -> InputError:
    has_commas = row.line.count(",") > 1 and "." not in row.line
    return InputError(
        f"{path}, line {row.number}: expected a lag and a value, not {row.line.strip()[:60]!r}"
        + "; with decimal commas, separate the columns by semicolons" * has_commas
    )


def _numbers_rows(column: list[float]) -> bool:
    return column[0] in (0, 1) and all(value == column[0] + index for index, value in enumerate(column))


def read_acf_file(path: Path) -> tuple[list[float], list[float]]:
    """Lags in seconds and values. Titles, comments and a column of row numbers are passed over."""
    titles, rows = _table(path)
    if len(rows) < 2:
        raise InputError(f"{path} needs at least two rows, each a lag in seconds and an ACF value")
    if odd := next((row for row in rows if len(row.values) != len(rows[0].values)), None):
        raise _bad_row(path, odd)
    columns = [list(column) for column in zip(*(row.values for row in rows), strict=True)]
    heading = next((line for line in reversed(titles) if line.strip()), "")
    is_index = re.match(r'(""|index|row)?[,;\t](\w+|"\w+")$', heading.rstrip(), re.IGNORECASE)
    if len(rows) == 2 < len(columns) and (rows[0].values[0], rows[1].values[0]) == (0, 1) and not titles:
        columns = [row.values for row in rows]
    elif len(columns) > 2 and (named := named_columns(heading, len(columns))):
        columns = [columns[index] for index in named]
    elif _numbers_rows(columns[0]) and (len(columns) == 3 or (len(columns) == 2 and is_index)):
        del columns[0]
    if len(columns) == 1:
        raise InputError(f"{path} has one column of values; add one of lags before it, headed lag_s")
    if len(columns) > 2:
        raise InputError(
            f"{path} has {len(columns)} columns; keep a lag and a value, or head them lag_s and acf"
            + "; with decimal commas, separate the columns by semicolons" * ("." not in rows[1].line)
        )
    lags, values = columns[::-1] if (columns[0][0], columns[1][0]) == (1, 0) else columns
    per_second = lags_per_second(titles, path)
    return [lag / per_second for lag in lags], values
