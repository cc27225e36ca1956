"""How a text file separates its fields and spells its numbers."""

import csv
import re
from collections import Counter
from typing import NamedTuple

from cluttercast.errors import InputError

COMMENT_MARKS = ("#", "%", "//", "!", "```")
# What R, databases and spreadsheets put where a number is missing.
NO_VALUE = re.compile(r"(n/?a|null|#n/a|#[a-z/0]+[!?])(?!\w)", re.IGNORECASE)
_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_LOOKS_NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,' ]*([eEdD][-+]?\d+)?|[-+]?(nan|inf)", re.IGNORECASE)
_IN_BRACKETS = re.compile(r"\( *([-+.\w]+) *, *([-+.\w]+) *\)")
_SPACED = re.compile(
    r"(?<=[\d.nf]) *([-+]) *([-+]?(?:[\d.,]+(?:e[-+]?\d+)?|nan|inf)) ?\*?[ij]\b", re.IGNORECASE
)
_MAYBE_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([,' ]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([.' ]\d{3})+(,\d*)?"),
}


def looks_numeric(field: str) -> bool:
    return bool(_LOOKS_NUMERIC.fullmatch(field))


class Dialect(NamedTuple):
    delimiter: str | None  # None: any white space
    decimal: str = "."

    def split(self, line: str) -> list[str]:
        """The fields of a line, without quotes, a comment at its end, or empty fields at its end."""
        line = re.sub(r"\s+(#|%|//)(\s.*)?$", "", line)
        if '"' in line:
            text = line if self.delimiter else " ".join(line.split())
            fields = next(csv.reader([text], delimiter=self.delimiter or " ", skipinitialspace=True))
        else:
            fields = line.split(self.delimiter)
        fields = [field.strip().strip("'") for field in fields]
        while fields and not fields[-1]:
            fields.pop()
        return fields

    def number(self, field: str) -> float:
        """ValueError if the field is not a number in this dialect."""
        if _GROUPED[self.decimal].fullmatch(field):
            field = re.sub(r"[,' ]" if self.decimal == "." else r"[.' ]", "", field)
        if "_" in field or (self.decimal == "," and "." in field):
            raise ValueError(field)
        text = field.replace(self.decimal, ".").lower()
        return float("nan" if NO_VALUE.fullmatch(text) else text.replace("d", "e"))  # Fortran writes 1D-3

    def split_complex(self, line: str) -> list[str]:
        """The same, with 1 + 2i as one field, and also (1,2), which C++ and Fortran write."""
        if self.decimal == "." and "(" in line:
            line = _IN_BRACKETS.sub(r"\1+\2j", line)
        if " " in line:
            line = _SPACED.sub(r"\1\2j", line)
        return self.split(line)

    def complex_number(self, field: str) -> complex:
        """Such as (1+2j), as NumPy writes it, or 1+2i, as MATLAB and R do. ValueError if it is no number."""
        if "_" in field or (self.decimal == "," and "." in field):
            raise ValueError(field)
        text = field.lower().replace(self.decimal, ".").replace("+-", "-").strip("() ")
        if len(text) > 1 and text[-1] in "ij":
            return complex(text[:-1].removesuffix("*") + "j")
        return complex(self.number(field))


def _numeric_fields(line: str, delimiter: str | None) -> int:
    fields = Dialect(delimiter).split(line)
    if delimiter == "," and any(re.search(r"\d\s+[-+]?\d", field) and ":" not in field for field in fields):
        return 0  # 1,5 2,5 is two numbers
    if delimiter is None and any(field.endswith(",") for field in fields):
        return 0
    return sum(map(looks_numeric, fields))


def find_delimiter(lines: list[str]) -> str | None:
    """The separator that gives most lines two numbers or more. A comma counts only if nothing else does."""
    scores = {
        delimiter: sum(_numeric_fields(line, delimiter) >= 2 for line in lines)
        for delimiter in (";", "\t", "|", None, ",")
    }
    best = max(scores.values())
    if not best:
        return "\t"
    if scores[None] == scores[","] == best and any(", " in line for line in lines):
        scores[None] = 0
    delimiter = next(delimiter for delimiter, score in scores.items() if score == best)
    return None if delimiter == "\t" and scores[None] == best and _padded(lines) else delimiter


def _padded(lines: list[str]) -> bool:
    """Whether tabs line the columns up, so that their number varies."""
    return len({line.rstrip().count("\t") for line in lines if _numeric_fields(line, "\t") >= 2}) > 1


def find_decimal(fields: list[str], given: str | None) -> str:
    """The decimal mark that these numbers use. InputError if every mark could also group thousands."""
    if given is not None:
        if given not in _MARKS:
            raise InputError(f"--decimal must be point or comma, not {given!r}")
        return _MARKS[given]
    votes: Counter[str] = Counter()
    doubtful = []
    for field in fields:
        marks = re.findall(r"[.,]", field)
        if _MAYBE_GROUPED.fullmatch(field):
            doubtful.append(field)
        elif marks:
            repeated = marks.count(marks[-1]) > 1
            votes[{".": ",", ",": "."}[marks[-1]] if repeated else marks[-1]] += 1
    if votes:
        return votes.most_common(1)[0][0]
    # Only 1.234 and the like. Beside whole numbers such as 567, the point may well group thousands too.
    if any("," in field for field in doubtful) or 0 < len(doubtful) < len(fields):
        raise InputError(
            f"{doubtful[0]} is ambiguous: the mark may start decimals or group thousands; "
            "give --decimal point or --decimal comma"
        )
    return "."
