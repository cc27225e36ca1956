"""Point targets: their echoes and the truth about them. Both follow from the pulse number alone."""

import math
from fractions import Fraction
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from cluttercast.model import ClutterModel
from cluttercast.model.timeline import LiveValues, TunedTarget
from cluttercast.synthesis.kernels.echoes import TRACK, VISIT, add_echoes, note_visits
from cluttercast.synthesis.streams import Stream, stream_key

_NEVER = (1 << 63) - 1


class _Tracks(NamedTuple):
    """A list of targets as the kernels take it."""

    targets: tuple[TunedTarget, ...]
    rows: np.ndarray
    #: (target, channel), at a clutter.power_db of 0.
    amplitudes: np.ndarray


@lru_cache(maxsize=1024)
def _first_pulse_from(seconds: float, prf_hz: float) -> int:
    # Times are typed in decimal: 0.1 s at 1000 Hz is pulse 100, whichever way the float rounds.
    return min(math.ceil(Fraction(str(seconds)) * Fraction(str(prf_hz))), _NEVER)


class TargetStage:
    only_adds = True

    def __init__(self, model: ClutterModel, seed: int, cells: range) -> None:
        self._model, self._cells = model, cells
        self._key = cache(partial(stream_key, seed, Stream.TARGET))
        self._gains_db = lru_cache(maxsize=8192)(self._gains_db_at)
        self._latest = _Tracks((), np.zeros(0, TRACK), np.zeros((0, 1)))

    def prepare(self) -> None:
        add_echoes(np.zeros((0, 1, 1), np.complex64), 0, self._latest.rows, self._latest.amplitudes, 1.0)
        note_visits(np.zeros(0, VISIT), 0, 0, self._latest.rows, 1, 0, 1)

    def apply(self, block: np.ndarray, pulses: range, live: LiveValues) -> None:
        if live.targets:
            tracks = self._tracks(live.targets)
            add_echoes(block, pulses.start, tracks.rows, tracks.amplitudes, live.gain)

    def truth(self, pulses: range, live: LiveValues, frames: range) -> list[dict[str, Any]]:
        """No entry reaches across the start of a frame, which are the pulses of `frames`."""
        if not live.targets:
            return []
        tracks, visits, count = self._tracks(live.targets), np.empty(0, VISIT), 64
        while count > len(visits):
            visits = np.empty(count, VISIT)
            count = note_visits(
                visits, pulses.start, pulses.stop, tracks.rows, len(self._cells), frames.start, frames.step
            )
        targets, gain = [tuned.target for tuned in live.targets], live.gain
        powers = [(amplitude * gain) ** 2 for amplitude in tracks.amplitudes[:, 0].tolist()]
        return [
            {
                "id": number,
                "cell": self._cells.start + column,
                "first_pulse": start,
                "pulses": length,
                "doppler_hz": targets[number].doppler_hz,
                "scr_db": targets[number].scr_db,
                "swerling": targets[number].swerling,
                "power": power * powers[number],
            }
            for number, column, start, length, power in visits[:count].tolist()
        ]

    def _tracks(self, targets: tuple[TunedTarget, ...]) -> _Tracks:
        if targets is not self._latest.targets:
            prf_hz = self._model.scenario.radar.prf_hz
            rows = [
                (
                    _first_pulse_from(target.start_s, prf_hz),
                    _NEVER if target.end_s is None else _first_pulse_from(target.end_s, prf_hz),
                    target.cell - self._cells.start,
                    target.cells_per_s / prf_hz,
                    target.swerling,
                    target.dwell_pulses,
                    self._key(number),
                    doppler.origin,
                    doppler.increment,
                )
                for number, (target, doppler) in enumerate(targets)
            ]
            levels_db = np.array([self._gains_db(target.cell) + target.scr_db for target, _ in targets])
            self._latest = _Tracks(targets, np.array(rows, TRACK), 10 ** (levels_db / 20))
        return self._latest

    def _gains_db_at(self, cell: int) -> np.ndarray:
        return np.array([self._model.gain_db(cell, channel) for channel in range(len(self._model.channels))])
