"""What an excerpt of (segments, pulses) shows of how it was recorded: rounding, dropouts and clipping."""

import numpy as np

from cluttercast.errors import InputError
from cluttercast.measure.power import intensity

_CHECKED_SAMPLES = 1 << 18
_DROPOUT_PULSES = 16


def check_quadrature(name: str, excerpt: np.ndarray) -> None:
    """One huge sample or one cell's offset also lies on a line, so neither may outweigh the rest."""
    valid = np.isfinite(excerpt)
    rows = np.flatnonzero(valid.any(1))[:: 1 + excerpt.size // _CHECKED_SAMPLES]
    excerpt, valid = excerpt[rows], valid[rows]
    values = excerpt[valid]
    some = np.where(valid, excerpt, values[0])[:, :: max(1, excerpt.shape[1] // 128)]
    varying = (excerpt - (np.median(some.real, 1) + 1j * np.median(some.imag, 1))[:, None])[valid]
    size = np.abs(varying)
    varying /= np.maximum(size, np.quantile(size[::7], 0.7) or size.max() or 1)
    if abs(np.sum(varying**2)) > 0.995 * intensity(varying).sum():
        raise InputError(f"{name} is real-valued: one of I and Q is constant or a multiple of the other")
    half_turn = np.abs(values.imag).max()
    is_phase = min(abs(half_turn / turn - 1) for turn in (np.pi, 2 * np.pi, 180, 360)) < 0.002
    if is_phase and values.real.min() >= 0 and values.imag.std() > 0.27 * half_turn:
        raise InputError(f"{name} seems to hold amplitude and phase; convert them to I and Q")


def rounding_quantum(excerpt: np.ndarray) -> float:
    """The commonest gap between the values of I, if they repeat enough to be on a grid."""
    values = excerpt.real[np.isfinite(excerpt)]
    values = values[:: -(-len(values) // _CHECKED_SAMPLES)]
    distinct = np.unique(values)
    return float(np.median(np.diff(distinct))) if 1 < len(distinct) < len(values) / 16 else 0.0


def has_dropouts(excerpt: np.ndarray, quantum: float) -> bool:
    """Rounding also makes zeros, but they come singly and are about as common as each value beside zero.

    Where it makes runs of them, the samples next to the runs are only a quantum or so away.
    """
    zero = excerpt == 0
    if not zero.any():
        return False
    after = intensity(excerpt[:, 1:][zero[:, :-1] & ~zero[:, 1:]])
    before = intensity(excerpt[:, :-1][~zero[:, :-1] & zero[:, 1:]])
    beside = np.nan_to_num(np.concatenate([after, before]))
    power = intensity(excerpt)
    one_quantum = np.count_nonzero(~zero & (power < 1.5 * quantum**2))
    by_rounding = one_quantum + 8 if quantum else 0
    blanked = by_rounding < zero.sum() < zero.size / 8
    if not blanked and 2 * zero.sum() < _DROPOUT_PULSES * len(beside):
        return False
    floor = max(4 * quantum**2, 1e-6 * np.nanquantile(power[:, ::7], 0.99))
    return not len(beside) or bool(np.median(beside) > floor)


def clipped_share(excerpt: np.ndarray, quantum: float) -> float:
    """The share of samples with I or Q at a rail: an extreme value that occurs over and over."""
    values = excerpt[np.isfinite(excerpt)]
    clipped = np.zeros(len(values), bool)
    for part in (values.real, -values.real, values.imag, -values.imag):
        at_rail = part == part.max()
        just_below = np.count_nonzero(part >= part.max() - 1.5 * quantum) - at_rail.sum()
        if at_rail.sum() >= max(8, 2 * just_below):
            clipped |= at_rail
    return float(clipped.mean())
