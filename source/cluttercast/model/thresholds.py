"""The single-pulse threshold for a false-alarm rate, from the scenario's law."""

import math
from typing import Any

from cluttercast.errors import InputError
from cluttercast.model import fit_model, intensity
from cluttercast.scenario import Scenario


def threshold_report(
    scenario: Scenario, pfa: float, cell: int | None = None, channel: int = 0
) -> dict[str, Any]:
    """The threshold on |x|², noise included. With no cell named, the clutter has clutter.power_db."""
    if cell is not None and not 0 <= cell < scenario.radar.range_cells:
        raise InputError(f"the cell must be from 0 to {scenario.radar.range_cells - 1}, not {cell}")
    model = fit_model(scenario)
    model.check_channel(channel)
    law, noise = model.law(channel), model.noise_power
    power = model.reference_power(channel) if cell is None else float(model.power(cell, channel))
    level = intensity.threshold(law, pfa, power, noise)
    over_mean_db = 10 * math.log10(level / (power + noise)) if math.isfinite(law.mean) else None
    return {
        "threshold": level,
        "threshold_db": 10 * math.log10(level),
        "db_over_mean_intensity": over_mean_db,
        "pfa": pfa,
        "cell": cell,
        "channel": channel,
        "clutter_power": power,
        "noise_power": noise,
        "tail_error": model.tail_error,
        "misses": model.misses,
    }
