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
from cluttercast.synthesis.kernels.echoes import add_echo, fill_echo
from cluttercast.synthesis.streams import Stream, stream_key

_NEVER = 1 << 63


class _Track(NamedTuple):
    """What does not change about a target while it stays in the list."""

    pulses: range
    cells_per_pulse: float
    #: Its amplitude in each channel at a clutter.power_db of 0.
    amplitudes: np.ndarray
    key: np.uint64


class _Echo(NamedTuple):
    """One target over the pulses in which it is present."""

    number: int
    target: Target
    pulses: range
    #: At unit mean power.
    samples: np.ndarray
    #: Its cell at each pulse, counted from the source's first.
    columns: np.ndarray
    amplitudes: np.ndarray


class TargetStage:
    only_adds = True

    def __init__(self, model: ClutterModel, seed: int, cells: range) -> None:
        self._model, self._seed, self._cells = model, seed, cells
        self._track = lru_cache(maxsize=8192)(self._make_track)

    def prepare(self) -> None:
        zero, echo = np.uint64(0), np.empty(0, np.complex128)
        fill_echo(echo, key=zero, first_pulse=0, swerling=0, dwell=1, phase=zero, increment=zero)
        add_echo(
            np.zeros((0, 1, 1), np.complex64), echo, columns=np.zeros(0, np.int64), amplitudes=np.ones(1)
        )

    def apply(self, block: np.ndarray, pulses: range, live: LiveValues) -> None:
        for echo in self._echoes(pulses, live):
            rows = block[echo.pulses.start - pulses.start : echo.pulses.stop - pulses.start]
            add_echo(rows, echo.samples, echo.columns, echo.amplitudes)

    def truth(self, pulses: range, live: LiveValues) -> Iterator[dict[str, Any]]:
        for echo in self._echoes(pulses, live):
            edges = [0, *(np.flatnonzero(np.diff(echo.columns)) + 1).tolist(), len(echo.columns)]
            for start, stop in pairwise(edges):
                if 0 <= echo.columns[start] < len(self._cells):
                    stay = echo.samples[start:stop]
                    yield {
                        "id": echo.number,
                        "cell": self._cells[echo.columns[start]],
                        "first_pulse": echo.pulses.start + start,
                        "pulses": stop - start,
                        "doppler_hz": echo.target.doppler_hz,
                        "scr_db": echo.target.scr_db,
                        "swerling": echo.target.swerling,
                        "power": float((stay.real**2 + stay.imag**2).mean() * echo.amplitudes[0] ** 2),
                    }

    def _echoes(self, pulses: range, live: LiveValues) -> Iterator[_Echo]:
        for number, (target, doppler) in enumerate(live.targets):
            track = self._track(number, target)
            present = range(max(pulses.start, track.pulses.start), min(pulses.stop, track.pulses.stop))
            if not present:
                continue
            age = np.arange(present.start - track.pulses.start, present.stop - track.pulses.start)
            moved = np.floor(age * track.cells_per_pulse + 0.5).astype(np.int64)
            columns = moved + (target.cell - self._cells.start)
            if max(columns[0], columns[-1]) < 0 or min(columns[0], columns[-1]) >= len(self._cells):
                continue
            samples = np.empty(len(present), np.complex128)
            fill_echo(
                samples,
                track.key,
                first_pulse=present.start,
                swerling=target.swerling,
                dwell=target.dwell_pulses,
                phase=np.uint64(doppler.phase(present.start)),
                increment=np.uint64(doppler.increment),
            )
            yield _Echo(number, target, present, samples, columns, amplitudes=track.amplitudes * live.gain)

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
