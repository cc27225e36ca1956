"""What a scenario asks of one channel's speckle: its Doppler lines, and the states that their shares take.

Given V and the shares s, the speckle is Gaussian, with the correlation Σ √(sₖ s′ₖ) ρₖ between two pulses. So
a mean of the samples is a mean, over states of V and s, of what Gaussian samples give. Steady shares have a
state for each node of the texture's law. Shares that vary have `POINTS` evenly spread ones.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from cluttercast.measure.spectra import aliased
from cluttercast.model import ClutterModel
from cluttercast.model.shares import even_normals

POINTS = 8192
#: The texture's scores are spread this much wider than a unit Gaussian, to reach the spikes.
_WIDENING = 1.6
#: Over many lags, the shares are moved only for so many lags in an octave, and fewer states are taken.
_RUNGS, _WORK = 4, 1 << 21


class Lines:
    """Times are in pulses, and frequencies in turns a pulse. Arrays by state may have one row for all."""

    def __init__(
        self, model: ClutterModel, channel: int, *, nodes: np.ndarray, weights: np.ndarray, textured: bool
    ) -> None:
        """`nodes` and `weights` are the law's. Unless `textured`, V moves the shares but not the power."""
        prf_hz, self._law = model.scenario.radar.prf_hz, model.law(channel)
        self.shares = model.channels[channel].shares
        self.powers = np.array([line.power for line in model.lines])
        self.widths = np.array([line.std_hz for line in model.lines]) / prf_hz
        centres = np.array([line.offset_hz for line in model.lines]) / prf_hz
        strongest = centres[self.powers.argmax()]
        lean = np.angle(self.powers @ np.exp(2j * np.pi * (centres - strongest))) / (2 * np.pi)
        #: The mean frequency, counted from speckle.doppler_hz. Offsets and phases count from it in turn.
        self.centre = float(strongest + lean)
        self.offsets = aliased(centres - self.centre, 1.0)
        self.several = len(centres) > 1
        self.vary = self.several and not self.shares.steady
        self.follow_texture = self.vary and bool(np.ptp(self.shares.curves, axis=1).any())
        #: Of each series that moves the shares. Series 0 is common, and n is the nth line's own.
        self.times = {n: max(s * prf_hz, 1.0) for n, s in model.wander_times_s.items()}

        self._textures, self.weights = nodes, weights
        if self.vary:
            normals = even_normals(POINTS)
            self._series = normals[:, 1 : 2 + len(centres)]
            self._textures = self.texture_at(_WIDENING * normals[:, 0])
            self.weights = special.softmax((1 - _WIDENING**2) * normals[:, 0] ** 2 / 2)
        #: The clutter's local power in each state.
        self.nodes = self._textures if textured else np.ones(len(self._textures))

    def texture_at(self, scores: np.ndarray) -> np.ndarray:
        return np.clip(np.asarray(self._law.at_score(scores), float) / self._law.unit, 1e-300, 1e100)

    @cached_property
    def partners(self) -> np.ndarray:
        """For each state, another that stands for an independent one. A pair has both their weights."""
        return np.random.default_rng(0).permutation(len(self.weights))

    @property
    def pair_weights(self) -> np.ndarray:
        weights = self.weights * self.weights[self.partners]
        return weights / weights.sum()

    def acfs(self, lags: ArrayLike, widths: np.ndarray | None = None) -> np.ndarray:
        """(..., line): each line's own correlation."""
        lags, widths = np.asarray(lags)[..., None], self.widths if widths is None else widths
        return np.exp(-2 * (np.pi * widths * lags) ** 2 + 2j * np.pi * self.offsets * lags)

    def overlaps(self, lag: float = 0, *, renewed_in: "Lines | None" = None) -> np.ndarray:
        """(state, line): √(s s′) for shares `lag` apart, or at lag 0 the shares themselves.

        The texture holds. With `renewed_in`, s′ is that channel's, at the texture of the state's partner.
        """
        if not self.vary:
            return self.powers[None]
        if renewed_in and not renewed_in.vary:
            return np.sqrt(self.overlaps() * renewed_in.powers)
        times = np.array([self.times.get(series, np.inf) for series in range(self._series.shape[1])])
        kept = np.exp(-((lag / times) ** 2))
        # The two lie either side of the state, so that the scatter of the move cancels to first order.
        middle, move = self._series * np.sqrt((1 + kept) / 2), self._series[self.partners]
        move = move * np.sqrt((1 - kept) / 2)
        first, second = middle - move, middle + move
        other = renewed_in or self
        textures = other._textures[self.partners] if renewed_in else self._textures
        return np.sqrt(
            self.shares.at(self._textures, first[:, 0], first[:, 1:])
            * other.shares.at(textures, second[:, 0], second[:, 1:])
        )

    def mean_over(
        self, lags: np.ndarray, of_size: Callable[[np.ndarray], np.ndarray], *, exponent: int, renewed: bool
    ) -> np.ndarray:
        """At each lag, the mean of a function of the correlation's size, weighted by (V V′)^exponent."""
        if not self.vary:
            return of_size(np.minimum(np.abs(self.acfs(lags) @ self.powers), 1))
        if renewed:
            weights = self.pair_weights * (self.nodes * self.nodes[self.partners]) ** exponent
        else:
            weights = self.weights * self.nodes ** (2 * exponent)
        distinct, places = np.unique(np.abs(lags), return_inverse=True)
        rungs = np.round(_RUNGS * np.log2(np.maximum(distinct, 1e-3))) if self.times else 0 * distinct
        means = np.zeros(len(distinct))
        for rung in np.unique(rungs):
            at = rungs == rung
            some = slice(max(_WORK // at.sum(), 256))
            overlaps = self.overlaps(2 ** (rung / _RUNGS), renewed_in=self if renewed else None)[some]
            sizes = np.minimum(np.abs(overlaps @ self.acfs(distinct[at]).T), 1)
            means[at] = weights[some] @ of_size(sizes) / weights[some].sum()
        return means[places]

    def mean_acf(self, lags: ArrayLike, coupling: float = 0.0) -> np.ndarray:
        """Of the clutter, about speckle.doppler_hz, were the texture and the shares to hold."""
        lags, power = np.asarray(lags), self.weights * self.nodes
        shares = (power / power.sum())[:, None] * self.overlaps()
        if coupling:
            by_line = np.exp(2j * np.pi * coupling * np.multiply.outer(lags, self.nodes - 1)) @ shares
        else:
            by_line = shares.sum(0)
        return (by_line * self.acfs(lags)).sum(-1) * np.exp(2j * np.pi * self.centre * lags)
