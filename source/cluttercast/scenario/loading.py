"""Loads a scenario from a TOML file, a manifest, a preset or plain tables."""

import json
import logging
import os
import re
import tomllib
from collections.abc import Callable, Mapping
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w
from pydantic_core import PydanticCustomError

from cluttercast.errors import InputError
from cluttercast.scenario.acf_file import read_acf_file
from cluttercast.scenario.fields import MAX_PULSE
from cluttercast.scenario.overrides import apply_overrides, table_at, tidy
from cluttercast.scenario.schema import Change, LiveKeys, Scenario
from cluttercast.scenario.spectrum_file import read_spectrum_file
from cluttercast.scenario.tables import nearest
from cluttercast.scenario.targets import check_targets
from cluttercast.scenario.versions import LATEST, check_keys_of_version, checked_version, new_key, version_of
from cluttercast.scenario.waveform_file import read_waveform_file
from cluttercast.text import read_text

log = logging.getLogger(__name__)

MANIFEST_FORMAT = "cluttercast-manifest"
#: Version 2 may hold phases and a span of pulses. A manifest that has neither stays at version 1.
MANIFEST_VERSION = 2
MAX_FILE_BYTES = 32 << 20

_PRESETS = resources.files(__package__) / "presets"

Source = str | os.PathLike[str] | Mapping[str, Any] | Scenario


class _FileKey(NamedTuple):
    #: The keys that the file's two columns go into.
    lists: tuple[str, str]
    #: It is also given the raw table.
    read: Callable[[Path, dict[str, Any]], tuple[list[float], list[float]]]
    #: The keys that may not be written beside the file.
    rivals: tuple[str, ...]
    #: The only model of the table that takes a file.
    model: str | None = None


#: The tables that may name a file.
_FILES = {
    "texture.acf": _FileKey(
        ("lags_s", "values"), lambda path, _: read_acf_file(path), rivals=("values",), model="table"
    ),
    "speckle.spectrum": _FileKey(
        ("doppler_hz", "power_db"),
        lambda path, _: read_spectrum_file(path),
        rivals=("doppler_hz", "power_db"),
    ),
    "waveform": _FileKey(("i", "q"), read_waveform_file, rivals=("i", "q"), model="file"),
}


def preset_names() -> list[str]:
    return sorted(file.name.removesuffix(".toml") for file in _PRESETS.iterdir())


def preset_text(name: str) -> str:
    names = preset_names()
    if name.lower() not in names:
        close = nearest(name.lower(), names)
        hint = f"did you mean {close}?" if close else f"the presets are {', '.join(names)}"
        raise InputError(f"there is no file or preset {name!r}; {hint}")
    return (_PRESETS / f"{name.lower()}.toml").read_text(encoding="utf-8")


def scenario_toml(scenario: Scenario) -> str:
    """The scenario as TOML, defaults included."""
    return tomli_w.dumps(scenario.to_dict())


