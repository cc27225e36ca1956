"""Short ways to make scenarios and sources, and to measure their samples."""

import json

import numpy as np

import cluttercast
from support.commands import ROOT

REFERENCE = json.loads((ROOT / "tests/fixtures/reference.json").read_text())

SWELL = {"model": "exp_cosine", "decorrelation_s": 8, "period_s": 10, "depth": 0.6}
WHITE = {"model": "white"}
AR2 = {"model": "ar", "coefficients": [0.9, -0.1]}
VECTOR_AR = {"model": "vector_ar", "matrices": [[[0.8, 0.1], [0.05, 0.7]]]}
#: Slow Bragg scatter, bursts that come with the spikes, and a weak skirt. Each has another kind of filter.
LINES = [
    {"doppler_hz": 20, "doppler_std_hz": 8, "spread_db": 3, "together_db": -2},
    {"doppler_hz": 180, "doppler_std_hz": 25, "power_db": -4, "texture_db": 5, "together_db": 3},
    {"doppler_hz": -260, "doppler_std_hz": 60, "power_db": -25, "spread_db": 6, "decorrelation_s": 0.004},
]


def gamma(shape, **keys):
    return {"law": "gamma", "shape": shape, **keys}


def ptas(alpha, gamma, eta, **keys):
    return {"law": "ptas", "alpha": alpha, "gamma": gamma, "eta": eta, **keys}


def scenario_with(cells=64, seed=1, prf_hz=1000, **tables):
    radar = {"range_cells": cells, "prf_hz": prf_hz, "pulses_per_frame": 1}
    return cluttercast.load_scenario({"seed": seed, "radar": radar, **tables})


def source_with(cells=64, component="iq", **tables):
    return cluttercast.ClutterSource(scenario_with(cells, **tables), component=component)


def spaced(source, count, gap):
    """`count` pulses with `gap` skipped after each."""
    rows = []
    for _ in range(count):
        rows.append(source.read(1))
        source.skip(gap)
    return np.concatenate(rows)


def cdf_error(law, values):
    """The largest difference between the sample's CDF and the law's, wherever float32 can show it."""
    levels = law.quantile(np.linspace(0.001, 0.999, 500))
    return np.abs(np.searchsorted(np.sort(values, axis=None), levels) / values.size - law.cdf(levels)).max()


def kolmogorov_bound(count):
    """The CDF error that `count` independent samples pass one time in a thousand."""
    return 1.95 / np.sqrt(count)


def correlation(values, lags, axis=0):
    """The correlation coefficient along one axis of a 2-D array, pooled over the other."""
    x = np.moveaxis(np.asarray(values, float), axis, 0)
    x = x - x.mean()
    return np.array([np.mean(x[lag:] * x[: len(x) - lag]) for lag in lags]) / np.mean(x * x)
