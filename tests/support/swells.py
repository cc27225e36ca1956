"""Scenes with a swell or a turning antenna, and the plain physics to judge them by."""

import numpy as np

from cluttercast import ClutterSource, load_scenario

#: Its normal score is its logarithm, scaled and shifted, which is quick to take.
LOGNORMAL = {"law": "lognormal", "sigma": 0.5}


def sea(*, cells=64, prf_hz=100, cell_m=7.5, first_range_m=300, seed=1, texture=LOGNORMAL, **tables):
    radar = {"range_cells": cells, "prf_hz": prf_hz, "cell_m": cell_m, "first_range_m": first_range_m}
    return load_scenario({"seed": seed, "radar": radar, "texture": texture, **tables})


def texture_of(**keys):
    return ClutterSource(sea(**keys), component="texture")


def scores(values):
    """Of a `LOGNORMAL` texture, whose mean is 1."""
    return np.log(values) / 0.5 + 0.25


def deep_water(period_s):
    """The wavenumber, and the speed of the crests."""
    return (2 * np.pi / period_s) ** 2 / 9.81, 9.81 * period_s / (2 * np.pi)
