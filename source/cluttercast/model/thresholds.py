"""The single-pulse threshold for a false-alarm rate, from the scenario's law."""

import math
from typing import Any

import numpy as np

from cluttercast.errors import InputError
from cluttercast.model import ClutterModel, fit_model, intensity
from cluttercast.model.fast_time import FastTime
from cluttercast.scenario import Scenario


def threshold_report(
    scenario: Scenario,
    pfa: float,
    cell: int | None = None,
    channel: int = 0,
    azimuth_deg: float | None = None,
) -> dict[str, Any]:
    """The threshold on |x|², noise included. With no cell named, the clutter has clutter.power_db.

    With a waveform a cell is a raw sample of each pulse, by default the strongest. With no azimuth
    named, a turning antenna looks across the wind.
    """
    if cell is not None and not 0 <= cell < scenario.frame_cells:
        raise InputError(f"the cell must be from 0 to {scenario.frame_cells - 1}, not {cell}")
    model = fit_model(scenario)
    model.check_channel(channel)
    law, noise = model.law(channel), model.noise_power
    if scenario.waveform:
        cell, power = _raw_sample(model, cell, channel)
    else:
        power = model.reference_power(channel) if cell is None else float(model.power(cell, channel))
    if azimuth_deg is not None:
        if not (model.beam.geometry.turn_deg_s and abs(azimuth_deg) <= 360):
            raise InputError("an azimuth is for a turning antenna, and must be from -360 to 360")
        power *= 10 ** (float(model.beam.gain_db(azimuth_deg)) / 10)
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


def _raw_sample(model: ClutterModel, sample: int | None, channel: int) -> tuple[int, float]:
    """The sample and its clutter power, if it has the cells' law: as one cell's echo, or with no texture."""
    fast, powers = FastTime(model.scenario), model.power(np.arange(model.scenario.radar.range_cells), channel)
    sample = int(fast.power(powers).argmax()) if sample is None else sample
    power, echoes = fast.power_at(powers, sample), fast.echoes[sample]
    cure = "--set waveform=none gives the threshold of the cells"
    if echoes > 1 and fast.overlaps:
        raise InputError(f"no threshold is known for a waveform that outlasts the pulse interval; {cure}")
    if echoes > 1 and model.law(channel).variance:
        raise InputError(
            f"raw sample {sample} sums the textures of {echoes:,} cells, so only its mean |x|^2 is known "
            f"({power + model.noise_power:.6g}), and no threshold; {cure}"
        )
    if not power + model.noise_power:
        raise InputError(f"raw sample {sample} is always 0: no echo reaches it, and there is no noise")
    return sample, power
