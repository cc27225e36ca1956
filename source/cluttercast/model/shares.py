"""How several Doppler lines share the clutter's power from moment to moment.

Line k has the weight exp(offsetₖ + curveₖ(log V) + spreadₖ·rₖ + togetherₖ·r₀), where V is the texture and the
r are independent, smooth series of unit Gaussians. Its share is its weight over the sum of all. The shares
add up to 1, so given them the speckle has unit power, and the law of the amplitude is untouched.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from cluttercast.model.clock import Clock
from cluttercast.model.laws import Law
from cluttercast.model.scores import CEILING, FLOOR, NODES, WEIGHTS, Floats
from cluttercast.model.speckle import Line
from cluttercast.scenario.fields import MAX_COMPONENTS
from cluttercast.scenario.speckle import TEXTURE_SCORES, Component

#: Natural logarithm of a power, for each decibel.
PER_DB = math.log(10) / 10
#: A series r is a cubic B-spline through white steps. Its ACF is close to Gaussian, and 1/e after so many.
_STEPS_TO_FADE = 1.18
#: Along range a series is filtered until the response has fallen by e to this.
_RANGE_E_FOLDS = 5

_POINTS = 4096
_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53, 59, 61)
#: Points are spread this much wider than a unit Gaussian, where rare values carry a weak line's mean.
_WIDENING = 1.6
_MARGINS = np.linspace(-250, 250, 2501)
_ROUNDS, _SETTLED = 200, 1e-4


@dataclass(frozen=True)
class Shares:
    """Of one channel. Weights are natural logarithms of power, and V is over its mean."""

    #: log V at `TEXTURE_SCORES`. A curve is straight between these, and level beyond them.
    knots: Floats
    #: (line, knot)
    curves: Floats
    spreads: Floats
    together: Floats
    offsets: Floats

    @property
    def steady(self) -> bool:
        return not (np.ptp(self.curves, axis=1).any() or self.spreads.any() or self.together.any())

    def ramps(self, texture: ArrayLike) -> Floats:
        """(..., knot - 1): how far each value of V has come, from 0 to 1, between one knot and the next."""
        logs = np.log(np.clip(texture, FLOOR, CEILING))[..., None]
        return np.clip((logs - self.knots[:-1]) / np.diff(self.knots), 0, 1)

    def log_weights(self, texture: ArrayLike, common: ArrayLike, own: ArrayLike) -> Floats:
        """(..., line), from V and r₀ of shape (...) and the lines' own r of shape (..., line)."""
        by_texture = self.curves[:, 0] + self.ramps(texture) @ np.diff(self.curves).T
        return (
            self.offsets
            + by_texture
            + np.multiply.outer(common, self.together)
            + np.multiply(self.spreads, own)
        )

    def at(self, texture: ArrayLike, common: ArrayLike, own: ArrayLike) -> Floats:
        return special.softmax(self.log_weights(texture, common, own), axis=-1)


@cache
def even_normals(count: int) -> Floats:
    """(count, 2 + MAX_COMPONENTS) unit Gaussians from a Kronecker sequence: even, and the same for ever."""
    steps = np.sqrt(_PRIMES[: 2 + MAX_COMPONENTS])
    ranks = (np.arange(1, count + 1)[:, None] * steps % 1).argsort(0).argsort(0)
    return special.ndtri((ranks + 0.5) / count)


def texture_knots(law: Law) -> Floats:
    """They rise strictly, even where the law is constant or lies below single precision."""
    knots = np.log(np.clip(law.at_score(TEXTURE_SCORES) / law.unit, FLOOR, CEILING))
    return knots + 1e-4 * np.arange(len(knots))


class MeanShares:
    """Each line's share of the mean power, E[V·s] / E[V], as the offsets vary. Without a mean, E[s]."""

    def __init__(self, shares: Shares, law: Law) -> None:
        normals = even_normals(_POINTS)
        wide = _WIDENING * normals[:, :2]
        self._weights = special.softmax(((normals[:, :2] ** 2 - wide**2) / 2).sum(1))
        # The power lies at higher scores than the time does. So scores are drawn from the power's own law.
        power = WEIGHTS * law.nodes if math.isfinite(law.mean) else WEIGHTS
        texture = np.interp(special.ndtr(wide[:, 0]), (np.cumsum(power) - power / 2) / power.sum(), law.nodes)
        lines = len(shares.offsets)
        self._without_own = replace(shares, offsets=np.zeros(lines)).log_weights(texture, wide[:, 1], own=0.0)
        self._own = shares.spreads * normals[:, 2 : 2 + lines]
        # Over its own r a line's share has a mean that depends only on its margin over the other lines.
        scores, weights = NODES[::16], WEIGHTS[::16] / WEIGHTS[::16].sum()
        self._log_means = [
            np.log(special.expit(_MARGINS[:, None] + spread * scores) @ weights) for spread in shares.spreads
        ]

    def __call__(self, offsets: Floats) -> tuple[Floats, Floats]:
        """The logarithms of the mean shares, and the slope of each in its own offset."""
        logs = self._without_own + offsets
        top = (logs + self._own).max(1, keepdims=True)
        weights = np.exp(logs + self._own - top)
        others = np.log(np.maximum(weights @ (1 - np.eye(len(offsets))), 1e-100)) + top
        means, raised = (
            np.array(
                [
                    self._weights @ np.exp(np.interp(margins + lift, _MARGINS, table))
                    for margins, table in zip((logs - others).T, self._log_means, strict=True)
                ]
            )
            for lift in (0.0, 0.5)
        )
        return np.log(means / means.sum()), np.log(raised / means) / 0.5


def unbalanced_shares(components: Sequence[Component], law: Law) -> Shares:
    """With offsets of zero."""
    curves = PER_DB * np.array([component.texture_gains_db for component in components])
    return Shares(
        knots=texture_knots(law),
        curves=curves if law.variance else np.zeros_like(curves),
        spreads=PER_DB * np.array([component.spread_db for component in components]),
        together=PER_DB * np.array([component.together_db for component in components]),
        offsets=np.zeros(len(components)),
    )


def fit_shares(lines: Sequence[Line], components: Sequence[Component] | None, law: Law) -> Shares:
    """The offsets that give each line its share of the mean power. Without components, shares are steady."""
    wanted = np.log([line.power for line in lines])
    shares = replace(unbalanced_shares(components or [Component()] * len(lines), law), offsets=wanted)
    if shares.steady or len(lines) == 1:
        return shares
    mean_shares, offsets = MeanShares(shares, law), wanted
    for _ in range(_ROUNDS):
        found, slopes = mean_shares(offsets)
        if np.abs(wanted - found).max() < _SETTLED:
            break
        # Half of Newton's move for each alone, since the lines that it takes its power from move too.
        offsets = offsets + np.clip((wanted - found) / np.maximum(slopes, 0.02) / 2, -3, 3)
    return replace(shares, offsets=offsets - offsets.max())


def wander_clock(decorrelation_s: float, prf_hz: float) -> Clock:
    """The steps of a series r. It takes one a pulse at most."""
    return Clock.at_rate(min(_STEPS_TO_FADE / decorrelation_s, prf_hz), prf_hz)


def wander_range_taps(length_cells: float) -> Floats:
    """Along range a series r has the texture's correlation length."""
    if not length_cells:
        return np.ones(1)
    taps = np.exp(-np.arange(math.ceil(_RANGE_E_FOLDS * length_cells) + 1) / length_cells)
    return taps / np.linalg.norm(taps)
