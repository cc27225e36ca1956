"""Tells time from range: speckle keeps its phase from pulse to pulse, but not from cell to cell."""

import math
from typing import NamedTuple

import numpy as np

from cluttercast.recording.arrays import Array, middle

FOLDED_TIME = (
    "it looks like one cell's series, and the scenario has {cells} cells; set radar.range_cells = 1, "
    "or give --cells-per-pulse {cells} if it does run through the cells of each pulse"
)
_PROBE = 1 << 15
_FEWEST = 256
_SHORTEST_AXIS = 8


def _phases(array: Array) -> np.ndarray:
    """Some samples, without their offset and of unit size, so that no spike or strong cell decides."""
    values = middle(array, _PROBE).astype(np.complex128)
    values[~np.isfinite(values)] = 0
    values[values != 0] -= values.mean()
    return values / np.maximum(abs(values), 1e-300)


def _correlation(phases: np.ndarray, axis: int, lag: int) -> complex:
    along = np.moveaxis(phases, axis, 0)
    products = along[lag:] * along[:-lag].conj()
    return complex(products.sum() / max(np.count_nonzero(products), _FEWEST))


class _Along(NamedTuple):
    near: float  # the correlation of neighbours
    lasts: bool  # further than a range cell's oversampling reaches
    turns: bool  # as a Doppler shift makes it


def _along(phases: np.ndarray, axis: int) -> _Along:
    near = _correlation(phases, axis, lag=1)
    return _Along(
        near=abs(near),
        lasts=abs(_correlation(phases, axis, lag=4)) > 0.15,
        turns=abs(near) > 0.2 and (near.real < 0 or abs(near.imag) > 0.08),
    )


class TimeAxis(NamedTuple):
    axis: int
    is_sure: bool


def time_axis(array: Array) -> TimeAxis | None:
    """The axis along which the samples hang together clearly best, if there is one."""
    axes = [axis for axis, length in enumerate(array.shape) if length >= _SHORTEST_AXIS]
    if len(axes) < 2 or not array.is_complex or math.prod(array.shape) < 4 * _FEWEST:
        return None
    phases = _phases(array)
    found = {axis: _along(phases, axis) for axis in axes if phases.shape[axis] > 4}
    if len(found) < 2:
        return None
    axis, rival = sorted(found, key=lambda axis: -found[axis].near)[:2]
    best, other = found[axis], found[rival]
    if other.turns and not best.turns:
        return TimeAxis(rival, is_sure=False)
    if best.near - other.near < 0.15:
        return TimeAxis(axis, is_sure=False) if best.turns and not other.turns else None
    return TimeAxis(axis, is_sure=(best.turns and not other.turns) or (best.lasts and other.near < 0.2))


class _Likeness(NamedTuple):
    """Correlations in a run of samples that was cut into pulses."""

    across: float = 0  # of neighbours within a pulse
    seam: float = 0  # of neighbours on either side of a cut
    down: float = 0  # of samples a pulse apart


def _likeness(pulses: Array) -> _Likeness:
    width = math.prod(pulses.shape[1:])
    box = (slice(0, min(pulses.shape[0], max(16, _PROBE // width))), *(slice(0, n) for n in pulses.shape[1:]))
    if box[0].stop < 2 or width > 8 * _PROBE:
        return _Likeness()
    values = pulses.read(box).reshape(-1, width).astype(np.complex128)
    values[~np.isfinite(values)] = 0
    values /= np.maximum(abs(values), 1e-300)
    return _Likeness(
        across=abs(_correlation(values, axis=1, lag=1)),
        seam=float(abs(np.mean(values[1:, 0] * values[:-1, -1].conj()))),
        down=abs(_correlation(values, axis=0, lag=1)),
    )


def is_one_series(pulses: Array) -> bool:
    """Whether a run of samples that was cut into pulses goes on smoothly through each cut."""
    across, seam, down = _likeness(pulses)
    return across > 0.3 and seam > 0.7 * across and 1 - down > 1.25 * (1 - across) + 0.01


def is_interleaved(pulses: Array) -> bool:
    """Whether, in such a run, samples a pulse apart are clearly more alike than neighbours."""
    across, _, down = _likeness(pulses)
    return down > across + 0.25
