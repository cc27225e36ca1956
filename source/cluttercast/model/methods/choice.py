"""Chooses the method for a texture and fits it."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cluttercast.errors import InputError
from cluttercast.model.correlation import MAX_SAMPLED_STEPS, Correlation
from cluttercast.model.filters import Filter
from cluttercast.model.law_errors import LawErrors
from cluttercast.model.laws import Constant, Law, Stable, Tempered
from cluttercast.model.methods.ar import fit_jumps, fit_stable, forgotten
from cluttercast.model.methods.johnson import fit_johnson
from cluttercast.model.methods.symmetric import symmetric_filter
from cluttercast.model.methods.zmnl import fit_zmnl
from cluttercast.model.recipe import TextureFit
from cluttercast.model.roughness import clean_cnr_db, expected_roughness
from cluttercast.model.scores import CEILING, FLOOR, WEIGHTS
from cluttercast.model.tolerances import ACF_TOLERANCE, BAD_MISS

#: With range correlation every jump is drawn, so past this many in a step the AR method is far the slower.
_MANY_JUMPS = 200
#: A filter with up to this many taps for each pulse of a step costs little beside the speckle.
_CHEAP_TAPS = 1


def fit_texture(
    laws: Sequence[Law], method: str, correlation: Correlation, length_cells: float, *, smooth: bool
) -> TextureFit:
    """Fit one law, or several that a vector AR couples. `smooth` makes `auto` shun a rough texture."""
    if all(isinstance(law, Constant) for law in laws):
        return TextureFit("ar" if method == "auto" else method, None, LawErrors(0.0, 0.0), 0.0)
    check_laws(laws, method, smooth=smooth)
    fit = _choose(_Methods(laws, correlation, length_cells), method, smooth)
    if fit.recipe is None or len(laws) > 1 or fit.rough:
        return fit
    recipe = fit.recipe
    if smooth and method == "auto":
        # A fade too deep for float32 would be a hole of exact zeros, where log power has no value.
        recipe = replace(recipe, output_table=np.maximum(recipe.output_table, FLOOR))
    clean = round(clean_cnr_db(laws[0], recipe.filter, correlation.clock))
    return replace(fit, recipe=recipe, details={**fit.details, "clean_cnr_db": clean})


def _choose(methods: "_Methods", method: str, smooth: bool) -> TextureFit:
    laws, correlation = methods.laws, methods.correlation
    if method == "johnson":
        return fit_johnson(laws[0], correlation, methods.length_cells)
    if method == "zmnl":
        return methods.zmnl
    if method == "ar":
        return methods.ar
    if not isinstance(laws[0], Tempered | Stable):
        return _truest([methods.zmnl], correlation)
    if smooth and len(laws) == 1:
        return _smoothest(methods)
    return _truest(methods.by_law_and_acf(), correlation)


@dataclass
class _Methods:
    """The fits of one texture. Each is dear, so it is made only when it is asked for, and only once."""

    laws: Sequence[Law]
    correlation: Correlation
    length_cells: float

    @cached_property
    def recursion(self) -> Filter:
        return self.correlation.linear_filter()

    @cached_property
    def ar(self) -> TextureFit:
        return self._through(self.recursion)

    @cached_property
    def zmnl(self) -> TextureFit:
        return fit_zmnl(self.laws[0], self.correlation, self.length_cells)

    def by_law_and_acf(self) -> list[TextureFit]:
        """The fits to choose from if roughness does not count."""
        recipe = self.ar.recipe
        slow = self.length_cells and recipe and recipe.rates.sum() > _MANY_JUMPS
        has_zmnl = len(self.laws) == 1 and self.correlation.can_be_sampled
        if has_zmnl and isinstance(self.laws[0], Tempered) and (self.ar.shortfall > 1 or slow):
            return [self.zmnl] if self.zmnl.shortfall <= 1 else [self.ar, self.zmnl]
        return [self.ar]

    def smooth_fits(self) -> Iterator[TextureFit]:
        """Those that are not rough, the paper's method first unless it is slow."""
        if self._may_be_smooth(self.recursion):
            with suppress(InputError):  # Law pas may not have this filter.
                yield from (fit for fit in self.by_law_and_acf() if not fit.rough)
        # Runs of cells would be rectangles, whatever the filter in time.
        bumps = None
        if isinstance(self.laws[0], Tempered) and not self.length_cells:
            bumps = symmetric_filter(self.correlation, forgotten(self.laws[0]))
        clock = self.correlation.clock
        cheap = bumps is not None and len(bumps.a) <= _CHEAP_TAPS * clock.pulses / clock.steps
        if cheap:
            yield from self._symmetric(bumps)
        stride = self.correlation.stride
        if stride > 1 and self.correlation.horizon / stride <= MAX_SAMPLED_STEPS:
            yield fit_zmnl(self.laws[0], self.correlation, self.length_cells, stride=stride)
        if self.correlation.can_be_sampled:
            yield self.zmnl
        if not cheap:
            yield from self._symmetric(bumps)

    def _symmetric(self, bumps: Filter | None) -> Iterator[TextureFit]:
        if bumps is not None and self._may_be_smooth(bumps):
            fit = self._through(bumps)
            if not fit.rough:
                yield replace(fit, details={**fit.details, "symmetric": True})

    def _may_be_smooth(self, recursion: Filter) -> bool:
        """Judged by the law that is asked for, which spares the fit of an input."""
        return not expected_roughness(self.laws[0], recursion, self.length_cells).faults

    def _through(self, recursion: Filter) -> TextureFit:
        if isinstance(self.laws[0], Stable):
            return fit_stable(self.laws[0], recursion, self.correlation, self.length_cells)
        tempered = [law for law in self.laws if isinstance(law, Tempered)]
        return fit_jumps(tempered, recursion, self.correlation, self.length_cells)


