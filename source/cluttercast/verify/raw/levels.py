"""The mean power along fast time, the noise where no echo reaches, and the law wherever that is known."""

from dataclasses import astuple, replace

import numpy as np
from scipy import signal

from cluttercast.measure.power import decibels, intensity
from cluttercast.model.timeline import LiveValues
from cluttercast.verify.checks import Check, Curve, judged, unchecked
from cluttercast.verify.meters.batches import binomial_limits, normal_score
from cluttercast.verify.meters.target_truth import wander
from cluttercast.verify.raw.theory import RawPiece, RawTheory

POWER, NOISE, LAW, NOISE_LAW = "raw power", "raw noise", "raw intensity law", "raw noise law"
NO_SAMPLES = "every sample is too faint, or holds a target's echo"
_STRIPS = 32
#: For the fit's own errors, and rounding.
_ALLOWANCE = 0.01
_SHARP_POWER, _SHARP_NOISE, _SHARP_LAW = 0.26, 0.05, 0.3
#: Multiples of the mean power, which a Gaussian sample exceeds with probabilities from 0.9 down to 1e-4.
_LEVELS = -np.log([0.9, 0.5, 0.1, 1e-2, 1e-3, 1e-4])


class RawLevels:
    def __init__(self, theory: RawTheory) -> None:
        self._theory = theory
        self._counts, self._levels, self._shares, self._rounding = np.zeros((4, len(theory.window)))
        self._above = np.zeros((len(_LEVELS), len(theory.window)))
        #: Of the noise: the products of neighbours along fast time, and along slow time.
        self._products = np.zeros(2, complex)

    def add(self, piece: RawPiece) -> None:
        level, counts = intensity(piece.scaled), len(piece.iq) * piece.is_judged
        self._counts += counts
        self._levels += level.sum(0, dtype=float)
        self._shares += counts * piece.share.mean(0)
        self._rounding = np.maximum(self._rounding, piece.rounding * piece.is_judged)
        self._above += [np.count_nonzero(level > limit, 0) for limit in _LEVELS]
        noise = piece.scaled[:, self._theory.is_dark].astype(complex)
        self._products += np.vdot(noise[:, :-1], noise[:, 1:]), np.vdot(noise[:-1], noise[1:])

    def checks(self) -> list[Check]:
        theory, is_seen = self._theory, self._counts > 0
        lit, dark = np.flatnonzero(is_seen & ~theory.is_dark), np.flatnonzero(is_seen & theory.is_dark)
        checks = [] if theory.is_dark.all() and len(dark) else [self._power(lit), self._clutter_law(lit)]
        if len(dark):
            checks += [self._noise(dark), self._law(NOISE_LAW, dark, self._counts[dark].sum())]
        return checks

    def _power(self, columns: np.ndarray) -> Check:
        if not len(columns):
            return unchecked(POWER, NO_SAMPLES)
        if not np.isfinite(self._theory.scene.variance):
            return unchecked(POWER, "the clutter has no variance, so a mean does not settle", excused=True)
        strips = [*np.array_split(columns, min(_STRIPS, len(columns))), columns]
        ratios = [self._levels[strip].sum() / self._counts[strip].sum() for strip in strips]
        margins = np.array([self._margin(strip, self._theory.scene.risk / len(strips)) for strip in strips])
        measured, low, high = decibels(np.array([ratios, 1 - margins, 1 + margins]), floor=1e-2)
        starts = [self._theory.window.start + strip[0] for strip in strips]
        curve = Curve.of(measured, x=starts, low=low, high=high)
        where = "over all the echoes" if curve.worst() == len(strips) - 1 else "strip from sample {x:.0f}"
        check = judged(
            POWER, curve, sharp=margins[-1] < _SHARP_POWER, note=f"against theory; {where}", unit="dB"
        )
        return replace(
            check, curve=Curve(*(column[:-1] for column in astuple(curve)))
        )  # Only strips are drawn.

    def _margin(self, strip: np.ndarray, risk: float) -> float:
        """A strip weighs the textures of many cells, each by the power of its echo there."""
        theory, fast, count = self._theory, self._theory.fast, self._counts[strip].sum()
        clutter = theory.powers(LiveValues())[0][strip]
        weights = np.zeros(fast.interval)
        weights[theory.window.start + strip] = self._shares[strip] / np.maximum(
            clutter, 1e-12 * clutter.max() + 1e-300
        )
        taken = signal.correlate(np.tile(weights, 2), fast.shares, "valid", "fft")[: fast.interval]
        parts = theory.cell_powers * np.resize(taken.clip(0), len(theory.cell_powers))
        cells = 1 / np.sum((parts / parts.sum()) ** 2) if parts.any() else 1
        pulses = count / len(strip)
        textures = theory.scene.counts(pulses, cells)[0]
        speckles = theory.scene.counts(pulses, min(cells, len(strip) / theory.span))[1]
        by_clutter = self._shares[strip].sum() / count * wander(theory.scene, textures, speckles, risk)[0]
        return float(by_clutter + normal_score(risk) * np.sqrt(3 / count) + _ALLOWANCE)

    def _clutter_law(self, columns: np.ndarray) -> Check:
        scene = self._theory.scene
        if not scene.steady:
            return unchecked(
                LAW, "a raw sample sums the textures of many cells, and has no known law", excused=True
            )
        if not len(columns):
            return unchecked(LAW, NO_SAMPLES)
        # Where only a part of the waveform has come in, neighbours are more alike than `span` says.
        cells = min(len(columns) / self._theory.span, len(scene.cells))
        return self._law(LAW, columns, scene.counts(self._counts[columns].mean(), cells)[1] / 2)

    def _law(self, name: str, columns: np.ndarray, count: float) -> Check:
        expected = np.exp(-_LEVELS)
        low, high = binomial_limits(expected, np.array(count), self._theory.scene.risk / len(_LEVELS))
        # Integers lie on a lattice, whose points within a circle differ from its area by up to 8 √radius.
        by_lattice = 8 / np.pi * _LEVELS**0.25 * np.mean(self._rounding[columns] ** 0.75)
        slack = expected * (_LEVELS * _ALLOWANCE + by_lattice)
        measured = self._above[:, columns].sum(1) / self._counts[columns].sum()
        curve = Curve.of(
            measured, x=decibels(_LEVELS, 1e-30), expected=expected, low=low - slack, high=high + slack
        )
        note = "Gaussian samples; share above {x:.1f} dB"
        return judged(name, curve, sharp=curve.high[3] < (1 + _SHARP_LAW) * expected[3], note=note)

    def _noise(self, columns: np.ndarray) -> Check:
        count = self._counts[columns].sum()
        errors = np.abs([self._levels[columns].sum() - count, *self._products]) / count
        score = normal_score(self._theory.scene.risk / len(errors))
        limit = score / np.sqrt(count) + score**2 / count + _ALLOWANCE
        curve = Curve.of(errors, high=limit)
        what = ("error of its power", "correlation along fast time", "correlation along slow time")[
            curve.worst()
        ]
        return judged(NOISE, curve, sharp=limit < _SHARP_NOISE, note=f"where no echo reaches; {what}")
