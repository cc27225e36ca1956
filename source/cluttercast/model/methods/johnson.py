"""The paper's baseline: the filter's input is a Johnson curve of a Gaussian, matched to four moments."""

import math

import numpy as np
from scipy import fft, optimize, special

from cluttercast.errors import InputError
from cluttercast.model.correlation import MAX_SAMPLED_STEPS, Correlation
from cluttercast.model.distortion import Distortion
from cluttercast.model.filters import Filter, impulse_response
from cluttercast.model.law_errors import LawErrors, LawGauge
from cluttercast.model.laws import InverseGamma, Law
from cluttercast.model.recipe import Drive, Recipe, TextureFit
from cluttercast.model.roughness import expected_roughness
from cluttercast.model.scores import NODES, SCORES, WEIGHTS, Floats

_FAMILIES = {"SU": np.sinh, "SB": special.expit}
#: A Johnson input has no transform to invert, so the law it gives is estimated from this many steps.
_TRIAL_STEPS = 1 << 22


def fit_johnson(law: Law, correlation: Correlation, length_cells: float) -> TextureFit:
    if isinstance(law, InverseGamma) and law.shape <= 4:
        raise InputError("texture.method johnson needs four moments, so inverse_gamma needs a shape above 4")
    clock, recursion = correlation.clock, correlation.linear_filter()
    depth = recursion.depth(1e-4)
    if depth > MAX_SAMPLED_STEPS:
        raise InputError("texture.acf lasts too many steps for method johnson; lower texture.rate_hz")
    response = recursion.response(depth)
    sums = [
        sum(w * response.weight @ response.between(f)[:, 0, 0] ** n for f, w in clock.phases)
        for n in (2, 3, 4)
    ]
    variance, third, fourth = law.unit_cumulants(4)[1:] / np.array(sums)
    family, curve = johnson_curve(third / variance**1.5, fourth / variance**2 + 3)
    recursion = recursion.scaled(math.sqrt(variance))
    taps, range_error = Distortion(lambda z: np.interp(z, SCORES, curve)).range_taps(length_cells)
    recipe = Recipe.of(
        Drive.GAUSSIAN,
        clock,
        recursion,
        depth=depth,
        offset=np.ones(1),
        range_taps=taps,
        input_table=curve,
    )
    errors = _trial_errors(law, curve, recursion, correlation, depth)
    return TextureFit(
        method="johnson",
        recipe=recipe,
        law_errors=errors,
        acf_error=correlation.error(recursion.acf()),
        range_acf_error=range_error,
        details={"johnson_family": family},
        roughness=expected_roughness(law, recursion),
    )


def johnson_curve(skewness: float, kurtosis: float) -> tuple[str, Floats]:
    """The family, and its curve at `SCORES` with zero mean, unit variance and this skewness and kurtosis."""

    def shaped(family: str, x: Floats, scores: Floats) -> Floats:
        def raw(z: Floats) -> Floats:
            return _FAMILIES[family](x[0] * (z - x[1]))

        mean = WEIGHTS @ raw(NODES)
        return (raw(scores) - mean) / max(math.sqrt(WEIGHTS @ (raw(NODES) - mean) ** 2), 1e-300)

    def misses(x: Floats, family: str) -> list[float]:
        curve = shaped(family, x, NODES)
        third, fourth = WEIGHTS @ curve**3, max(WEIGHTS @ curve**4, 1e-300)
        return [math.asinh(third) - math.asinh(skewness), math.log(fourth / kurtosis)]

    if math.isfinite(skewness) and kurtosis > 1 + skewness**2:
        sign = math.copysign(1, skewness)
        for slope, shift in ((1, 2), (0.2, 4), (3, 3), (0.05, 10)):
            for family, side in (("SB", sign), ("SU", -sign)):
                bounds = ([1e-4, -300], [12 if family == "SB" else 2, 300])
                start = [min(slope, 1.5) if family == "SU" else slope, side * shift]
                found = optimize.least_squares(misses, start, bounds=bounds, args=(family,), max_nfev=200)
                if np.abs(found.fun).max() < 1e-4:
                    return family, shaped(family, found.x, SCORES)
    raise InputError(
        f"texture.method johnson has no curve with the skewness ({skewness:.3g}) and "
        f"kurtosis ({kurtosis:.3g}) that this law and ACF ask of the input"
    )


def _trial_errors(
    law: Law, curve: Floats, recursion: Filter, correlation: Correlation, depth: int
) -> LawErrors:
    inputs = np.interp(np.random.default_rng(0).standard_normal(_TRIAL_STEPS), SCORES, curve)
    steps = 1 + fft.irfft(fft.rfft(inputs) * fft.rfft(impulse_response(recursion, depth), _TRIAL_STEPS))
    held, gauge = np.maximum(steps, 0), LawGauge(law)
    cdf = sum(
        weight * np.searchsorted(np.sort((1 - f) * held[:-1] + f * held[1:]), gauge.values) / (len(held) - 1)
        for f, weight in correlation.clock.phases
    )
    return LawErrors(gauge.errors(1 - np.asarray(cdf)).cdf, None, float(np.mean(steps < 0)))
