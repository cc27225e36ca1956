"""The law of the texture itself, where it is at hand."""

import numpy as np
from scipy import special

from cluttercast.verify.checks import Check, Curve, judged, unchecked
from cluttercast.verify.meters.batches import Batches, Piece
from cluttercast.verify.meters.intensity_law import FEWEST_EVENTS, SHARP_CDF, allowance
from cluttercast.verify.theory import Theory

LAW = "texture law"
_SCORES = np.arange(-3, 6.1, 0.25)
_ROUNDING = 1e-6


class TextureLaw:
    def __init__(self, theory: Theory, batches: Batches) -> None:
        self._theory, self._batches = theory, batches
        if theory.steady:
            self._levels, self._shares = 1 + _ROUNDING * np.array([-1, 1]), np.array([1.0, 0.0])
        else:
            values = np.asarray(theory.law.at_score(_SCORES), float)
            held = (values > 1e-30) & (values < 1e30) & (np.diff(values, prepend=0) > 0)
            self._levels, self._shares = values[held] / theory.unit, special.ndtr(-_SCORES[held])
        # Odd, so that it does not land on the texture's steps alone and miss what lies between.
        self._stride = int(theory.texture_time / 32) | 1
        self._counts = batches.zeros(len(self._levels) + 2)
        self._pulses = 0

    def add(self, piece: Piece) -> None:
        level = piece.level[piece.every(self._stride)]
        # NaN sorts after infinity, into a last bin of its own.
        bins = np.searchsorted(np.append(self._levels, np.inf), level)
        self._counts[piece.segment] += self._batches.tally(bins, len(self._levels) + 2)
        self._pulses += len(piece.level)

    def checks(self) -> list[Check]:
        theory = self._theory
        counts = self._counts.reshape(-1, len(self._levels) + 2)[:, :-1]
        above = counts[:, ::-1].cumsum(1)[:, ::-1]
        sizes, above = above[:, 0], above[:, 1:]
        if not sizes.any():
            return [unchecked(LAW)]
        if theory.steady:
            share = (above[:, 0].sum() - above[:, 1].sum()) / sizes.sum()
            return [
                judged(
                    LAW,
                    Curve.of(share, expected=1, low=1, high=1),
                    sharp=True,
                    note="share equal to the constant",
                )
            ]
        textures = theory.counts(self._pulses, len(theory.cells))[0]
        points = np.minimum(self._shares, 1 - self._shares) * textures >= FEWEST_EVENTS
        if not points.any():
            return [unchecked(LAW)]
        shares = self._shares[points]
        measured, expected, low, high = self._batches.share_limits(
            above[:, points],
            sizes=sizes,
            means=np.tile(shares, (len(sizes), 1)),
            variance=shares * (1 - shares) / textures,
            risk=theory.risk / len(shares),
        )
        slack = allowance(expected, theory)
        values = self._levels[points] * theory.unit
        curve = Curve.of(
            measured,
            x=values,
            expected=expected,
            low=np.maximum(low - slack, 0),
            high=np.minimum(high + slack, 1),
        )
        note = f"share above V = {{x:.3g}}; judged down to {shares[-1]:.1e}"
        return [judged(LAW, curve, sharp=(high - low).max() < 2 * SHARP_CDF, note=note)]
