"""Finds, from the first lines of a text file, a table of complex numbers such as 1+2i."""

import logging
import re
from collections import Counter

from cluttercast.errors import InputError
from cluttercast.recording.readers.formats.text.dialect import Dialect
from cluttercast.recording.readers.formats.text.layout import (
    Columns,
    Layout,
    column_keys,
    is_blank,
    numbers_columns,
)

_MARK = re.compile(r"[\d.] ?\*?[ij]\b|\( *[-+.\d][-+.\w]* *,[-+. \w]+\)", re.IGNORECASE)
#: Where several fit equally well, the first is taken.
_DIALECTS = [
    Dialect(";", "."),
    Dialect(";", ","),
    Dialect("\t", "."),
    Dialect("\t", ","),
    Dialect("|", "."),
    Dialect("|", ","),
    Dialect(",", "."),
    Dialect(None, "."),
    Dialect(None, ","),
    Dialect(",", ","),
]
_SCREEN = re.compile(r"\s*(Columns? \d+( through \d+)?:?|1(\.0)?e[-+]\d+ \*)\s*")

log = logging.getLogger(__name__)


def _kind(field: str, dialect: Dialect) -> str:
    """c for a complex number, r for a real one, and t for other text."""
    try:
        dialect.complex_number(field)
    except ValueError:
        return "t"
    return "c" if field.rstrip(") ")[-1] in "ijIJ" else "r"


def _score(lines: list[str], dialect: Dialect) -> int:
    """How many fields come out as numbers with both a real and an imaginary part."""
    fields = [field for line in lines for field in dialect.split_complex(line)[:64]]
    return sum(_kind(field, dialect) == "c" and bool(re.search(r"[\d.][-+]", field)) for field in fields)


def _given_columns(given: Columns, titles: list[list[str]], width: int) -> list[int]:
    known = {str(index + 1): index for index in range(width)}
    for names in titles:
        if len(names) in (width, width - 1):  # R leaves the row numbers unnamed
            unnumbered = enumerate(names, width - len(names))
            known.update({name.lower(): index for index, name in unnumbered if name and not name.isdigit()})
    wanted = column_keys(given)
    if not wanted or not all(name in known for name in wanted):
        raise InputError(f"--columns must be among: {', '.join(known):.200}")
    return [known[name] for name in wanted]


def find_complex_layout(lines: list[str], given: Columns | None) -> Layout | None:
    """None unless at least half of the lines with numbers have complex ones."""
    filled = {index: line for index, line in enumerate(lines) if not is_blank(line)}
    marked = [index for index, line in filled.items() if _MARK.search(line)]
    if not marked or 2 * len(marked) < sum(bool(re.match(r"\W*\d", line)) for line in filled.values()):
        return None
    trial = [lines[index][:2000] for index in marked[:: len(marked) // 20 + 1]]
    dialect = max(_DIALECTS, key=lambda dialect: _score(trial, dialect))
    split = {index: dialect.split_complex(line) for index, line in filled.items()}
    kinds = {index: "".join(_kind(field, dialect) for field in split[index]) for index in marked[:200]}
    kinds = {index: row for index, row in kinds.items() if "c" in row}
    if not kinds:
        return None
    if any(_SCREEN.fullmatch(line) for line in filled.values()):
        raise InputError("it is a matrix as MATLAB shows it, scaled or in pieces; save it with writematrix")
    ((width, _),) = Counter(map(len, kinds.values())).most_common(1)
    rows = [index for index, row in kinds.items() if len(row) == width]
    first = min(kinds)
    if given is not None:
        columns = _given_columns(given, [split[index] for index in split if index < first], width)
    else:
        # A cell that is all zeros may be written as real. Other real columns are row numbers or times.
        columns = [
            column
            for column in range(width)
            if any(kinds[row][column] == "c" for row in rows)
            or (len(rows) > 1 and all(re.fullmatch(r"-?0([.,]0*)?", split[row][column]) for row in rows))
        ]
        if left_out := sorted(set(range(columns[0], width)) - set(columns)):
            log.warning(
                "leaving out column %d, which holds no complex number; see --columns", left_out[0] + 1
            )

    # Rows at the top that are real or missing are samples too, unless they number the columns.
    is_pandas = "j)" in lines[first]
    for index in reversed([index for index in split if index < first]):
        values = [split[index][column] for column in columns if column < len(split[index])]
        is_heading = (numbers_columns(values) or numbers_columns(values, first=1)) and (
            len(values) > 1 or is_pandas
        )
        is_text = any(_kind(value, dialect) == "t" and not _MARK.search(value) for value in values)
        if len(split[index]) != width or is_text or is_heading:
            break
        first = index
    titles = frozenset(lines[:first]) - {"0", "1"}
    return Layout(
        dialect, first_line=first, width=width, columns=tuple(columns), titles=titles, is_complex=True
    )
