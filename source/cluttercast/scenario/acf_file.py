"""Reads a table of lags and ACF values from a text file."""

import re
from collections.abc import Sequence
from pathlib import Path

from cluttercast.scenario.acf_heading import lags_per_second, named_columns
from cluttercast.scenario.table_file import FileKind, FileRow, TableFile, number, table_text, ungrouped

_LAG_ZERO = re.compile(r"0([.,]0*)?\s*[mu]?s?")
_KIND = FileKind(
    axis="lag", value="value", headings=("lag_s", "acf"), begins=lambda row: bool(_LAG_ZERO.fullmatch(row[0]))
)


def _two_columns(table: TableFile) -> list[Sequence[str]]:
    rows = table.rows
    if (
        len(rows) == 2 < table.width
        and [number(row.fields[0]) for row in rows] == [0, 1]
        and not table.titles
    ):
        return [row.fields for row in rows]
    return table.two_columns(named_columns(table.heading, table.width) if table.width > 2 else None)


def read_acf_file(path: Path) -> tuple[list[float], list[float]]:
    """Lags in seconds and values."""
    table = TableFile(path, table_text(path), _KIND)
    lags, values = _two_columns(table)
    if (number(lags[0]), number(values[0])) == (1, 0):
        lags, values = values, lags
    # A first row whose lag is no number was taken for a title.
    if number(lags[0]) and table.titles and re.search(r"[,;\s]1([.,]0*)?\s*$", table.titles[-1]):
        raise table.bad_row(FileRow(table.rows[0].number - 1, table.titles[-1], []))
    per_second = lags_per_second(table.titles, path)
    return [number(lag) / per_second for lag in ungrouped(lags, values)], list(map(number, values))
