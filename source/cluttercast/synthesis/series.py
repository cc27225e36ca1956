"""A correlated non-Gaussian series with no radar in it."""

from typing import Any

import numpy as np

from cluttercast.synthesis import ClutterSource


def correlated_series(
    samples: int, *, sample_rate_hz: float = 1.0, seed: int | None = None, version: int = 1, **texture: Any
) -> np.ndarray:
    """`samples` float32 values, stationary from the first, with a chosen law and ACF.

    `version` is the scenario's: 2 gives a series that rises as it falls, where 1 may give a sawtooth.
    The other keywords are the keys of a scenario's [texture] table, such as
    `law="gamma", shape=2, acf={"model": "exponential", "decorrelation_s": 10}`.
    """
    radar = {"prf_hz": sample_rate_hz, "range_cells": 1}
    scenario = {"version": version, "seed": seed, "radar": radar, "texture": texture}
    return ClutterSource(scenario, component="texture").read(samples)[:, 0]
