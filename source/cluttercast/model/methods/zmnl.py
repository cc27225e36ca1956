"""The zero-memory nonlinearity: a correlated Gaussian process through the law's quantile curve."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from cluttercast.errors import InputError
from cluttercast.model.clock import Clock
from cluttercast.model.correlation import Correlation
from cluttercast.model.distortion import Curve, Distortion, variance_of
from cluttercast.model.filters import Filter, one_pole
from cluttercast.model.law_errors import LawErrors, LawGauge
from cluttercast.model.laws import Law, Stable
from cluttercast.model.realisation import minimum_phase, reductions
from cluttercast.model.recipe import Drive, Recipe, TextureFit
from cluttercast.model.scores import CEILING, LAST_SCORE, NODES, SCORES, Floats
from cluttercast.model.tolerances import ACF_GOAL

_CORRECTIONS = 3
#: At a rate higher than the ACF needs, a texture flickers from step to step, which spreads clutter over all
#: Doppler. Two low-passes of this many strides damp that, and cost the ACF what interpolation would.
_SMOOTHING = 0.2
_TINY = 1e-280


def fit_zmnl(law: Law, correlation: Correlation, length_cells: float, stride: int = 1) -> TextureFit:
    """The filter is fitted to the ACF at every `stride` steps. Law pas has no ACF, so its scores get it."""
    on_scores = isinstance(law, Stable)
    if not (math.isfinite(law.variance) or on_scores) and (length_cells or not correlation.white):
        raise InputError("texture.shape must be above 2 for inverse_gamma to have a variance, and so an ACF")
    correlated: Curve = np.asarray if on_scores else law.at_score
    known = law.variance if math.isfinite(law.variance) else variance_of(correlated)
    clock, distortion = correlation.clock, Distortion(correlated, known)
    recursion = gaussian_filter(
        correlation, distortion, stride, error=lambda tried: correlation.error(distortion.of(tried.acf()))
    )
    recursion = recursion.scaled(1 / math.sqrt((recursion.c @ recursion.covariance() @ recursion.c.T).item()))
    gaussian = recursion.acf()
    scores, errors = _corrected_scores(law, clock, float(gaussian(1)))

    def curve(z: Floats) -> Floats:
        return law.at_score(z + np.interp(z, NODES, scores - NODES))

    achieved = distortion
    if not on_scores:
        achieved = Distortion(curve, known * variance_of(curve) / variance_of(law.at_score))
    taps, range_error = achieved.range_taps(length_cells)
    recipe = Recipe.of(
        Drive.GAUSSIAN,
        clock,
        recursion,
        depth=recursion.depth(1e-3),
        offset=np.zeros(1),
        range_taps=taps,
        output_table=np.minimum(curve(SCORES) / law.unit, CEILING),
    )
    acf_error = correlation.error(achieved.of(gaussian))
    return TextureFit("zmnl", recipe, errors, acf_error, range_acf_error=range_error)


def gaussian_filter(
    correlation: Correlation, distortion: Distortion, stride: int = 1, *, error: Callable[[Filter], float]
) -> Filter:
    """The smallest filter that meets the goal or, failing that, is about as good as any."""
    if correlation.white:
        return one_pole(0.0)
    tried = []
    for candidate in reductions(minimum_phase(distortion.undo(correlation.samples(stride))), stride):
        if stride > 1:
            candidate = candidate.smoothed(_SMOOTHING * stride).smoothed(_SMOOTHING * stride)
        tried.append((error(candidate), candidate))
        if tried[-1][0] < ACF_GOAL:
            break
    least = min(miss for miss, _ in tried)
    return next(candidate for miss, candidate in tried if miss <= 1.03 * least)


def _corrected_scores(law: Law, clock: Clock, neighbour: float) -> tuple[Floats, LawErrors]:
    """The score at which to read the law for each of `NODES`, and the errors that are left.

    Interpolating between steps narrows the law, which would cost several percent of the false alarms at
    1e-6. So the curve is widened until the pulses, rather than the steps, have the law.
    """
    gauge, scores, tried = LawGauge(law), NODES, []
    for _ in range(_CORRECTIONS if clock.pulses > 1 else 1):
        curve = np.maximum(law.at_score(scores) / law.unit, _TINY)
        achieved = _pulse_scores(curve, clock, neighbour)
        tried.append((scores, gauge.errors(special.ndtr(-np.interp(gauge.values, curve, achieved)))))
        # The ends of the table cut the integrals short, so the last trusted correction is carried on.
        trusted = (np.abs(NODES) < LAST_SCORE - 1) & (curve > 1e-200)
        scores = np.maximum.accumulate(NODES + np.interp(NODES, NODES[trusted], (achieved - NODES)[trusted]))
    return min(tried, key=lambda entry: entry[1].shortfall)


def _pulse_scores(curve: Floats, clock: Clock, neighbour: float) -> Floats:
    """The normal score of each value of `curve` in the law of the interpolated texture.

    Two neighbouring Gaussian steps are m ∓ d, with m and d independent. For each d the texture rises with m.
    """
    if clock.pulses == 1:
        return NODES
    logs = np.log(curve)
    gaps, shares = np.polynomial.hermite_e.hermegauss(24)
    below, above = np.zeros(len(NODES)), np.zeros(len(NODES))
    for gap, share in zip(gaps * math.sqrt(max(1 - neighbour, 0) / 2), shares / shares.sum(), strict=True):
        first, second = (np.exp(np.interp(NODES + shift, NODES, logs)) for shift in (-gap, gap))
        for fraction, weight in clock.phases:
            mixed = np.log((1 - fraction) * first + fraction * second)
            middle = np.interp(logs, mixed, NODES) / math.sqrt(max(1 + neighbour, 1e-6) / 2)
            below += share * weight * special.ndtr(middle)
            above += share * weight * special.ndtr(-middle)
    return np.clip(np.where(below < 0.5, special.ndtri(below), -special.ndtri(above)), -12, 12)
