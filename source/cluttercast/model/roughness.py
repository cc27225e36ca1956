"""How far a texture out of a linear filter is a sawtooth in time, or a row of rectangles in range.

The law and the ACF cannot show this. The change D from one step to the next can: it is the input through the
filter Δh, so its cumulants are the input's times Σ(Δh)ⁿ. No random trial is needed, which matters because
the verdict picks the method, and so the samples.
"""

import math
from dataclasses import dataclass

import numpy as np

from cluttercast.model.clock import Clock
from cluttercast.model.filters import Filter, Response
from cluttercast.model.laws import Law
from cluttercast.model.scores import CEILING, NODES, WEIGHTS, Floats
from cluttercast.model.tolerances import EQUAL_CELLS_TOLERANCE, JUMPINESS_TOLERANCE, SKEW_TOLERANCE
from cluttercast.scenario.fields import MAX_DECIBELS

#: The cumulants that are used, down the first axis of every array here.
ORDERS = np.array([2, 3, 4])[:, None]
#: A law without moments is judged as if it ended at this normal score, a probability of 3e-5.
_LAST_SCORE = 4.0
#: A difference below this share of a float32 value is more often lost than not.
_RESOLUTION = 4e-8
#: Splash is judged in a spike of this normal score. It was measured to leave a false-alarm rate of 1e-6 about
#: as it is while it lies this far under the noise.
_SPIKE_SCORE, _SPLASH_MARGIN_DB = 3.0, 15.0
#: Steps further apart than this many pulses splash only in the dwells that hold one, and there all the more.
_DWELL = 24
_SPLASH_LAGS = 128


@dataclass(frozen=True)
class Roughness:
    """All zero for a texture that is a curve of a Gaussian process, which has no jumps."""

    #: Of D. A sawtooth has rare large rises and many small falls.
    skew: float = 0.0
    #: The excess kurtosis of D, over that of V plus 1/2. Sudden changes raise it even if they go both ways.
    jumpiness: float = 0.0
    #: The same, of the change from one cell to the next.
    range_jumpiness: float = 0.0
    #: The share of neighbouring cells whose values are exactly equal.
    equal_cells: float = 0.0

    @property
    def faults(self) -> list[str]:
        """A phrase for each figure past its tolerance."""
        checks = (
            (abs(self.skew), SKEW_TOLERANCE, "its steps have a skew of {:.3g} (tolerance {:g})"),
            (self.jumpiness, JUMPINESS_TOLERANCE, "its jumpiness in time is {:.3g} (tolerance {:g})"),
            (self.range_jumpiness, JUMPINESS_TOLERANCE, "its jumpiness in range is {:.3g} (tolerance {:g})"),
            (self.equal_cells, EQUAL_CELLS_TOLERANCE, "{:.1%} of neighbouring cells are equal"),
        )
        return [text.format(figure, limit) for figure, limit, text in checks if figure > limit]


def roughness_of(response: Response, cumulants: Floats, run_length: float = 0.0) -> Roughness:
    """Of the roughest output. `cumulants` are the inputs', (order, input); a jump covers a run of cells."""
    own, change = (
        np.einsum("nok,nk->no", _power_sums(response, h), cumulants)
        for h in (response.now, response.now - response.before)
    )
    skews, kurtosis = change[1] / change[0] ** 1.5, own[2] / own[0] ** 2
    # Two neighbours differ by the runs that end at one or start at the other, in every cumulant alike.
    in_range = kurtosis / _unshared(run_length) if run_length else np.zeros(1)
    return Roughness(
        skew=float(max(skews, key=abs)),
        jumpiness=float(np.max(change[2] / change[0] ** 2 / (np.abs(kurtosis) + 0.5))),
        range_jumpiness=float(np.max(in_range / (np.abs(kurtosis) + 0.5))),
    )


def expected_roughness(law: Law, recursion: Filter, run_length: float = 0.0) -> Roughness:
    """With whatever input gives the filter's one output this law, so before any input is fitted."""
    if math.isfinite(law.variance):
        wanted = law.unit_cumulants(4)[1:]
    else:
        values = law.at_score(np.minimum(NODES, _LAST_SCORE)) / law.at_score(_LAST_SCORE)
        second, third, fourth = (values - WEIGHTS @ values) ** ORDERS @ WEIGHTS
        wanted = np.array([second, third, fourth - 3 * second**2])
    response = recursion.response(recursion.depth(1e-6))
    return roughness_of(response, wanted[:, None] / _power_sums(response, response.now)[:, 0], run_length)


def equal_cells(law: Law, response: Response, rates: Floats, sizes: Floats, run_length: float) -> float:
    """The chance that every jump which only one of two neighbours got has faded below float32's resolution.

    `response` is that of one output, and must reach that far down.
    """
    if not run_length:
        return 0.0
    values, weights = np.maximum(law.nodes[::32], 1e-300), WEIGHTS[::32] / WEIGHTS[::32].sum()
    felt = np.zeros(len(values))
    for h, own_rates, own_sizes in zip(np.abs(response.now[:, 0]).T, rates, sizes, strict=True):
        # A response may be long, and only how many of its steps have each size matters.
        steps, logs = np.histogram(np.log(np.maximum(h, 1e-60)), bins=500, weights=response.weight)
        heights = np.exp((logs[:-1] + logs[1:]) / 2)
        for rate, size in zip(own_rates, own_sizes, strict=True):
            felt += rate * np.exp(-np.outer(_RESOLUTION * values, 1 / (size * heights))) @ steps
    return float(weights @ np.exp(-_unshared(run_length) * felt))


def clean_cnr_db(law: Law, recursion: Filter, clock: Clock) -> float:
    """Up to about this CNR, a texture without jumps adds no false alarms a quarter of the PRF from a line.

    Even a smooth texture modulates the speckle. A small change in its score changes √V by the slope of the
    law's curve, so the splash is that slope squared times the score's spectrum at the pulses.
    """
    far, hop = np.linspace(0.25, 0.5, 64), clock.pulses / clock.steps
    # Linear interpolation is a double sum of the steps' second differences, whose ACF is short.
    lags = np.arange(-_SPLASH_LAGS - 2.0, _SPLASH_LAGS + 3)
    bends = np.diff(recursion.acf()(np.abs(lags)), 4) * np.hanning(len(lags) - 4)
    at_steps = np.cos(2 * np.pi * np.outer(far * hop, lags[2:-2])) @ bends
    spectrum = np.mean(at_steps / (2 * np.sin(np.pi * far)) ** 4) / hop**2 / min(hop, _DWELL)
    return clean_cnr_db_under(law, float(spectrum))


def clean_cnr_db_under(law: Law, spectrum: float) -> float:
    """The same, given the score's mean spectrum from a quarter to a half of the PRF. A white one has 1."""
    spike = law.at_score([_SPIKE_SCORE - 0.5, _SPIKE_SCORE + 0.5]) / law.unit
    low, high = np.sqrt(np.minimum(spike, CEILING))
    splash_db = 10 * math.log10(max((high - low) ** 2 * spectrum, 1e-300))
    return min(-splash_db - _SPLASH_MARGIN_DB, MAX_DECIBELS)


def _unshared(run_length: float) -> float:
    """The jumps that only one of two neighbouring cells gets, over those that each gets."""
    return -2 * math.expm1(-1 / run_length)


def _power_sums(response: Response, h: Floats) -> Floats:
    """Σᵢ hᵢⁿ, (order, output, input)."""
    return np.array([np.tensordot(response.weight, h**n, 1) for n in ORDERS.ravel()])