def _smoothest(methods: _Methods) -> TextureFit:
    """A smooth fit, unless that would cost truth in the law or the ACFs."""
    smooth = []
    for fit in methods.smooth_fits():
        if fit.shortfall <= 1:
            return fit
        smooth.append(fit)
    try:
        truest = _truest(methods.by_law_and_acf(), methods.correlation)
    except InputError:
        if not smooth:
            raise
        return _truest(smooth, methods.correlation)
    as_true = [fit for fit in smooth if fit.as_true_as(truest) and not fit.is_bad(methods.correlation)]
    return min(as_true, key=lambda fit: fit.shortfall, default=truest)


def _truest(fits: Sequence[TextureFit], correlation: Correlation) -> TextureFit:
    best = min(fits, key=lambda fit: (fit.is_bad(correlation), fit.shortfall))
    if best.is_bad(correlation):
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


def check_laws(laws: Sequence[Law], method: str, *, smooth: bool) -> None:
    """Refuse laws that float32 cannot hold, or that the method does not serve."""
    for law in laws:
        held = law.cdf(CEILING * law.unit) - law.cdf(FLOOR * law.unit)
        if held < 0.1 or (math.isfinite(law.mean) and WEIGHTS @ law.nodes < 0.99):
            raise InputError(
                "texture.law is too spiky with these keys: float32 samples cannot show it or its mean"
            )
    tempered = all(isinstance(law, Tempered) for law in laws)
    if len(laws) > 1 and not (tempered and method in ("auto", "ar")):
        raise InputError(
            "texture.acf.model vector_ar needs method ar and laws ptas, gamma or inverse_gaussian"
        )
    if isinstance(laws[0], Stable):
        if method == "johnson" or (method == "zmnl" and not smooth):
            raise InputError(f"texture.method {method} needs a variance, which law pas lacks; use ar")
    elif method == "ar" and not tempered:
        raise InputError(
            "texture.method ar serves ptas, gamma, inverse_gaussian and pas; use zmnl for this law"
        )
