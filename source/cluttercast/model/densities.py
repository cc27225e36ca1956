"""Densities of the AR input, the texture and the amplitude."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from cluttercast.errors import InputError
from cluttercast.model import ClutterModel, fit_model
from cluttercast.model.intensity import intensity_pdf
from cluttercast.model.scores import Floats
from cluttercast.scenario import load_scenario
from cluttercast.scenario.loading import Source

_SPACING = 0.05
_RAY = np.exp(np.arange(np.log(1e-13), np.log(1e7), _SPACING) + 0.6j * np.pi)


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
    return jump_density(
        np.asarray(u, float) - terms["drift"], np.array(terms["lambda"]), np.array(terms["a"])
    )


def jump_density(sums: Floats, rates: Floats, a: Floats) -> Floats:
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
        density[index] = (body @ _RAY).imag * _SPACING / (np.pi * x)
    return density
