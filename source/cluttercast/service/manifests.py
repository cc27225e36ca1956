"""A served run's manifest as JSON, joined from pieces that are each encoded only once."""

import json
from collections.abc import Collection, Sequence
from typing import Any

from cluttercast.model.history import Listed
from cluttercast.scenario.loading import MANIFEST_VERSION


def without_changes(tables: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in tables.items() if key != "change"}


class ManifestWriter:
    def __init__(self, manifest: dict[str, Any], live: Collection[int]) -> None:
        """`manifest` is that of the run's start, and `live` the places of its changes that were live."""
        self._version, self._live = manifest["version"], set(live)
        scenario = without_changes(manifest["scenario"])
        constant = {key: value for key, value in manifest.items() if key not in ("version", "scenario")}
        self._constant, self._scenario = json.dumps(constant)[:-1], json.dumps(scenario)[:-1]

    def text(
        self, changes: Sequence[Listed], revision: int, start: int = 0, stop: int | None = None
    ) -> bytes:
        """With `start` or `stop`, it replays only the pulses between."""
        live = [n for n, own in enumerate(changes) if own.planned is None or own.planned in self._live]
        keys: dict[str, Any] = {"version": self._version, "revision": revision, "live_changes": live}
        if start or stop is not None:
            keys |= {"version": MANIFEST_VERSION, "pulses": [start, stop]}
        listing = f', "change": [{",".join([own.line for own in changes])}]' if changes else ""
        return (
            f'{self._constant}, {json.dumps(keys)[1:-1]}, "scenario": {self._scenario}{listing}}}}}'.encode()
        )
