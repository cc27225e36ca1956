"""The texture's ACF in time and along range, from the texture itself or through the IQ."""

from functools import cached_property
from math import ceil

import numpy as np

from cluttercast.measure.lags import Pairs
from cluttercast.measure.spans import SpanMeans
from cluttercast.model.tolerances import ACF_TOLERANCE
from cluttercast.verify.checks import TOO_FEW, Check, Curve, judged, unchecked
from cluttercast.verify.meters.acf_views import HEAVY, Plain
from cluttercast.verify.meters.batches import Batches, Mix, Piece, jackknife, normal_score, student_factor
from cluttercast.verify.sweep import narrowing
from cluttercast.verify.theory import Theory

TIME, RANGE, TURN = "texture ACF", "range ACF", "texture after a turn"
_MOST_LAGS = 32
_SHARP = 0.25
#: A sample ACF settles only after many times as many independent samples as the law's kurtosis.
_SAMPLES_PER_KURTOSIS = 10
_CLEAR_OF_SPECKLE = 6
#: With this many independent textures, it is the law or the noise that hides the ACF, and not want of data.
_PLENTY = 1000
_SPIKES = 2
_NODES, _NEAR = 257, 4096
_TOO_HEAVY = "the tail is so heavy that a sample ACF has not settled"
_TOO_FAINT = "the texture is too faint beside the speckle or noise"


