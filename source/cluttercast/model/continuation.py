"""The paper's two Padé continuations of the AR input's series, for study."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from cluttercast.errors import InputError
from cluttercast.model.correlation import make_correlation
from cluttercast.model.densities import jump_density
from cluttercast.model.fitting import law_of
from cluttercast.model.laws import Tempered
from cluttercast.model.methods import pade
from cluttercast.model.scores import Complexes, Floats
from cluttercast.scenario import load_scenario
from cluttercast.scenario.loading import Source

MAX_PADE_ORDER = 30


@dataclass(frozen=True)
class Continuation:
    """A Padé approximant, constant + Σ residues / (s + a).

    Of the cumulant series it is -log L(s) / s, with the drift as its constant and the Poisson rates as its
    residues. Of the moment series it is L(s) itself. No term is dropped, valid or not.
    """

    series: str
    constant: float
    a: Complexes
    residues: Complexes

    @property
    def _terms(self) -> pade.PartialFractions:
        return pade.PartialFractions(self.constant, self.a, self.residues)

    def transform(self, s: ArrayLike) -> Complexes:
        """The input's Laplace transform."""
        return self._terms(s) if self.series == "moment" else np.exp(-np.asarray(s) * self._terms(s))

    def pdf(self, u: ArrayLike) -> Floats:
        """The input's density, less any atom.

        That from the moment series leaves out poles in the right half-plane, as the paper does, and may be
        negative.
        """
        u = np.asarray(u, float)
        if self.series == "moment":
            kept = self.a.real > 0
            return (np.exp(-np.maximum(u, 0)[..., None] * self.a[kept]) @ self.residues[kept]).real * (u >= 0)
        if not self._terms.is_compound_poisson:
            raise InputError("this approximant has negative or complex terms, so it is not a law")
        return jump_density(u - self.constant, self.residues.real, self.a.real)


def pade_continuation(
    scenario: Source, numerator: int, denominator: int, series: Literal["cumulant", "moment"] = "cumulant"
) -> Continuation:
    """The paper's [K/L] continuation of the AR input's series, at the steps of the scenario's recursion.

    With a white ACF the input is the texture itself.
    """
    if series not in ("cumulant", "moment"):
        raise InputError(f"series must be cumulant or moment, not {series!r}")
    if not (1 <= denominator <= MAX_PADE_ORDER and denominator - numerator in (0, 1)):
        raise InputError(
            f"the denominator's order must be 1 to {MAX_PADE_ORDER}, the numerator's that or 1 less"
        )
    scenario = load_scenario(scenario)
    law, count = law_of(scenario.texture), numerator + denominator + 1
    if not isinstance(law, Tempered) or scenario.texture.acf.model == "vector_ar":
        raise InputError("a continuation needs one texture, of law ptas, gamma or inverse_gaussian")
    sums = pade.power_sums(make_correlation(scenario.texture, scenario.radar.prf_hz).linear_filter(), count)
    if sums is None:
        raise InputError("the filter's response is too long for exact sums; lower texture.rate_hz")
    continuation = pade.continue_cumulants if series == "cumulant" else pade.continue_moments
    # A gamma law of whole shape has a repeated pole, which partial fractions cannot hold; a nudge parts it.
    nudge = 1 + 1e-9 if series == "moment" and law.alpha == 0 and float(law.k).is_integer() else 1.0
    try:
        cumulants = [
            nudge * kappa / iota for kappa, iota in zip(pade.law_cumulants(law, count), sums, strict=True)
        ]
        terms = continuation(cumulants, numerator, denominator)
    except ArithmeticError:
        raise InputError(
            f"the [{numerator}/{denominator}] approximant does not exist; try a lower order"
        ) from None
    return Continuation(series, terms.constant, terms.a, terms.residues)
