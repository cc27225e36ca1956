"""What a turning beam does to each pulse's speckle, beyond what the model's lines and gains hold."""

from math import ceil

import numpy as np
from numpy.typing import ArrayLike

from cluttercast.model.beam import Beam

#: Tables that depend on the clutter-to-noise ratio take the wind's gain in steps of this.
STEP_DB = 0.5
#: Values that span less than this need no second point.
_ALIKE = 0.005
_FEWEST_LOOKS, _MOST_LOOKS = 36, 720


class Sweep:
    """Times are in pulses. For a beam that stares, every gain, shift and width is 0."""

    def __init__(self, beam: Beam) -> None:
        self.beam, self._geometry = beam, beam.geometry
        self.turns = bool(beam.geometry.turn_deg_s)
        #: The pulses in a turn, and in a beamwidth.
        self.period = 360 / beam.geometry.step_deg if self.turns else np.inf
        self.dwell = self.period * beam.geometry.beamwidth_deg / 360 if self.turns else np.inf
        #: The pulses that are averaged where one turn is compared with the next.
        self.look = (
            ceil(np.clip(self.dwell, self.period / _MOST_LOOKS, self.period / _FEWEST_LOOKS))
            if self.turns
            else 0
        )
        self.shifts = self.turns and bool(beam.doppler_hz)
        #: The most that the platform's motion adds to the lines' widths, in turns a pulse.
        self.widest = self.turns * beam.abeam_std_hz / beam.geometry.prf_hz

    def bearings(self, first_pulse: int, pulses: int) -> np.ndarray:
        return (self._geometry.azimuth_deg(first_pulse) + self._geometry.step_deg * np.arange(pulses)) % 360

    def gain_db(self, bearings: ArrayLike) -> np.ndarray:
        return self.turns * self.beam.gain_db(bearings)

    def gains(self, bearings: ArrayLike) -> np.ndarray:
        """Of the clutter's power."""
        return 10 ** (self.gain_db(bearings) / 10)

    def steps(self, bearings: np.ndarray) -> list[tuple[float, slice]]:
        """Runs of rows whose gains lie within one step, each with its mean gain in dB."""
        if not self.beam.swing_db:
            return [(0.0, slice(0, len(bearings)))]
        gains_db = self.gain_db(bearings)
        edges = [0, *np.flatnonzero(np.diff(np.round(gains_db / STEP_DB))) + 1, len(bearings)]
        return [(float(gains_db[rows].mean()), rows) for rows in map(slice, edges, edges[1:])]

    def shift_hz(self, bearings: ArrayLike) -> np.ndarray:
        return self.turns * self.beam.shift_hz(bearings)

    def widths(self, bearings: ArrayLike) -> np.ndarray:
        """In turns a pulse. They add in squares to those of the lines."""
        return self.turns * self.beam.motion_std_hz(bearings) / self._geometry.prf_hz

    def steadied(self, samples: np.ndarray, bearings: np.ndarray) -> np.ndarray:
        """Rows of samples less the shift, whose phase is its integral over the turn."""
        if not self.shifts:
            return samples
        turns = self.beam.shift_hz(bearings - 90) / np.radians(self._geometry.turn_deg_s)
        return np.asarray(samples * np.exp(-2j * np.pi * turns).astype(np.complex64)[:, None])


def narrowing(widths: ArrayLike, lags: ArrayLike) -> np.ndarray:
    """What added widths multiply the speckle's correlation by."""
    return np.exp(-2 * (np.pi * np.asarray(widths) * lags) ** 2)


def two_points(values: np.ndarray, weights: np.ndarray) -> list[tuple[np.ndarray, np.ndarray | float]]:
    """Two columns of values, with their weights, that have the first three moments of each row of `weights`.

    The phase correlation is nearly a cubic, and costly, so they stand for all the widths of a turn.
    """
    mean = (weights @ values)[:, None]
    if np.ptp(values) < _ALIKE:
        return [(mean, 1.0)]
    second, third = (np.sum(weights * (values - mean) ** n, 1, keepdims=True) for n in (2, 3))
    lean = third / (2 * second + 1e-18)
    apart = np.sqrt(second + lean**2 + 1e-18)
    return [(mean + lean + side * apart, (1 - side * lean / apart) / 2) for side in (-1, 1)]
