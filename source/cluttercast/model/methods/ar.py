"""The paper's method: a linear filter driven by a white input whose law is chosen for the output's sake."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from cluttercast.errors import InputError
from cluttercast.model.clock import Clock
from cluttercast.model.correlation import Correlation
from cluttercast.model.filters import Filter, one_pole
from cluttercast.model.law_errors import LawErrors, LawGauge, worst
from cluttercast.model.laws import Stable, Tempered
from cluttercast.model.methods import pade
from cluttercast.model.methods.implied import ImpliedLaw, Jumps
from cluttercast.model.methods.nonnegative import nonnegative_fits
from cluttercast.model.recipe import Drive, Recipe, TextureFit
from cluttercast.model.roughness import ORDERS, equal_cells, expected_roughness, roughness_of
from cluttercast.model.scores import FLOOR

_PADE_ORDERS = (1, 2, 3, 4, 6, 8, 12, 17)
_MAX_RANGE_TAPS = 1 << 16


def fit_jumps(
    laws: Sequence[Tempered], recursion: Filter, correlation: Correlation, length_cells: float
) -> TextureFit:
    """Fit one law, or one for each output of a vector AR."""
    clock = correlation.clock
    if len(laws) > 1:
        recursion = recursion.scaled([1 / law.mean for law in laws])
    level = min(forgotten(law) for law in laws)
    response = recursion.response(recursion.depth(min(level / 100, 1e-9)))
    outputs = [ImpliedLaw(law, response, index, clock) for index, law in enumerate(laws)]

    tried: list[tuple[LawErrors, Jumps, dict[str, Any]]] = []
    for candidate, details in _candidates(outputs, recursion, clock):
        errors = worst(
            [output.errors(candidate, x) for output, x in zip(outputs, candidate.offset, strict=True)]
        )
        tried.append((errors, candidate, details))
        if errors.shortfall <= 1:
            break
    # Out of reach of the goals, a fit that costs more to generate must be clearly better.
    least = min(entry[0].shortfall for entry in tried)
    errors, jumps, details = next(entry for entry in tried if entry[0].shortfall <= max(1.1 * least, 1))

    variances = np.maximum((2 * jumps.rates * jumps.sizes**2).sum(axis=1), 1e-300)
    acfs = tuple(recursion.acf(variances, index) for index in range(len(laws)))
    if len(laws) == 1:
        acf_error = correlation.error(acfs[0])
    else:
        acf_error = max(clock.acf_error(acf, acf, correlation.horizon) for acf in acfs)
    recipe = Recipe.of(
        Drive.JUMPS,
        clock,
        recursion,
        depth=recursion.depth(level),
        offset=jumps.offset,
        rates=jumps.rates,
        sizes=jumps.sizes,
        run_length=length_cells,
    )
    details = {**details, "response_nonnegative": response.nonnegative}
    cumulants = special.factorial(ORDERS) * (jumps.rates * jumps.sizes ** ORDERS[..., None]).sum(axis=-1)
    roughness = replace(
        roughness_of(response, np.maximum(cumulants, 1e-150), length_cells),
        equal_cells=equal_cells(laws[0], response, jumps.rates, jumps.sizes, length_cells),
    )
    return TextureFit(
        method="ar",
        recipe=recipe,
        law_errors=errors,
        acf_error=acf_error,
        details=details,
        acfs=acfs if len(laws) > 1 else (),
        roughness=roughness,
    )


def forgotten(law: Tempered) -> float:
    """How far the response must fall before older inputs no longer matter, even to the lower tail."""
    low = max(float(law.quantile(1e-4)) / law.mean, FLOOR)
    return 1e-3 * min(1.0, low * law.mean / math.sqrt(law.variance))


def _candidates(
    outputs: Sequence[ImpliedLaw], recursion: Filter, clock: Clock
) -> Iterator[tuple[Jumps, dict[str, Any]]]:
    if len(outputs) == 1:
        for order, jumps in _pade_fits(outputs[0], recursion, clock):
            yield jumps, {"input_fit": "pade", "pade_order": order}
    for jumps in nonnegative_fits(outputs):
        yield jumps, {"input_fit": "nonnegative"}


def _pade_fits(output: ImpliedLaw, recursion: Filter, clock: Clock) -> Iterator[tuple[int, Jumps]]:
    """Diagonal approximants of rising order. One with an invalid term is passed over whole."""
    law, count = output.law, 2 * _PADE_ORDERS[-1] + 1
    sums = pade.power_sums(recursion, count, clock.phases, level=1e-35)
    if sums is None or not all(sums):
        return
    cumulants = [
        kappa / iota for kappa, iota in zip(pade.law_cumulants(law, count, law.mean), sums, strict=True)
    ]
    for order in _PADE_ORDERS:
        try:
            terms = pade.continue_cumulants(cumulants, order, order)
        except ArithmeticError:
            continue
        offset = np.array([terms.constant * float(sums[0])])
        # A negative drift would take below zero a texture that h ≥ 0 keeps positive.
        if terms.is_compound_poisson and (offset[0] >= 0 or output.two_sided):
            yield order, Jumps(terms.residues.real[None], 1 / terms.a.real[None], offset)


def fit_stable(law: Stable, recursion: Filter, correlation: Correlation, length_cells: float) -> TextureFit:
    """PαS needs no fit: with h ≥ 0, a PαS input gives a PαS output whose γ is Σh^α times as large."""
    clock, alpha = correlation.clock, law.alpha
    depth = recursion.depth(1e-4 ** (1 / alpha))
    response = recursion.response(depth)
    if not response.nonnegative:
        raise InputError("texture.acf needs a filter response with negative parts, which law pas cannot have")
    shares = np.array([weight for _, weight in clock.phases])
    sums = np.array([response.weight @ response.between(f)[:, 0, 0] ** alpha for f, _ in clock.phases])
    gauge = LawGauge(law)
    errors = gauge.errors(shares @ law.sf(gauge.values / (sums[:, None] / (shares @ sums)) ** (1 / alpha)))

    count = math.ceil(9 * length_cells / alpha) or 1
    if count > _MAX_RANGE_TAPS:
        limit = _MAX_RANGE_TAPS * alpha / 9
        raise InputError(
            f"texture.range_acf.length_cells must be below {limit:.0f} for law pas with this alpha"
        )
    taps = np.exp(-np.arange(count) / (length_cells or 1))
    gain = law.scale * (shares @ sums * (taps**alpha).sum()) ** (-1 / alpha)
    recipe = Recipe.of(
        Drive.STABLE,
        clock,
        recursion.scaled(gain),
        depth=depth,
        offset=np.zeros(1),
        alpha=alpha,
        range_taps=taps,
    )
    roughness = expected_roughness(law, recursion)
    if length_cells:
        along_range = expected_roughness(law, one_pole(math.exp(-1 / length_cells)))
        roughness = replace(roughness, range_jumpiness=along_range.jumpiness)
    return TextureFit(
        method="ar",
        recipe=recipe,
        law_errors=errors,
        acf_error=correlation.error(recursion.acf()),
        details={"input_fit": "exact"},
        roughness=roughness,
    )