def load_scenario(source: Source = "default", overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a scenario.

    `source` is the path of a TOML file or a manifest, a preset's name, plain tables, or a scenario.
    `overrides` maps dotted keys to values, as `--set` does; None removes a key.
    """
    if isinstance(source, Scenario) and not overrides:
        return source
    document, folder = read_document(source)
    return scenario_of(document, folder, overrides or {})


def read_document(source: Source) -> tuple[Mapping[str, Any], Path]:
    """The raw scenario or manifest, and the folder that its file names start from."""
    if isinstance(source, Scenario):
        return source.to_dict(), Path()
    if isinstance(source, Mapping):
        return source, Path()
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a scenario is a path, a preset's name or a dict, not {type(source).__name__}")
    path = Path(source)
    if isinstance(source, str) and re.fullmatch(r"[\w-]+", source) and not os.path.isfile(path):
        return tomllib.loads(preset_text(source)), Path()
    document = _parse(read_text(path, MAX_FILE_BYTES), path)
    if not document:
        log.warning("%s sets no key, so every key has its default", path)
    return document, path.parent


def scenario_of(document: Mapping[str, Any], folder: Path, overrides: Mapping[str, Any]) -> Scenario:
    """Check a raw scenario or manifest."""
    if is_manifest(document):
        checked_version("manifest", document.get("version"), MANIFEST_VERSION)
        if not isinstance(document.get("scenario"), Mapping):
            raise InputError("the manifest holds no scenario")
        if (stop := replayed_pulses(document).stop) < MAX_PULSE:
            log.warning("the manifest lacks its run's live changes from pulse %d on", stop)
        tables = tidy(document["scenario"])
    else:
        tables = tidy(document)
    # A later version is refused before any of its keys can be.
    tables["version"] = version_of(tables)
    had_new_key = new_key(tables)
    written = {key: dict(table_at(tables, key)) for key in _FILES}
    for key, table in written.items():
        # A manifest may come from the network, so it is never allowed to name a local file.
        if table.get("file") is not None and is_manifest(document):
            raise InputError(f"{key}.file cannot stand in a manifest")
        if table.get("file") is not None and table.keys() & _FILES[key].rivals:
            raise _file_and_lists(key)
    apply_overrides(tables, overrides)
    if new_key(tables) and not had_new_key and "version" not in tidy(overrides):
        tables["version"] = LATEST  # Whoever sets a new key asks for the version that has it.
    tables["version"] = version_of(tables)
    check_keys_of_version(tables)
    for key, table in written.items():
        _take_in_file(key, table_at(tables, key), written=table, folder=folder)
    return Scenario._parse(tables)


def _take_in_file(key: str, table: dict[str, Any], *, written: dict[str, Any], folder: Path) -> None:
    """Replace the table's file by its two lists. `written` is the table as it was before the overrides."""
    source = _FILES[key]
    model = str(table.get("model")).strip().lower()
    if not isinstance(table.get("file"), str) or source.model not in (None, model):
        return
    name = table.pop("file")
    are_set = [table.get(own) not in (None, written.get(own)) for own in source.lists]
    if any(are_set):
        if name != written.get("file") or not all(are_set):
            raise _file_and_lists(key)
        return  # Lists that are set take the place of the file.
    if re.search(r"[\0-\x1f]", name):  # the \t of "data\table.csv" is a tab
        raise InputError(f"{key}.file is {name!r:.80}; write a Windows path with / or in single quotes")
    columns = source.read(folder / name if name == written.get("file") else Path(name), table)
    table.update(zip(source.lists, columns, strict=True))


def _file_and_lists(key: str) -> InputError:
    return InputError(f"{key} takes file, or {' and '.join(_FILES[key].lists)}, but not both")


def is_manifest(document: Mapping[str, Any]) -> bool:
    return document.get("format") == MANIFEST_FORMAT


def replayed_pulses(manifest: Mapping[str, Any]) -> range:
    """The pulses of its run that a manifest can make again."""
    match manifest.get("pulses", [0, None]):
        case [int(start), int() | None as stop]:
            return range(start, MAX_PULSE if stop is None else stop)
    raise InputError("the manifest's pulses must be a whole number, and another or null")


def live_keys(settings: Mapping[str, Any], scenario: Scenario) -> LiveKeys:
    """Check a live change to `scenario`, given as nested or dotted keys."""
    if not isinstance(settings, Mapping):
        raise InputError("a change is a table of keys and values")
    keys = LiveKeys._parse(tidy(settings))
    if not keys.model_dump(exclude_none=True):
        raise InputError("the change sets no key")
    return _within(keys, scenario)


def logged_change(line: str, scenario: Scenario) -> Change:
    """Check a change to `scenario` that was stored as JSON."""
    try:
        change = Change._parse(json.loads(line))
    except (ValueError, RecursionError) as error:
        raise InputError(f"a change cannot be read: {error}") from None
    _within(change.set, scenario)
    return change


def _within(keys: LiveKeys, scenario: Scenario) -> LiveKeys:
    try:
        check_targets(keys.target or (), scenario, "target")
    except PydanticCustomError as error:
        raise InputError("{key} {text}".format(**error.context or {})) from None
    return keys


def _parse(text: str, path: Path) -> dict[str, Any]:
    try:
        return json.loads(text) if text.lstrip().startswith("{") else tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} nests too deeply") from None
    except ValueError as error:
        raise InputError(f"{path} cannot be read: {error}{_advice(text, str(error))}") from None


def _advice(text: str, problem: str) -> str:
    """The line at fault and, for the slips that people make, its cure."""
    found = re.search(r"line (\d+)", problem)
    line = text.split("\n")[int(found[1]) - 1 if found else -1].strip()
    if text.startswith('{"format": "cluttercast-change-log"'):
        return "; it is a change log, which only render takes"
    cures = (
        (r"[\u201c\u201d\u2018\u2019]", "use straight quotes"),
        (r"[\u2212\u2013]", "use a plain hyphen for minus"),
        (r"^```", "take away the lines of backticks"),
        (r'=\s*"[^"]*\\', "write a Windows path with / or in single quotes"),
        (r"^[\]}],?$", "look for a comma too many on the line before"),
        (r"=\s*[-+]?\d+,\d", "write a decimal point, and no thousands separator"),
        (r"=\s*[-+]?\.\d", "write a 0 before the decimal point"),
        (r"=\s*[A-Za-z]", "put text in double quotes"),
        (r"^[^=\[{\"]+$", "start a title or a comment with #"),
    )
    cure = next((f"; {cure}" for pattern, cure in cures if re.search(pattern, line)), "")
    return f": {line[:60]!r}{cure}" if line else ""
