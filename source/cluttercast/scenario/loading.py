"""Loads a scenario from a TOML file, a manifest, a preset or plain tables."""

import json
import logging
import os
import re
import tomllib
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

import tomli_w
from pydantic_core import PydanticCustomError

from cluttercast.errors import InputError
from cluttercast.scenario.acf_file import read_acf_file
from cluttercast.scenario.overrides import apply_overrides, tidy
from cluttercast.scenario.schema import LiveKeys, Scenario, check_targets
from cluttercast.scenario.tables import nearest
from cluttercast.scenario.versions import LATEST, checked_version, new_key, version_of
from cluttercast.text import read_text

log = logging.getLogger(__name__)

MANIFEST_FORMAT = "cluttercast-manifest"
MANIFEST_VERSION = 1
MAX_FILE_BYTES = 32 << 20

_PRESETS = resources.files(__package__) / "presets"

Source = str | os.PathLike[str] | Mapping[str, Any] | Scenario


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
        tables = tidy(document["scenario"])
        # A manifest may come from the network, so it is never allowed to name a local file.
        if _acf_table(tables).get("file") is not None:
            raise InputError("texture.acf.file cannot stand in a manifest")
    else:
        tables = tidy(document)
    version_of(tables)  # A later version is refused before any of its keys can be.
    named = _acf_table(tables).get("file")
    if named is not None and "values" in _acf_table(tables):
        raise InputError("texture.acf takes file, or lags_s and values, but not both")
    apply_overrides(tables, overrides)
    if new_key(tables) and "version" not in tidy(overrides):
        tables["version"] = LATEST  # Whoever sets a new key asks for the version that has it.
    tables["version"] = version_of(tables)
    acf = _acf_table(tables)
    if isinstance(acf.get("file"), str) and str(acf.get("model")).lower() == "table":
        name = acf.pop("file")
        if re.search(r"[\0-\x1f]", name):  # the \t of "data\table.csv" is a tab
            raise InputError(
                f"texture.acf.file is {name!r:.80}; write a Windows path with / or in single quotes"
            )
        acf["lags_s"], acf["values"] = read_acf_file(folder / name if name == named else Path(name))
    return Scenario._parse(tables)


def is_manifest(document: Mapping[str, Any]) -> bool:
    return document.get("format") == MANIFEST_FORMAT


def live_keys(settings: Mapping[str, Any], scenario: Scenario) -> LiveKeys:
    """Check a live change to `scenario`, given as nested or dotted keys."""
    if not isinstance(settings, Mapping):
        raise InputError("a change is a table of keys and values")
    keys = LiveKeys._parse(tidy(settings))
    if not keys.model_dump(exclude_none=True):
        raise InputError("the change sets no key")
    try:
        check_targets(keys.target or (), scenario.radar, "target")
    except PydanticCustomError as error:
        raise InputError("{key} {text}".format(**error.context or {})) from None
    return keys


def _acf_table(tables: dict[str, Any]) -> dict[str, Any]:
    texture = tables.get("texture")
    acf = texture.get("acf") if isinstance(texture, dict) else None
    return acf if isinstance(acf, dict) else {}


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
