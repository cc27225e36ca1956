"""How a scenario makes a detector's events clump, and what a spike would add to a campaign that met none.

In slow, heavy-tailed clutter much of a false-alarm rate lies in textures so rare that most campaigns hold
none. Their counts then look tame, and say nothing of it; only the law does. The user's detector is unknown,
so it is stood for by a fixed threshold on the mean |x|² of a decision's pulses, set for the measured rate.
"""

import numpy as np
from scipy import optimize, special

from cluttercast.model import ClutterModel
from cluttercast.model.scores import WEIGHTS
from cluttercast.model.swell import wavelength_m

#: A spike may last this many correlation times, and a detector may remember this many decisions.
_LONGEST_SPIKE, _DETECTOR_MEMORY = 4, 64


def tied_cells(model: ClutterModel) -> float:
    """A cell and the neighbours that share its texture, or whose raw samples its echo reaches."""
    scenario = model.scenario
    range_acf, waveform, swell = scenario.texture.range_acf, scenario.waveform, scenario.swell
    tied = (waveform.length if waveform else 1) + (2 * range_acf.length_cells if range_acf else 0)
    return tied + (wavelength_m(swell) / scenario.cell_m if swell else 0)


def tied_rows(model: ClutterModel, pulses: int, rows: int) -> float:
    """How many of one cell's `rows` decisions, over `pulses`, the clutter may turn the same way."""
    scenario = model.scenario
    width = min(line.std_hz for line in model.lines) / scenario.radar.prf_hz
    speckle = 1 / (2 * np.sqrt(np.pi) * width) if width else pulses
    shares = max(model.wander_times_s.values(), default=0)
    memory = max(
        speckle,
        2 * shares * scenario.radar.prf_hz,
        *(_texture_pulses(model, own, pulses) for own in range(len(model.channels))),
    )
    return float(min(rows, max(_LONGEST_SPIKE * memory * rows / pulses, _DETECTOR_MEMORY)))


def _texture_pulses(model: ClutterModel, channel: int, pulses: int) -> float:
    """The correlation time, as far as it shows within `pulses`."""
    if not model.law(channel).variance:
        return 1.0
    lags = np.unique(np.geomspace(1, pulses, 200).round())
    acf = np.abs(model.acf(lags / model.scenario.radar.prf_hz, channel))
    return float(1 + acf[0] + 2 * np.trapezoid(acf, lags))


def spike_events(
    model: ClutterModel, *, pulses: int, rows: int, decisions: int, rate: float, chance: float
) -> float:
    """The extra events from the largest spike that `decisions` would meet with this `chance`.

    A trial has `pulses`, over which each cell has `rows` decisions.
    """
    scenario, looks, most = model.scenario, pulses / rows, 0.0
    for channel in range(scenario.channels):
        law, power = model.law(channel), model.strongest(channel)[0].max()
        covered = tied_cells(model) * np.clip(_texture_pulses(model, channel, pulses) / looks, 1, rows)
        spike = law.quantile(1 - max(chance * min(covered / decisions, 1), 1e-15)) / law.unit
        local = np.maximum(power * np.append(law.nodes, spike) + model.noise_power, 1e-200)
        most = max(most, covered * (_rate_in_last(local, looks, rate) - rate))
    return float(most)


def _rate_in_last(powers: np.ndarray, looks: float, rate: float) -> float:
    """The rate at the last of these local powers, of the threshold that gives `rate` over the others."""

    def rates(log_level: float) -> np.ndarray:
        return special.gammaincc(looks, np.exp(np.minimum(log_level - np.log(powers), 300)))

    return float(rates(optimize.brentq(lambda level: WEIGHTS @ rates(level)[:-1] - rate, -2000, 2000))[-1])
