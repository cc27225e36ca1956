"""Point targets: their echoes and the truth about them. Both follow from the pulse number alone."""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from cluttercast.model import ClutterModel
from cluttercast.model.timeline import LiveValues
from cluttercast.scenario.schema import Target
from cluttercast.synthesis.compiling import kernel
from cluttercast.synthesis.streams import Stream, stream_key
from cluttercast.synthesis.variates import new_tap, seek, uniform

_NEVER = 1 << 63


class _Track(NamedTuple):
    """What does not change about a target while it stays in the list."""

    pulses: range
    cells_per_pulse: float
    #: Its amplitude in each channel at a clutter.power_db of 0.
    amplitudes: np.ndarray
    key: np.uint64


@kernel
def _echo(
    echo: np.ndarray,
    key: np.uint64,
    first_pulse: int,
    swerling: int,
    dwell: int,
    phase: np.uint64,
    step: np.uint64,
) -> None:
    """Fill in an echo of unit mean power. Swerling 1 and 3 hold a value for a dwell; 2 and 4 for a pulse."""
    tap = new_tap()
    hold = dwell if swerling % 2 else 1
    power, turn = 1.0, 0.0
    for index in range(len(echo)):
        pulse = first_pulse + index
        if index == 0 or (swerling and pulse % hold == 0):
            seek(tap, key, 0, pulse // hold if swerling else 0, 0)
            turn = uniform(tap)
            if swerling > 2:
                power = -math.log(uniform(tap) * uniform(tap)) / 2
            elif swerling:
                power = -math.log(uniform(tap))
        angle = 2 * math.pi * (turn + phase * 2.0**-64)
        echo[index] = complex(math.sqrt(power) * math.cos(angle), math.sqrt(power) * math.sin(angle))
        phase += step


@kernel
def _add(out: np.ndarray, echo: np.ndarray, columns: np.ndarray, amplitudes: np.ndarray) -> None:
    for pulse in range(len(echo)):
        if 0 <= columns[pulse] < out.shape[2]:
            for channel in range(len(amplitudes)):
                out[pulse, channel, columns[pulse]] += echo[pulse] * amplitudes[channel]


class Targets:
    def __init__(self, model: ClutterModel, seed: int, cells: range) -> None:
        self._model, self._seed, self._cells = model, seed, cells
        self._track = lru_cache(maxsize=8192)(self._make_track)

    def compile(self) -> None:
        """Load the kernels now, so that a target added live does not hold up the stream."""
        zero, echo = np.uint64(0), np.empty(0, np.complex128)
        _echo(echo, key=zero, first_pulse=0, swerling=0, dwell=1, phase=zero, step=zero)
        _add(np.zeros((0, 1, 1), np.complex64), echo, columns=np.zeros(0, np.int64), amplitudes=np.ones(1))

    def add(self, out: np.ndarray, pulses: range, settings: LiveValues) -> None:
        """Add the echoes to `out`, (pulse, channel, cell)."""
        for _, _, present, echo, columns, amplitudes in self._echoes(pulses, settings):
            _add(out[present.start - pulses.start : present.stop - pulses.start], echo, columns, amplitudes)

    def truth(self, pulses: range, settings: LiveValues) -> Iterator[dict[str, Any]]:
        for index, target, present, echo, columns, amplitudes in self._echoes(pulses, settings):
            edges = [0, *(np.flatnonzero(np.diff(columns)) + 1).tolist(), len(columns)]
            for start, stop in pairwise(edges):
                if 0 <= columns[start] < len(self._cells):
                    stay = echo[start:stop]
                    yield {
                        "id": index,
                        "cell": self._cells[columns[start]],
                        "first_pulse": present.start + start,
                        "pulses": stop - start,
                        "doppler_hz": target.doppler_hz,
                        "scr_db": target.scr_db,
                        "swerling": target.swerling,
                        "power": float((stay.real**2 + stay.imag**2).mean() * amplitudes[0] ** 2),
                    }

    def _echoes(
        self, pulses: range, settings: LiveValues
    ) -> Iterator[tuple[int, Target, range, np.ndarray, np.ndarray, np.ndarray]]:
        for index, (target, doppler) in enumerate(settings.targets):
            track = self._track(index, target)
            present = range(max(pulses.start, track.pulses.start), min(pulses.stop, track.pulses.stop))
            if not present:
                continue
            age = np.arange(present.start - track.pulses.start, present.stop - track.pulses.start)
            columns = np.floor(age * track.cells_per_pulse + 0.5).astype(np.int64) + (
                target.cell - self._cells.start
            )
            if max(columns[0], columns[-1]) < 0 or min(columns[0], columns[-1]) >= len(self._cells):
                continue
            echo = np.empty(len(present), np.complex128)
            phase, step = np.uint64(doppler.phase(present.start)), np.uint64(doppler.step)
            _echo(echo, track.key, present.start, target.swerling, target.dwell_pulses, phase, step)
            yield index, target, present, echo, columns, track.amplitudes * settings.gain

    def _make_track(self, index: int, target: Target) -> _Track:
        model = self._model
        prf_hz = model.scenario.radar.prf_hz

        def first_pulse_from(seconds: float) -> int:
            # Times are typed in decimal: 0.1 s at 1000 Hz is pulse 100, whichever way the float rounds.
            return min(math.ceil(Fraction(str(seconds)) * Fraction(str(prf_hz))), _NEVER)

        stop = _NEVER if target.end_s is None else first_pulse_from(target.end_s)
        gains_db = np.array([model.gain_db(target.cell, channel) for channel in range(len(model.channels))])
        return _Track(
            range(first_pulse_from(target.start_s), stop),
            target.cells_per_s / prf_hz,
            10 ** ((gains_db + target.scr_db) / 20),
            stream_key(self._seed, Stream.TARGET, index),
        )
