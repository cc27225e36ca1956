"""Smooth interpolation of a Gaussian process from its steps to the pulses.

A sum of Gaussians is Gaussian, so a law that is read off afterwards is exact if the variance is kept.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from cluttercast.model.clock import Clock
from cluttercast.model.distortion import Curve
from cluttercast.model.filters import Filter
from cluttercast.model.scores import Floats

#: The steps that a pulse weighs, of the local part and of the swell, and of the room that the swell leaves.
LOCAL_TAPS, SWELL_TAPS, ROOM_TAPS = 6, 12, 4
#: A table of weights has a row for each of so many parts of a step, and one more.
FRACTIONS = 512
#: By taps: the variance, in steps squared, of the Gaussian ACF for which the weights are the best.
_SMOOTHNESS = {LOCAL_TAPS: 3.5, SWELL_TAPS: 4.0, ROOM_TAPS: 100.0}


def weights_at(fractions: ArrayLike, taps: int) -> Floats:
    """For points that lie these fractions of the way between the middle two of so many steps."""
    steps, fractions = np.arange(taps, dtype=float) - (taps // 2 - 1), np.asarray(fractions, float)

    def acf(lags: Floats) -> Floats:
        return np.exp(-(lags**2) / (2 * _SMOOTHNESS[taps]))

    wanted = acf(steps[:, None] - fractions.ravel())
    weights = np.asarray(np.linalg.solve(acf(steps[:, None] - steps), wanted), float)
    return weights.T.reshape(*fractions.shape, taps)


def unit_weights(fractions: ArrayLike, stepped: Curve) -> Floats:
    """The local part's weights, scaled to keep the variance of steps that have this ACF."""
    weights, steps = weights_at(fractions, LOCAL_TAPS), np.arange(float(LOCAL_TAPS))
    variances = ((weights @ stepped(np.abs(steps[:, None] - steps))) * weights).sum(-1)
    return weights / np.sqrt(variances)[..., None]


def tabulated(weights: Callable[[Floats], Floats]) -> Floats:
    return weights(np.arange(FRACTIONS + 1) / FRACTIONS)


def far_spectrum(recursion: Filter, clock: Clock, table: Floats) -> float:
    """The local part's mean spectrum from a quarter to a half of the PRF, where the steps' images fall."""
    hop, poles = clock.pulses / clock.steps, np.eye(len(recursion.a))
    # Cycles a step, of the band and of those that the pulses fold onto it.
    cycles = hop * (np.linspace(0.25, 0.5, 128) + np.arange(-2, 3)[:, None]).ravel()
    entries = np.linalg.solve(
        np.exp(2j * np.pi * cycles)[:, None, None] * poles - recursion.a, recursion.b[None]
    )
    kernel = table[:-1, ::-1].T.ravel()
    gains = np.exp(-2j * np.pi * np.outer(cycles, np.arange(len(kernel)) / FRACTIONS)) @ kernel / FRACTIONS
    return float(hop * (np.abs((recursion.c @ entries).ravel() * gains) ** 2).sum() / 128)


def at_pulses(stepped: Curve, clock: Clock, lags: Floats) -> Floats:
    """The local part's correlation at these lags in pulses, (place between steps, lag)."""
    count = min(clock.pulses, 5)
    starts = np.arange(count)[:, None] / count
    whole, ends = np.divmod(starts + lags * (clock.steps / clock.pulses), 1)
    first, second = unit_weights(starts, stepped), unit_weights(ends, stepped)
    gaps = range(1 - LOCAL_TAPS, LOCAL_TAPS)
    pairs = first[..., :, None] * second[..., None, :]
    return np.sum([np.trace(pairs, gap, -2, -1) * stepped(np.abs(whole + gap)) for gap in gaps], axis=0)
