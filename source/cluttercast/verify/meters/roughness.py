"""Whether the texture is smooth: it rises as it falls, and no two neighbouring cells are exactly equal.

A texture that looks the same backwards has steps of no skew, whatever its law, and speckle and noise add
none. One that jumps and then decays has a large skew. Only some scenarios promise a smooth texture; for the
others the figures are given, and fail nothing.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from cluttercast.measure.lags import Pairs
from cluttercast.measure.spans import SpanMeans
from cluttercast.model.fitted import SMOOTH_VERSION
from cluttercast.verify.checks import NOT_CHECKED, TOO_FEW, Check, Curve, judged, unchecked
from cluttercast.verify.meters.batches import Batches, Piece, normal_score, spread
from cluttercast.verify.theory import Theory

SKEW, EQUAL = "texture skew", "equal cells"
#: Measured seas stay within this skew.
_MOST_SKEW = 0.5
#: A step is this share of the pulses that hold one independent texture.
_STEP = 1 / 16
#: Through IQ it is lengthened to hold so many speckles, up to the longest share.
_SPECKLES, _LONGEST_STEP = 8, 1 / 3
#: For a pass, the texture must make this share of the steps' variance.
_CLEAR = 0.4
_FAINTEST = 1e-12
_MOST_EQUAL, _FEWEST_PAIRS = 0.01, 100


class StepSkew:
    """The skew of the steps of log V, or of the log of mean |x|² over spans of pulses."""

    def __init__(self, theory: Theory, batches: Batches, *, speckled: bool) -> None:
        self._theory, self._batches = theory, batches
        span = _STEP * theory.texture_time
        if speckled:
            span = max(span, min(_SPECKLES * theory.speckle_time, _LONGEST_STEP * theory.texture_time))
        self._span = max(round(span), 1)
        self._means = SpanMeans(self._span, len(theory.cells)) if speckled else None
        self._pairs = Pairs([1])
        # The count of the steps, and the sums of their squares and cubes.
        self._sums = batches.zeros(3)

    def add(self, piece: Piece) -> None:
        if not piece.continues:
            self._pairs.forget()
            if self._means:
                self._means.forget()
        rows = self._means.add(piece.level) if self._means else piece.level[piece.every(self._span)]
        for _, later, earlier in self._pairs.advance(np.log(rows + _FAINTEST)):
            steps = later - earlier
            valid = ~np.isnan(steps)
            steps[~valid] = 0
            squares = steps * steps
            sums = valid.sum(0), squares.sum(0), np.einsum("ij,ij->j", squares, steps)
            self._sums[piece.segment] += self._batches.grouped(np.stack(sums, -1))

    def checks(self) -> list[Check]:
        theory, name = self._theory, SKEW + (" through IQ" if self._means else "")
        sizes, squares, cubes = self._sums.reshape(-1, 3).T
        if not squares.any():
            return [_if_promised(unchecked(name), theory)]
        variance = squares.sum() / sizes.sum()
        skew, error = cubes.sum() / sizes.sum() / variance**1.5, spread(cubes, sizes, theory.risk)
        if error is None:
            return [_if_promised(replace(unchecked(name), measured=float(skew)), theory)]
        margin = normal_score(theory.risk) * max(error / variance**1.5, np.sqrt(15 / sizes.sum()))
        by_speckle = 2 * special.polygamma(1, max(self._span / theory.speckle_time, 1)) if self._means else 0
        clear = by_speckle < (1 - _CLEAR) * variance
        check = judged(
            name,
            Curve.of(skew, low=-_MOST_SKEW - margin, high=_MOST_SKEW + margin),
            sharp=clear and margin < _MOST_SKEW,
            note=f"of the steps of log power over {self._span / theory.prf_hz:.3g} s",
            why=TOO_FEW if clear else "the texture's steps are too faint beside the speckle",
        )
        return [_if_promised(check, theory)]


class EqualCells:
    """Values at the floor of single precision are left out, since any spiky law has many."""

    def __init__(self, theory: Theory) -> None:
        self._theory, self._stride = theory, max(round(theory.texture_time / 4), 16)
        self._pairs = self._equal = 0

    def add(self, piece: Piece) -> None:
        rows = piece.level[piece.every(self._stride)]
        above = rows[:, 1:] > _FAINTEST
        self._pairs += int(np.count_nonzero(above))
        self._equal += int(np.count_nonzero(above & (rows[:, 1:] == rows[:, :-1])))

    def checks(self) -> list[Check]:
        theory = self._theory
        if not self._pairs:
            return [_if_promised(unchecked(EQUAL), theory)]
        # The values of a very faint texture may round to the same number.
        by_chance = np.finfo(np.float32).eps * np.sqrt(theory.range_span / min(theory.variance, 1))
        curve = Curve.of(self._equal / self._pairs, high=_MOST_EQUAL + by_chance + 1 / self._pairs)
        sharp = self._pairs >= _FEWEST_PAIRS and by_chance < _MOST_EQUAL
        return [_if_promised(judged(EQUAL, curve, sharp=sharp, note="share of neighbouring pairs"), theory)]


def _if_promised(check: Check, theory: Theory) -> Check:
    """The check as it is, or only its figure where the scenario does not promise a smooth texture."""
    scenario, model = theory.scenario, theory.model
    if scenario.version < SMOOTH_VERSION:
        why = "version 1 does not promise a smooth texture"
    elif scenario.texture.method not in ("auto", "zmnl"):
        why = f"method {scenario.texture.method} does not promise a smooth texture"
    elif model.textures[model.channels[theory.channel].texture].rough:
        why = "the fit states that this texture is rough"
    else:
        return check
    return Check(check.name, NOT_CHECKED, measured=check.measured, note=why, excused=True)
