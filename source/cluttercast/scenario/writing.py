"""Writes scenarios for people to read and edit: TOML with comments, and short profile tables."""

import json
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

_WIDTH = 108
_COMMENT_COLUMN = 34


def commented_toml(tables: Mapping[str, Any], heading: Iterable[str], comments: Mapping[str, str]) -> str:
    """TOML under a heading. `comments` maps dotted keys to the text that stands beside them."""
    lines = []
    for paragraph in heading:
        # A file's name may hold anything, and a line break would end the comment.
        plain = "".join(letter if letter.isprintable() else "?" for letter in paragraph)
        lines += [
            f"# {line}".rstrip() for line in textwrap.wrap(plain, _WIDTH, subsequent_indent="  ") or [""]
        ]
    return "\n".join([*lines, *_table(tables, "", comments)]) + "\n"


def _table(table: Mapping[str, Any], prefix: str, comments: Mapping[str, str]) -> Iterator[str]:
    def noted(line: str, key: str) -> str:
        return f"{line:{_COMMENT_COLUMN}}  # {comments[key]}" if key in comments else line

    for key, value in table.items():
        if not _holds_tables(value):
            # JSON's numbers, plain strings and lists are also TOML's.
            text = json.dumps(value, allow_nan=False)
            if len(text) > _WIDTH - 20:
                text = "[\n" + textwrap.indent(textwrap.fill(text[1:-1], _WIDTH - 4), "    ") + ",\n]"
            yield noted(f"{key} = {text}", prefix + key)
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield ""
            yield noted(f"[{prefix}{key}]", prefix + key)
            yield from _table(value, f"{prefix}{key}.", comments)
        elif _holds_tables(value):
            # A key is explained only where it first comes.
            unsaid = dict(comments)
            for entry in value:
                yield ""
                yield (
                    f"[[{prefix}{key}]]"
                    if entry is not value[0]
                    else noted(f"[[{prefix}{key}]]", prefix + key)
                )
                yield from _table(entry, f"{prefix}{key}.", unsaid)
                unsaid = {name: text for name, text in unsaid.items() if name.rpartition(".")[2] not in entry}


def _holds_tables(value: Any) -> bool:
    return isinstance(value, Mapping) or (isinstance(value, list) and any(map(_holds_tables, value)))


def corners(curve: np.ndarray, tolerance: float) -> list[int]:
    """Few indices between which straight lines follow the curve (Douglas and Peucker's method)."""
    kept, spans = {0, len(curve) - 1}, [(0, len(curve) - 1)]
    while spans:
        first, last = spans.pop()
        line = np.linspace(curve[first], curve[last], last - first + 1)
        misses = np.abs(curve[first : last + 1] - line)
        if misses.max() > tolerance:
            corner = first + int(np.argmax(misses))
            kept.add(corner)
            spans += [(first, corner), (corner, last)]
    return sorted(kept)
