"""Chooses the method for a texture and fits it."""

import math
from collections.abc import Sequence

from cluttercast.errors import InputError
from cluttercast.model.correlation import Correlation
from cluttercast.model.law_errors import LawErrors
from cluttercast.model.laws import Constant, Law, Stable, Tempered
from cluttercast.model.methods.ar import fit_jumps, fit_stable
from cluttercast.model.methods.johnson import fit_johnson
from cluttercast.model.methods.zmnl import fit_zmnl
from cluttercast.model.recipe import TextureFit
from cluttercast.model.scores import CEILING, FLOOR, WEIGHTS
from cluttercast.model.tolerances import ACF_TOLERANCE, BAD_MISS

#: With range correlation every jump is drawn, so past this many in a step the AR method is far the slower.
_MANY_JUMPS = 200


def fit_texture(
    laws: Sequence[Law], method: str, correlation: Correlation, length_cells: float
) -> TextureFit:
    """Fit one law, or several that a vector AR couples."""
    if all(isinstance(law, Constant) for law in laws):
        return TextureFit("ar" if method == "auto" else method, None, LawErrors(0.0, 0.0), 0.0)
    fits = _fits(laws, method, correlation, length_cells)
    excused = correlation.interpolation_error if correlation.stepwise else 0.0
    best = min(fits, key=lambda fit: (fit.is_bad(excused), fit.shortfall))
    if best.is_bad(excused) and method == "auto":
        coarse = correlation.interpolation_error > ACF_TOLERANCE
        misses = "; ".join(
            f"{fit.method} has CDF error {fit.law_errors.cdf:.3f} and "
            f"ACF error {max(fit.acf_error, fit.range_acf_error):.3f}"
            for fit in fits
        )
        raise InputError(
            f"no method gives this texture.law with this texture.acf within {BAD_MISS}: {misses}. "
            f"{'Raise texture.rate_hz, or set' if coarse else 'Set'} texture.method to accept a miss"
        )
    return best


def _fits(
    laws: Sequence[Law], method: str, correlation: Correlation, length_cells: float
) -> list[TextureFit]:
    for law in laws:
        _check_representable(law)
    law, linear = laws[0], method in ("auto", "ar")
    tempered = [law for law in laws if isinstance(law, Tempered)]
    if len(laws) > 1 and (len(tempered) < len(laws) or not linear):
        raise InputError(
            "texture.acf.model vector_ar needs method ar and laws ptas, gamma or inverse_gaussian"
        )
    if isinstance(law, Stable):
        if not linear:
            raise InputError(f"texture.method {method} needs a variance, which law pas lacks; use ar")
        return [fit_stable(law, correlation, length_cells)]
    if method == "johnson":
        return [fit_johnson(law, correlation, length_cells)]
    if method == "ar" and not tempered:
        raise InputError(
            "texture.method ar serves ptas, gamma, inverse_gaussian and pas; use zmnl for this law"
        )
    if not linear or not tempered:
        return [fit_zmnl(law, correlation, length_cells)]
    fits = [fit_jumps(tempered, correlation, length_cells)]
    recipe = fits[0].recipe
    slow = length_cells and recipe and recipe.rates.sum() > _MANY_JUMPS
    if method == "auto" and len(laws) == 1 and (fits[0].shortfall > 1 or slow) and correlation.can_be_sampled:
        other = fit_zmnl(law, correlation, length_cells)
        return [other] if other.shortfall <= 1 else [*fits, other]
    return fits


def _check_representable(law: Law) -> None:
    held = law.cdf(CEILING * law.unit) - law.cdf(FLOOR * law.unit)
    if held < 0.1 or (math.isfinite(law.mean) and WEIGHTS @ law.nodes < 0.99):
        raise InputError(
            "texture.law is too spiky with these keys: float32 samples cannot show it or its mean"
        )
