"""Finds, from the first lines of a text file, where its numbers start and which columns are I and Q."""

import logging
import re
from collections import Counter
from itertools import pairwise

from cluttercast.errors import InputError
from cluttercast.recording.readers.formats.text.dialect import (
    NO_VALUE,
    Dialect,
    find_decimal,
    find_delimiter,
    looks_numeric,
)
from cluttercast.recording.readers.formats.text.layout import (
    Columns,
    Layout,
    column_keys,
    is_blank,
    numbers_columns,
)
from cluttercast.recording.readers.pulses.axes import REAL_VALUED

_I_WORDS = {"i", "re", "real", "inphase"}
_Q_WORDS = {"q", "im", "imag", "imaginary", "quadrature"}
_POLAR_WORDS = {"mag", "magnitude", "amp", "amplitude", "abs", "phase", "angle", "power", "intensity", "db"}

log = logging.getLogger(__name__)


def _words(name: str) -> set[str]:
    return set(re.findall(r"[a-z]+", re.sub(r"in[-_ ]phase", "inphase", name.lower())))


def _named(names: list[str], words: set[str], others: set[str]) -> list[int]:
    return [index for index, name in enumerate(names) if _words(name) & words and not _words(name) & others]


def _header(lines: list[str], dialect: Dialect, numeric: tuple[bool, ...]) -> list[str]:
    """Column names, from the nearest line above that names I and Q, else the nearest that fits."""
    fitting = []
    for line in reversed(lines):
        text = line.lstrip("#%/! ")
        for names in (dialect.split(text), re.split(r"[\s,;]+", re.sub(r"[(\[].*?[)\]]", "", text).strip())):
            if len(names) == len(numeric) - 1 > 1:  # R and pandas leave the row numbers unnamed
                names = ["", *names]
            if len(names) == len(numeric) and not any(map(looks_numeric, names)):
                if _named(names, _I_WORDS, _Q_WORDS) and _named(names, _Q_WORDS, _I_WORDS):
                    return names
                fitting.append(names)
    return fitting[0] if fitting else []


def _given_columns(given: Columns, names: list[str], width: int) -> tuple[int, ...]:
    wanted = column_keys(given)
    known = {str(index + 1): index for index in range(width)}
    known.update({name.lower(): index for index, name in enumerate(names) if name})
    if len(wanted) != 2 or wanted[0] == wanted[1] or not all(column in known for column in wanted):
        raise InputError(f"--columns must be two of: {', '.join(known):.200}")
    return tuple(known[column] for column in wanted)


def _find_columns(
    names: list[str], numeric: tuple[bool, ...], rows: list[list[str]], dialect: Dialect
) -> tuple[int, ...]:
    named = _named(names, _I_WORDS, _Q_WORDS), _named(names, _Q_WORDS, _I_WORDS)
    if len(named[0]) == len(named[1]) == 1:
        return named[0][0], named[1][0]
    columns = tuple(index for index, is_numeric in enumerate(numeric) if is_numeric)
    if len(columns) == 3 and _counts_up([row[columns[0]].replace(",", ".") for row in rows], dialect):
        columns = columns[1:]
    if len(columns) == 1:
        raise InputError(REAL_VALUED)
    if len(columns) > 2:
        raise InputError(
            f"which of its {len(columns)} columns are I and Q is ambiguous; give them as in --columns 2,3"
            + (" (decimal commas need another separator)" if len(columns) == 4 else "")
        )
    if names and any(_words(names[column]) & _POLAR_WORDS for column in columns):
        shown = " and ".join(f"{names[column]!r:.30}" for column in columns)
        raise InputError(f"its columns are {shown}, not I and Q; if they are, give --columns")
    if any(re.fullmatch(r"0\d+", row[columns[1]]) for row in rows) and all(
        row[columns[1]].isdigit() and not re.fullmatch(r"-?0\d+", row[columns[0]]) for row in rows
    ):
        raise InputError(REAL_VALUED)  # 1,05 is one number with a decimal comma
    return columns


def _counts_up(values: list[str], dialect: Dialect) -> bool:
    """Whether a column is a time or an index: it rises in even increments."""
    try:
        rises = [later - earlier for earlier, later in pairwise(map(dialect.number, values))]
    except ValueError:
        return False
    return len(rises) >= 16 and 0 < max(rises) < 1.5 * min(rises)


def _could_be_samples(values: list[str]) -> bool:
    if all(NO_VALUE.fullmatch(value) for value in values):
        return True
    damaged = [value for value in values if not looks_numeric(value)]
    if len(damaged) == 2:
        return False
    return all(not value or NO_VALUE.fullmatch(value) or re.search(r"\d\W*\w?$", value) for value in damaged)


def _is_pandas_heading(fields: list[str], rows: list[list[str]]) -> bool:
    """Above whole numbers, 0,1 may as well be a sample, unless it leaves room for row numbers."""
    if len(fields) > 2 and not fields[0]:
        return numbers_columns(fields[1:])
    has_fractions = bool(rows) and all("." in field for row in rows[:8] for field in row)
    return len(fields) > 1 and numbers_columns(fields) and has_fractions


def find_iq_layout(lines: list[str], decimal: str | None, given: Columns | None) -> Layout:
    filled = {index: line for index, line in enumerate(lines) if not is_blank(line)}
    dialect = Dialect(find_delimiter(list(filled.values())[-200:]))
    split = {index: dialect.split(line) for index, line in filled.items()}
    top, *rest = split or [0]
    if _is_pandas_heading(split.get(top, []), [split[index] for index in rest]):
        del split[top]
    patterns = {index: tuple(map(looks_numeric, fields)) for index, fields in split.items()}
    counts = Counter(pattern for pattern in patterns.values() if any(pattern))
    if not counts:
        raise InputError("it has no rows of numbers near its start")
    numeric = max(counts, key=lambda pattern: (counts[pattern], sum(pattern)))
    numbered = [index for index, pattern in patterns.items() if pattern == numeric]
    first, rows = numbered[0], [split[index] for index in numbered]
    names = _header(lines[:first], dialect, numeric)
    columns = (
        _find_columns(names, numeric, rows, dialect)
        if given is None
        else _given_columns(given, names, len(numeric))
    )
    dialect = dialect._replace(decimal=find_decimal([row[c] for row in rows for c in columns], decimal))
    if given is None and _counts_up([row[columns[0]] for row in rows], dialect):
        raise InputError(f"its first column only counts up, so {REAL_VALUED}")

    # A damaged row at the top is not a title: start there, so that it is read or reported like any other.
    for index in reversed([index for index in split if index < first]):
        values = [split[index][column] for column in columns if column < len(split[index])]
        if len(values) < 2 or not _could_be_samples(values):
            if any(map(looks_numeric, values)):
                log.warning("taking line %d as a title, not a sample: %.80r", index + 1, lines[index])
            break
        first = index
    return Layout(
        dialect, first_line=first, width=len(numeric), columns=columns, titles=frozenset(lines[:first])
    )
