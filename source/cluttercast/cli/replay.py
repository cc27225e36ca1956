"""Feeds a source the changes of a log as it goes, so that a log of any length replays in bounded memory."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from cluttercast.errors import InputError

if TYPE_CHECKING:
    from cluttercast.scenario.schema import Change
    from cluttercast.synthesis import ClutterSource

_AT_ONCE = 1000


class Replay:
    def __init__(self, source: "ClutterSource", lines: Iterator[bytes]) -> None:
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

    def _checked(self, lines: Iterator[bytes]) -> Iterator["Change"]:
        from cluttercast.scenario.loading import logged_change

        pulse = 0
        for number, line in enumerate(lines, start=2):
            try:
                change = logged_change(line, self._source.history.plan)
                if change.first_pulse < pulse:
                    raise InputError("it comes before the change above it")
            except InputError as error:
                raise InputError(f"line {number} of the change log: {error}") from None
            pulse = change.first_pulse
            yield change
