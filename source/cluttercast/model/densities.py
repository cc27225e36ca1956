"""Densities of the AR input, the texture and the amplitude, and the paper's two Padé continuations."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from cluttercast.errors import InputError
from cluttercast.model import ClutterModel, fit_model, pade
from cluttercast.model.correlation import make_correlation
from cluttercast.model.fitted import law_of
from cluttercast.model.intensity import intensity_pdf
from cluttercast.model.laws import Tempered
from cluttercast.model.scores import Complexes, Floats
from cluttercast.scenario import load_scenario
from cluttercast.scenario.loading import Source

MAX_PADE_ORDER = 30

_STEP = 0.05
_RAY = np.exp(np.arange(np.log(1e-13), np.log(1e7), _STEP) + 0.6j * np.pi)


def _model(scenario: Source, channel: int) -> ClutterModel:
    model = fit_model(load_scenario(scenario))
    model.check_channel(channel)
    return model


def texture_pdf(scenario: Source, v: ArrayLike, channel: int = 0) -> Floats:
    """The density of the requested texture law, in its own units."""
    return _model(scenario, channel).law(channel).pdf(v)


def amplitude_pdf(scenario: Source, r: ArrayLike, channel: int = 0) -> Floats:
    """The density of |x| for clutter of clutter.power_db, with the scenario's noise."""
    model, r = _model(scenario, channel), np.maximum(np.asarray(r, float), 0)
    return 2 * r * intensity_pdf(model.law(channel), r**2, model.reference_power(channel), model.noise_power)


def input_pdf(scenario: Source, u: ArrayLike, channel: int = 0) -> Floats:
    """The density of the AR method's fitted white input, in the law's own units.

    The input equals its drift with probability exp(-Σλ); this is the density of the rest. `fit` prints both.
    """
    model = _model(scenario, channel)
    own = model.channels[channel]
    inputs = model.summary(terms=True)["textures"][own.texture].get("inputs")
    if inputs is None:
        raise InputError("only the AR method with ptas, gamma or inverse_gaussian has a fitted input")
    terms = inputs[own.output]
    return _jump_density(
        np.asarray(u, float) - terms["drift"], np.array(terms["lambda"]), np.array(terms["a"])
    )


def _jump_density(sums: Floats, rates: Floats, a: Floats) -> Floats:
    """Invert exp(-Σ λs / (s + a)), less its atom, along rays from the saddle point."""
    density = np.zeros(sums.shape)
    for index, x in np.ndenumerate(sums):
        if not 0 < x < np.inf:
            continue
        low, high = -300.0, 300.0  # bounds on log(s + min a)
        for _ in range(50):
            middle = (low + high) / 2
            tilted_mean = (rates * a / (np.exp(middle) + (a - a.min())) ** 2).sum()
            low, high = (middle, high) if tilted_mean > x else (low, middle)
        s = max(np.exp(low), 1 / x) - a.min() + _RAY / x
        jumps = (rates * a / (s[:, None] + a)).sum(axis=1)
        atom = s * x - rates.sum()
        small = np.abs(jumps) < 1
        body = np.where(
            small, np.exp(atom) * special.expm1(jumps * small), np.exp(atom + jumps) - np.exp(atom)
        )
        density[index] = (body @ _RAY).imag * _STEP / (np.pi * x)
    return density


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
        return _jump_density(u - self.constant, self.residues.real, self.a.real)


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
    nudge = 1 + 1e-9 * (series == "moment" and law.alpha == 0 and float(law.k).is_integer())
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
