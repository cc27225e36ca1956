"""The versions of the scenario format. Like an edition, a version fixes what a scenario's keys mean."""

from collections.abc import Mapping
from typing import Any

from cluttercast.errors import InputError

LATEST = 2
#: The tables and keys that came with version 2.
_NEW_KEYS = ("speckle.component",)


def checked_version(kind: str, version: Any, latest: int) -> int:
    for known in range(1, latest + 1):
        if version in (known, str(known)):
            return known
    readable = "version 1" if latest == 1 else f"versions 1 to {latest}"
    raise InputError(f"the {kind} has version {version!r:.20}; this release reads {readable}")


def new_key(tables: Mapping[str, Any]) -> str | None:
    """The first key of these raw tables that version 1 lacks."""
    for key in _NEW_KEYS:
        value: Any = tables
        for part in key.split("."):
            value = value.get(part) if isinstance(value, Mapping) else None
        if value:
            return key
    return None


def version_of(tables: Mapping[str, Any]) -> int:
    """The one that raw tables state or, if they state none, the earliest that has all their keys."""
    key = new_key(tables)
    version = checked_version("scenario", tables.get("version", LATEST if key else 1), LATEST)
    if key and version < LATEST:
        raise InputError(f"{key} needs version = {LATEST}, but the scenario says version {version}")
    return version
