"""The versions of the scenario format. Like an edition, a version fixes what a scenario's keys mean."""

from typing import Any

from cluttercast.errors import InputError
from cluttercast.scenario.overrides import table_at

LATEST = 2
#: The tables and keys that came with version 2.
_NEW_KEYS = (
    "speckle.component",
    "speckle.spectrum",
    "radar.frequency_hz",
    "radar.cell_m",
    "radar.first_range_m",
    "antenna",
    "swell",
    "wind",
    "platform",
    "waveform",
)


def checked_version(kind: str, version: Any, latest: int) -> int:
    for known in range(1, latest + 1):
        if version in (known, str(known)):
            return known
    readable = "version 1" if latest == 1 else f"versions 1 to {latest}"
    raise InputError(f"the {kind} has version {version!r:.20}; this release reads {readable}")


def new_key(tables: dict[str, Any]) -> str | None:
    """The first key of these raw tables that version 1 lacks."""
    for key in _NEW_KEYS:
        table, _, name = key.rpartition(".")
        if (value := table_at(tables, table).get(name)) or value == {}:
            return key
    targets = tables.get("target")
    if isinstance(targets, list) and any(isinstance(own, dict) and "range_m" in own for own in targets):
        return "target.range_m"
    return None


def version_of(tables: dict[str, Any]) -> int:
    """The one that raw tables state or, if they state none, the earliest that has all their keys."""
    return checked_version("scenario", tables.get("version", LATEST if new_key(tables) else 1), LATEST)


def check_keys_of_version(tables: dict[str, Any]) -> None:
    key, version = new_key(tables), version_of(tables)
    if key and version < LATEST:
        raise InputError(f"{key} needs version = {LATEST}, but the scenario says version {version}")
