"""Works on raw tables, before validation: tidying keys and applying overrides."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

from cluttercast.errors import InputError
from cluttercast.scenario.schema import Channel, Profile
from cluttercast.scenario.speckle import ONE_LINE, Speckle
from cluttercast.scenario.tables import Choice, whole_characters
from cluttercast.scenario.texture import Acf, Texture
from cluttercast.scenario.waveform import Waveform

MAX_DEPTH = 12

_CHOICES: dict[tuple[str, ...], type[Choice]] = {
    ("texture",): Texture,
    ("texture", "acf"): Acf,
    ("clutter", "profile"): Profile,
    ("channel",): Channel,
    ("waveform",): Waveform,
}
_LISTS = {("target",), ("channel",), ("change",), ("clutter", "edge"), ("speckle", "component")}

KeyPath = tuple[str, ...]


def tidy(value: Any, depth: int = 0) -> Any:
    """A copy made of plain dicts and lists, with keys in lower case and dotted keys opened into tables."""
    if depth > MAX_DEPTH:
        raise InputError(f"the scenario nests deeper than the limit of {MAX_DEPTH} levels")
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [tidy(item, depth + 1) for item in value]
    if not isinstance(value, Mapping):
        return value
    table: dict[str, Any] = {}
    for key, item in value.items():
        head, _, rest = _plain_key(key).partition(".")
        _merge(table, head, tidy({rest: item} if rest else item, depth + 1))
    return table


def table_at(tables: dict[str, Any], key: str) -> dict[str, Any]:
    """The table at a dotted key, which is "" for the top. An empty one stands in if there is none."""
    table: Any = tables
    for part in filter(None, key.split(".")):
        table = table.get(part) if isinstance(table, dict) else None
    return table if isinstance(table, dict) else {}


def _plain_key(key: object) -> str:
    return whole_characters(str(key).strip().lower())


def _merge(table: dict[str, Any], key: str, value: Any) -> None:
    if key not in table:
        table[key] = value
    elif isinstance(table[key], dict) and isinstance(value, dict):
        for inner, item in value.items():
            _merge(table[key], inner, item)
    else:
        raise InputError(f"the key {key[:80]!r} is given twice")


def parse_setting(text: str) -> tuple[str, Any]:
    """Split KEY=VALUE. The value is read as TOML; a bare word is text, and `none` removes the key."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not key or not value:
        raise InputError(f"--set takes KEY=VALUE, such as speckle.doppler_hz=40, not {text[:80]!r}")
    if value.lower() in ("none", "null"):
        return key, None
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return key, value


def apply_overrides(tables: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    """Set each key in place, in order. A new law or model drops the old one's keys, but not overrides."""
    settings = [leaf for key, value in overrides.items() for leaf in _leaves(_path(key), tidy(value))]
    overridden = {path for path, _ in settings}
    forms = Speckle.forms_in(table_at(tables, "speckle"))
    for path, value in settings:
        _set(tables, path, value, overridden)
    kept = {path[1] for path, value in settings if path[0] == "speckle" and path[1:] and value is not None}
    _drop_old_forms(table_at(tables, "speckle"), before=forms, kept=kept)


def _drop_old_forms(speckle: dict[str, Any], *, before: list[str], kept: set[str]) -> None:
    """If the spectrum is now given another way, the old way's keys go, except those that were just set.

    That includes doppler_hz, which is the centre of one line but a shift of components or a table.
    """
    now = Speckle.forms_in(speckle)
    has_new_form = any(form not in before for form in now)
    for form in before or [ONE_LINE]:
        is_replaced = has_new_form and form not in kept
        is_removed = form not in now and form != ONE_LINE
        if is_replaced or is_removed:
            for key in {form, *Speckle.FORMS[form]} - kept:
                speckle.pop(key, None)


def _path(key: str) -> KeyPath:
    path = tuple(re.sub(r"\[(\d+)\]", r".\1", _plain_key(key)).split("."))
    if len(path) > MAX_DEPTH or not all(path):
        raise InputError(f"{str(key)[:80]!r} is not a key")
    return path


def _leaves(path: KeyPath, value: Any) -> Iterator[tuple[KeyPath, Any]]:
    if isinstance(value, dict) and value and path not in _LISTS:
        for key, item in value.items():
            yield from _leaves((*path, key), item)
    else:
        yield path, value


def _selects(path: KeyPath) -> type[Choice] | None:
    choice = _CHOICES.get(tuple(part for part in path[:-1] if not part.isdecimal()))
    return choice if choice and path[-1] == choice.SELECTOR else None


def _set(tables: dict[str, Any], path: KeyPath, value: Any, overridden: set[KeyPath]) -> None:
    node: Any = tables
    for depth, part in enumerate(path[:-1]):
        here = path[: depth + 1]
        if isinstance(node, list):
            node = node[_entry(node, here)]
        else:
            if node.get(part) in (None, False):
                if value is None:
                    return
                node[part] = [] if here in _LISTS else {}
            node = node[part]
        if not isinstance(node, dict | list):
            raise InputError(f"cannot set {'.'.join(path)}: {'.'.join(here)} is not a table")
    if isinstance(node, list):
        index = _entry(node, path)
        node[index : index + 1] = [] if value is None else [value]
        return
    choice = _selects(path)
    if choice and choice.chosen(node) != choice.chosen({} if value is None else {path[-1]: value}):
        for key in choice.option_keys():
            if (*path[:-1], key) not in overridden:
                node.pop(key, None)
    if value is None:
        node.pop(path[-1], None)
    else:
        node[path[-1]] = value


def _entry(entries: list[Any], path: KeyPath) -> int:
    """The index that ends `path`. The one just past the end adds an entry."""
    name = ".".join(path[:-1])
    if not path[-1].isdecimal():
        raise InputError(f"{name} is a list; name an entry, as in {name}.0.{path[-1]}")
    if len(path[-1]) > 9 or int(path[-1]) > len(entries):
        raise InputError(f"{name} has {len(entries)} entries, so the next is {name}.{len(entries)}")
    if int(path[-1]) == len(entries):
        entries.append({})
    return int(path[-1])