class TextureAcfMeter:
    """Works on means over spans of pulses, long enough for `_MOST_LAGS` of them to cover the ACF."""

    def __init__(
        self, theory: Theory, batches: Batches, view: Plain, mix: Mix | None, *, over_a_turn: bool = False
    ) -> None:
        """`mix` is None when the pieces are of the texture itself. `over_a_turn` takes that one lag alone."""
        self._theory, self._batches, self._view, self._mix = theory, batches, view, mix
        reach = max(1, min(theory.texture_reach + 2, theory.pulses / 2))
        self._span = ceil(reach / _MOST_LAGS)
        self._pairs = Pairs(np.arange(max(1, int(reach / self._span)) + 1))
        offsets = np.unique(np.ceil([1, *(theory.range_length * np.array([0.25, 0.5, 1, 1.5, 2, 3]))]))
        self._offsets = offsets[(offsets >= 1) & (offsets <= len(theory.cells) / 2)].astype(int)
        self._name = TURN if over_a_turn else TIME
        if over_a_turn:
            self._span, self._offsets = theory.sweep.look, self._offsets[:0]
            self._pairs = Pairs([0, round(theory.sweep.period / self._span)])
        # For each lag, then each offset: pairs, the sum of their products, and of their means.
        self._sums = batches.zeros(len(self._pairs.lags) + len(self._offsets), 3)
        self._means, self._pulses = SpanMeans(self._span, len(theory.cells)), 0
        #: Of a field's places, each by how much of its texture the noise leaves in the covariance.
        self._weights = np.zeros(len(theory.seascape.columns) if theory.seascape else 0)

    def add(self, piece: Piece) -> None:
        if self._mix and not self._view.multiplies and piece.setting.cnr_db is not None:
            return  # Noise was switched on live, and a logarithm cannot be cleared of it.
        if not piece.continues:
            self._pairs.forget()
            self._means.forget()
        self._pulses += len(piece.level)
        if scape := self._theory.seascape:
            clutter, noise = self._theory.powers(piece.setting)
            clutter = clutter[scape.columns] * self._theory.sweep.gains(scape.bearings)
            heard = (clutter / (clutter + noise * bool(self._mix))) ** 2
            self._weights += heard * (1e-9 + np.count_nonzero(~np.isnan(piece.level[:, scape.columns]), 0))
        rows = self._means.add(self._view.centred(piece.level))
        sums = self._sums[piece.segment]
        if not len(rows):
            return
        for index, later, earlier in self._pairs.advance(rows):
            sums[:, index] += self._batches.grouped(_moments(later, earlier))
        for index, offset in enumerate(self._offsets, len(self._pairs.lags)):
            moments = _moments(rows[:, offset:], rows[:, :-offset])
            sums[:, index] += self._batches.grouped(np.pad(moments, ((0, offset), (0, 0))))

    def checks(self) -> list[Check]:
        theory, view, count = self._theory, self._view, len(self._pairs.lags)
        suffix = " through IQ" if self._mix else ""
        names = [name + suffix for name in (self._name, RANGE)[: 1 + bool(len(self._offsets))]]
        sums = self._sums.reshape(-1, *self._sums.shape[2:])
        textures, _ = theory.counts(self._pulses, len(theory.cells))
        textures = min(textures, self._mix.counts()[0]) if self._mix else textures
        risk = theory.risk / sums.shape[1]
        factor = student_factor(sums[:, 0, 0], risk)
        if not np.isfinite(theory.variance):
            return [unchecked(name, "the law has no variance, so no ACF", excused=True) for name in names]
        if factor is None or textures < 3 * _SAMPLES_PER_KURTOSIS:
            return [unchecked(name) for name in names]
        plenty = textures >= _PLENTY and self._pulses >= theory.texture_time
        # One spike of a heavy tail would outweigh all the rest, so the largest are counted as unseen.
        spared = _SPIKES if view.kurtosis > HEAVY else 0
        kurtosis, unseen = view.seen_in(textures / (1 + spared))
        if textures < _SAMPLES_PER_KURTOSIS * kurtosis:
            why = _TOO_HEAVY if plenty else f"{TOO_FEW} for so heavy a tail"
            return [unchecked(name, why, excused=plenty) for name in names]

        covariances = self._covariances(sums, spared)
        if self._mix and not view.variance > _CLEAR_OF_SPECKLE * jackknife(covariances[1:, 0]):
            why = _TOO_HEAVY if view.kurtosis > HEAVY else _TOO_FAINT
            return [unchecked(name, why if plenty else TOO_FEW, excused=plenty) for name in names]
        expected = self._expected(0)
        with np.errstate(all="ignore"):
            values = expected[0] * covariances / covariances[:, :1]
            measured, error = values[0], factor * jackknife(values[1:])
        # Bartlett's variance, doubled, and raised for spikes unless a linear filter makes them cancel.
        linear = theory.method == "ar" and not self._mix
        heaviness = 1 if linear else 1 + max(kurtosis - 3, 0) / 10
        floor = np.sqrt(np.maximum(1 - expected**2, 0) * heaviness / textures)
        slack = np.maximum(expected - self._expected(-ACF_TOLERANCE), ACF_TOLERANCE)
        if self._mix:
            slack += self._speckle_doubt(expected)
        if theory.seascape:
            slack += theory.seascape.doubt(self._pulses) * np.sqrt(np.maximum(1 - expected**2, 0))
        margin = normal_score(risk) * np.fmax(error, floor) + slack

        seen = np.flatnonzero(sums[:, :, 0].sum(0) >= 0.4 * sums[:, 0, 0].sum())[1:]
        places = np.append(self._pairs.lags * self._span / theory.prf_hz, self._offsets)
        # The variance that lies in spikes too rare to have been seen may have any correlation from 0 to 1.
        low = np.maximum((expected - unseen) / (1 - unseen), np.minimum(expected, 0)) - margin
        high = np.clip(expected / (1 - unseen), expected, 1) + margin
        checks = []
        for name, unit, at in zip(
            names, ("s", "cells"), (seen[seen < count], seen[seen >= count]), strict=False
        ):
            if not len(at):
                checks.append(unchecked(name, "too few consecutive samples"))
                continue
            curve = Curve.of(measured[at], x=places[at], expected=expected[at], low=low[at], high=high[at])
            note = f"correlation{view.remark} at {{x:.3g}} {unit}; judged to {places[at[-1]]:.3g}"
            # Over a short run the limits are narrow, yet a texture four times as slow would keep within them.
            falls = (1 - curve.high > (1 - curve.expected) / 4).any()
            sharp = falls and (curve.high - curve.low).max() < 2 * _SHARP
            why = TOO_FEW
            if plenty and view.kurtosis > HEAVY:
                why = _TOO_HEAVY
            elif (
                plenty and self._mix and margin[at].max() > 2 * (normal_score(risk) * floor + slack)[at].max()
            ):
                why = _TOO_FAINT
            checks.append(judged(name, curve, sharp=sharp, note=note, why=why, excused=why != TOO_FEW))
        return checks

    def _expected(self, error: float) -> np.ndarray:
        """The correlation of span means at each lag and offset, were the texture's ACF off by `error`."""
        theory, view, span = self._theory, self._view, self._span
        shifts = np.unique(np.linspace(1 - span, span - 1, _NODES).round())
        weights = (span - np.abs(shifts)) * (np.gradient(shifts) if span > 1 else 1)
        lags = self._pairs.lags[:, None] * span + shifts

        def seen(of_texture: np.ndarray) -> np.ndarray:
            return view.correlation(of_texture + error)

        if scape := theory.seascape:
            in_time = scape.acf(lags, weights=self._weights, through=seen) @ weights / weights.sum()
            shares, correlations = self._across
            at_offsets = np.average(seen(correlations), 2, self._weights) @ shares
            in_range = at_offsets[1:] / at_offsets[0] * in_time[0]
        else:
            in_time = seen(theory.acf(lags.ravel())).reshape(lags.shape) @ weights / weights.sum()
            in_range = seen(np.exp(-self._offsets / (theory.range_length or 1e-3))) * in_time[0]
        if self._mix and view.multiplies:
            lags, weights, _ = self._speckle_weights
            in_time = (in_time + weights @ theory.acf(lags)) / (1 + weights.sum(1))
        return np.append(in_time, in_range)

    @cached_property
    def _across(self) -> tuple[np.ndarray, np.ndarray]:
        """Weights of the shifts in a span, and correlations by (offset, shift, place): crests run aslant."""
        assert self._theory.seascape
        ahead = np.geomspace(1, self._span, 4 if self._theory.sweep.turns else 12).round()
        shifts = np.unique([*-ahead, 0, *ahead])
        shares = (self._span - np.abs(shifts)) * np.gradient(shifts)
        correlations = [
            self._theory.seascape.correlations(shifts[1:-1], cells) for cells in (0, *self._offsets)
        ]
        return shares[1:-1], np.array(correlations)

    def _covariances(self, sums: np.ndarray, spared: int) -> np.ndarray:
        """The texture's variance times that correlation, as measured: in all batches, then in all but one.

        The `spared` batches of the largest variance are left out.
        """
        shared, squares = np.zeros(sums.shape[1]), np.ones(len(sums))
        if self._mix:
            shared[: len(self._pairs.lags)] = self._speckle_weights[1].sum(1)
            fractions, by_batch, _ = self._mix.table()
            squares = by_batch @ fractions**2
        sums = np.concatenate([sums, sums[..., :1] * squares[:, None, None]], -1)[sums[:, 0, 0] > 0]
        sums = sums[np.argsort(sums[:, 0, 1] / sums[:, 0, 0])[: len(sums) - spared]]
        total = sums.sum(0, keepdims=True)
        pairs, products, means, square = np.moveaxis(np.concatenate([total, total - sums]), -1, 0)
        with np.errstate(all="ignore"):
            means, square = means / pairs, square / pairs
            covariances = products / pairs - means**2
            if not self._view.multiplies:
                return covariances - shared
            covariances /= (1 + means[:, :1]) ** 2
            covariances[:, 0] -= (1 - square[:, 0]) / self._span
            return (covariances / square - shared) / (1 + shared)

    def _speckle_doubt(self, expected: np.ndarray) -> np.ndarray:
        """How far the doubt in the speckle's part moves each correlation: there, and through lag 0."""
        _, weights, doubts = self._speckle_weights
        if self._view.multiplies:
            doubts = doubts * (1 + self._view.variance) / (1 + weights.sum(1))
        doubts = np.pad(doubts, (0, len(self._offsets))) / self._view.variance
        return doubts + doubts[0] * np.abs(expected / expected[0])

    @cached_property
    def _speckle_weights(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Lags in pulses, and what the speckle at each adds to the covariance of two spans, by their lag.

        Last comes the doubt in the sum of those.
        """
        theory, span = self._theory, self._span
        reach = min(4 * theory.speckle_time, span * (self._pairs.lags[-1] + 1))
        lags = np.unique(np.linspace(-reach, reach, 64 * _NODES + 1).round())
        if theory.lines.several:
            # Those may step over the short correlation of a wide line.
            lags = np.union1d(lags, np.arange(-min(reach, _NEAR) // 1, min(reach, _NEAR)))
        overlap = np.maximum(span - np.abs(lags - self._pairs.lags[:, None] * span), 0) / span**2
        overlap *= np.gradient(lags)
        covariance, doubt = self._view.speckle_covariance(theory, lags)
        if self._mix and theory.sweep.widest:
            added, weights = self._mix.widths()
            kept = self._mix.table()[2] @ weights @ narrowing(added[:, None], lags) ** 2
            # That is exact for r², and only near for its dilogarithm.
            doubt = doubt + covariance * kept * (1 - kept) * (not self._view.multiplies)
            covariance = covariance * kept
        return lags, overlap * covariance, overlap @ doubt


def acf_meters(theory: Theory, batches: Batches, view: Plain, mix: Mix | None) -> list[TextureAcfMeter]:
    """A turning beam moves on long before the sea changes, so the sea's own ACF shows only a turn later."""
    kinds = (False, True) if theory.sweep.turns else (False,)
    return [TextureAcfMeter(theory, batches, view, mix, over_a_turn=kind) for kind in kinds]


def _moments(later: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """For each cell: the pairs without NaN, the sum of their products, and the sum of their means."""
    products = np.einsum("ij,ij->j", later, earlier)
    pairs = np.full(len(products), len(later))
    if np.isnan(products).any():
        valid = ~np.isnan(later + earlier)
        later, earlier = np.where(valid, later, 0), np.where(valid, earlier, 0)
        pairs, products = valid.sum(0), np.einsum("ij,ij->j", later, earlier)
    return np.stack([pairs, products, (np.einsum("ij->j", later) + np.einsum("ij->j", earlier)) / 2], -1)
