"""Samples of a clone, to set beside its recording."""

import numpy as np

from cluttercast.scenario import Scenario, load_scenario
from cluttercast.synthesis import ClutterSource

_SEED = 1


def simulate(
    scenario: Scenario, *, cells: int, pulses: int, apart: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """(pulses, cells) samples, and each cell's mean power. The profile is squeezed or stretched to fit.

    Cells that are `apart` have independent textures, and so show the law in fewer samples.
    """
    profile = scenario.clutter.profile
    overrides: dict[str, object] = {"seed": _SEED, "radar.range_cells": cells, "radar.pulses_per_frame": 1}
    if profile is not None and profile.cells and profile.gains_db:
        spread = np.linspace(0, scenario.radar.range_cells - 1, cells)
        overrides["clutter.profile.cells"] = list(range(cells))
        overrides["clutter.profile.gains_db"] = np.interp(spread, profile.cells, profile.gains_db).tolist()
    if apart:
        overrides["texture.range_acf"] = None
    with ClutterSource(load_scenario(scenario, overrides), quiet=True) as source:
        return source.read(pulses), source.model.power(np.arange(cells)) + source.model.noise_power
