"""Whether two channels have one texture or independent ones, as the scenario says.

With e = exp(−|x|²), the mean of (e₁ − e₂)² is smaller when the texture is shared. It is bounded, and it
follows from the laws alone: given the local powers P₁ and P₂ and the local covariance C of the two channels,
E[e₁ e₂] = 1 / ((1 + P₁)(1 + P₂) − |C|²).
"""

from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy import special

from cluttercast.model.timeline import LiveValues
from cluttercast.model.tolerances import CDF_TOLERANCE
from cluttercast.verify.checks import Check, Curve, judged, unchecked
from cluttercast.verify.meters.batches import Piece, bounded_margin
from cluttercast.verify.sweep import STEP_DB
from cluttercast.verify.theory import NODE_SCORES, Theory

SHARING = "texture between channels"
_STRIDE = 5


class TextureTies:
    def __init__(self, theories: list[Theory]) -> None:
        self._theories = theories
        varying = [number for number, theory in enumerate(theories) if not theory.steady]
        self._pairs = list(combinations(varying, 2))
        self._coupled = bool(theories[0].scenario.texture.acf.matrices)
        # For each pair: the count, the sum of (e₁ − e₂)² and of its square, and the sums that a shared
        # and an independent texture would give.
        self._sums = np.zeros((len(self._pairs), 5))
        self._setting: LiveValues | None = None
        self._pulses = 0
        #: For each pair, at each step of the wind's gain.
        self._expected: dict[float, list[np.ndarray]] = {}

    def add(self, pieces: list[Piece]) -> None:
        if self._coupled or not self._pairs:
            return
        if pieces[0].setting != self._setting:
            self._setting = pieces[0].setting
            self._expected.clear()
        self._pulses += len(pieces[0].level)
        setting, rows = pieces[0].setting, pieces[0].every(_STRIDE)
        if not len(bearings := pieces[0].bearings[rows]):
            return
        for gain_db, run in self._theories[0].sweep.steps(bearings):
            step_db = 0.0 if setting.cnr_db is None else round(gain_db / STEP_DB) * STEP_DB
            if step_db not in self._expected:
                louder = (
                    replace(setting, cnr_db=setting.cnr_db + step_db)
                    if setting.cnr_db is not None
                    else setting
                )
                self._expected[step_db] = [self._by_cell(pair, louder) for pair in self._pairs]
            self._count([np.exp(-piece.level[rows][run]) for piece in pieces], self._expected[step_db])

    def _count(self, bounded: list[np.ndarray], by_pair: list[np.ndarray]) -> None:
        for sums, (one, other), expected in zip(self._sums, self._pairs, by_pair, strict=True):
            gaps = np.square(bounded[one] - bounded[other], dtype=float)
            counts = np.count_nonzero(~np.isnan(gaps), 0)
            shared, independent = counts @ expected
            sums += counts.sum(), np.nansum(gaps), np.nansum(gaps**2), shared, independent

    def _by_cell(self, pair: tuple[int, int], setting: LiveValues) -> np.ndarray:
        """The expected means in each cell, with a shared texture and with independent ones."""
        theories = [self._theories[channel] for channel in pair]
        powers = [theory.powers(setting) for theory in theories]
        fractions = np.transpose([np.round(clutter / (clutter + noise), 3) for clutter, noise in powers])
        # Textures of their own still lie on one swell.
        swells = [own.seascape.swell_by_cell if own.seascape else 0 * fractions[:, 0] for own in theories]
        alike = np.round(np.sqrt(swells[0] * swells[1]), 2)
        distinct, rows = np.unique(np.column_stack([fractions, alike]), axis=0, return_inverse=True)
        tie = abs(theories[0].model.speckle_correlation[pair]) ** 2
        weights = theories[0].weights[::8] / theories[0].weights[::8].sum()
        textures = theories[0].nodes[::8, None], theories[1].nodes[::8]
        means = np.zeros((len(distinct), 2))
        for row, shares in zip(means, distinct, strict=True):
            gaps = _gaps(textures, shares, tie)
            row[:] = weights @ gaps.diagonal(), np.sum(gaps * _joint(weights, shares[2]))
        one, other = (theory.lines for theory in theories)
        if tie and one.follow_texture:
            # Shares that follow two textures differ, which loosens the tie between the speckles.
            textures = one.nodes, other.nodes[one.partners]
            loosened = tie * one.overlaps(renewed_in=other).sum(1) ** 2
            for row, shares in zip(means, distinct, strict=True):
                row[1] += one.pair_weights @ (
                    _gaps(textures, shares, loosened) - _gaps(textures, shares, tie)
                )
        return means[rows.ravel()]

    def checks(self) -> list[Check]:
        if not self._pairs:
            return []
        if self._coupled:
            return [unchecked(SHARING, "a vector AR couples the textures")]
        first = self._theories[0]
        if first.scenario.swell and first.lines.follow_texture and first.scenario.speckle.correlation:
            return [unchecked(SHARING, "the swell ties the shares of correlated channels together")]
        if not self._sums[:, 0].all():
            return [unchecked(SHARING)]
        channels, points, notes, sharp = self._theories[0].model.channels, [], [], True
        for (one, other), (count, *sums) in zip(self._pairs, self._sums, strict=True):
            measured, square, shared, independent = np.array(sums) / count
            theory = max(self._theories[one], self._theories[other], key=lambda own: own.stretch)
            textures, speckles = theory.counts(self._pulses, count * _STRIDE / self._pulses)
            # The texture's part of the variance is at most that of a mean gap that is never above 1/3.
            slow = max(shared, independent) * (1 / 3 - min(shared, independent)) * theory.stretch / textures
            variance = slow + max(square - measured**2, shared / 4) / min(speckles, count)
            effective = min(textures, speckles, count)
            margin = bounded_margin(variance * effective, effective, theory.risk / len(self._pairs))
            margin += CDF_TOLERANCE
            if scape := theory.seascape:
                margin += abs(independent - shared) * scape.doubt(self._pulses)
            same = channels[one].texture == channels[other].texture
            expected = shared if same else independent
            points.append(
                Curve.of(measured, expected=expected, low=expected - margin, high=expected + margin)
            )
            notes.append(f"channels {one} and {other} should have {'one texture' if same else 'two'}")
            sharp &= independent - shared > margin
        curve = Curve.joined(points)
        why = "too few samples, or a texture too faint to tell"
        return [
            judged(SHARING, curve, sharp=sharp, note=f"mean gap in level; {notes[curve.worst()]}", why=why)
        ]


def _joint(weights: np.ndarray, correlation: float) -> np.ndarray:
    """The weights of pairs of nodes whose normal scores have this correlation."""
    scores, kept = NODE_SCORES[::8], min(correlation, 0.99)
    given = special.softmax(-((scores - kept * scores[:, None]) ** 2) / (2 * (1 - kept**2)), axis=1)
    return np.asarray(weights[:, None] * given)


def _gaps(textures: tuple[np.ndarray, np.ndarray], fractions: np.ndarray, tie: np.ndarray) -> np.ndarray:
    """The mean of (e₁ − e₂)², given each channel's texture and clutter's share of the mean power."""
    one, other = fractions[0] * textures[0], fractions[1] * textures[1]
    local, its = one + 1 - fractions[0], other + 1 - fractions[1]
    both = 1 / (1 + local + its + np.maximum(local * its - tie * one * other, 0))
    return 1 / (1 + 2 * local) + 1 / (1 + 2 * its) - 2 * both
