"""For `render`: which pulses a manifest replays, and how a change log of any length is fed to a source."""

import argparse
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cluttercast.cli.options import Document, document_from
from cluttercast.errors import InputError
from cluttercast.recording.change_log import change_log_beside, is_change_log, reading_change_log

if TYPE_CHECKING:
    from cluttercast.scenario.schema import Change
    from cluttercast.synthesis import ClutterSource

_AT_ONCE = 1000


@contextmanager
def document_and_changes(
    args: argparse.Namespace, path: Path
) -> Iterator[tuple[Document, Iterator[str] | None]]:
    """If `path` is a log, or has a manifest that lacks changes and a log beside it, both are the log's."""
    if not is_change_log(path):
        document = document_from(args)
        if "pulses" not in document[0] or not is_change_log(path := change_log_beside(path)):
            yield document, None
            return
    with reading_change_log(path) as (manifest, lines):
        yield (manifest, Path()), lines


def first_pulse_within(document: Mapping[str, Any], first_pulse: int | None, pulses: int) -> int:
    """By default the first that a manifest replays. Refuses pulses whose changes it lacks."""
    from cluttercast.scenario.loading import is_manifest, replayed_pulses

    if not (is_manifest(document) and "pulses" in document):
        return first_pulse or 0
    known = replayed_pulses(document)
    first = known.start if first_pulse is None else first_pulse
    if first < known.start or first + pulses > known.stop:
        limit = f"from {known.start:,} on" if first < known.start else f"before {known.stop:,}"
        raise InputError(f"this manifest replays only the pulses {limit}; the run's change log has the rest")
    return first


class Replay:
    """Reads a source, and gives it the log's changes as it goes."""

    def __init__(self, source: "ClutterSource", lines: Iterator[str]) -> None:
        self._source, self._changes = source, self._checked(lines)
        self._next = next(self._changes, None)

    def read(self, pulses: int) -> np.ndarray:
        source, history, stop, parts = self._source, self._source.history, self._source.position + pulses, []
        while source.position < stop:
            for _ in range(_AT_ONCE):
                if self._next and self._next.first_pulse < stop:
                    history.add(self._next)
                    self._next = next(self._changes, None)
            known = min(self._next.first_pulse, stop) if self._next else stop
            parts.append(source.read(max(known - source.position, 0)))
            history.forget_before(known - 1)
        return np.concatenate(parts)

    def _checked(self, lines: Iterator[str]) -> Iterator["Change"]:
        from cluttercast.scenario.loading import logged_change

        pulse = 0
        for number, line in enumerate(lines, start=2):
            if line.isspace():
                continue
            try:
                change = logged_change(line, self._source.history.plan)
                if change.first_pulse < pulse:
                    raise InputError("it comes before the change above it")
            except InputError as error:
                raise InputError(f"line {number} of the change log: {error}") from None
            pulse = change.first_pulse
            yield change
