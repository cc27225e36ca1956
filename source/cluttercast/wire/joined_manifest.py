"""One manifest for several shards, for as long as one can replay them all."""

import logging
import math
from collections.abc import Mapping
from itertools import pairwise, takewhile
from typing import Any

from cluttercast.errors import InputError
from cluttercast.wire.codec import Manifest

log = logging.getLogger(__name__)


def _changes(manifest: Manifest) -> list[Any]:
    changes = manifest["scenario"].get("change")
    return changes if isinstance(changes, list) else []


def _plan(manifest: Manifest) -> dict[str, Any]:
    """The scenario without its live changes, which reach shards one at a time."""
    plan = {key: value for key, value in manifest["scenario"].items() if key != "change"}
    # A source that does not say which changes were live may have made any of them so.
    if isinstance(listed := manifest.get("live_changes"), list):
        live = {index for index in listed if type(index) is int}
        plan["change"] = [change for index, change in enumerate(_changes(manifest)) if index not in live]
    return plan


def _first_pulse(change: Any) -> int:
    pulse = change.get("first_pulse") if isinstance(change, dict) else None
    return pulse if type(pulse) is int else 0


class JoinedManifest:
    """Follows the shards' manifests through one run."""

    def __init__(self) -> None:
        #: It replays every joined frame so far, or is None.
        self.manifest: Manifest | None = None
        self._seen: list[Manifest | None] = []
        #: The first pulse from which the shards' live changes differ.
        self._parting: float = math.inf
        self._parted = False

    def follow(self, manifests: Mapping[str, Manifest | None], stream: str, cells: range, stop: int) -> None:
        """Take in a joined frame that ends before pulse `stop`, with its shards' manifests by address."""
        if list(map(id, manifests.values())) != list(map(id, self._seen)):
            self._seen = list(manifests.values())
            joined = self._join(manifests)
            keys = {"stream": stream, "cells": [cells.start, cells.stop]}
            self.manifest = None if joined is None or self._parted else joined | keys
        if stop > self._parting:
            self.part(int(self._parting))

    def part(self, pulse: int) -> None:
        if not self._parted:
            self.manifest, self._parted = None, True
            log.warning(
                "the shards' live changes differ from pulse %d on, so no manifest can replay them together; "
                "to change all at one pulse, give each the same first_pulse",
                pulse,
            )

    def _join(self, manifests: Mapping[str, Manifest | None]) -> Manifest | None:
        """Refuse shards that are not of one scene."""
        known = {name: it for name, it in manifests.items() if it and isinstance(it.get("scenario"), dict)}
        for name, other in pairwise(known):
            ours, theirs = _plan(known[name]), _plan(known[other])
            if "change" not in ours or "change" not in theirs:
                ours["change"] = theirs["change"] = []
            if keys := [key for key in ours | theirs if ours.get(key) != theirs.get(key)]:
                raise InputError(f"the shards at {name} and {other} differ in {keys[0]!r}")
        if len(known) < len(manifests):
            return None
        first, lists = next(iter(known.values())), [_changes(manifest) for manifest in known.values()]
        shared = len(list(takewhile(lambda row: row.count(row[0]) == len(row), zip(*lists, strict=False))))
        self._parting = min((_first_pulse(it[shared]) for it in lists if len(it) > shared), default=math.inf)
        return {**first, "injected": any(manifest.get("injected") for manifest in known.values())}
