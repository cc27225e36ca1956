"""The local texture under a turning antenna: its ACF as the beam moves on, and from turn to turn."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from cluttercast.errors import InputError
from cluttercast.model.clock import Clock
from cluttercast.model.correlation import Correlation
from cluttercast.model.distortion import Distortion
from cluttercast.model.geometry import Geometry
from cluttercast.model.interpolation import at_pulses
from cluttercast.model.realisation import minimum_phase
from cluttercast.model.recipe import MOST_TURNS
from cluttercast.model.scores import Floats
from cluttercast.model.tolerances import ACF_TOLERANCE

#: Fewer steps than this in a beamwidth cannot follow the beam.
_STEPS_A_BEAM = 2.0
#: Beams so many widths apart overlap by 1e-4.
_APART = 1.8
#: The chosen rate leaves this much of the ACF's error to interpolation.
_INTERPOLATION_GOAL = 0.003
#: Each turn that is remembered costs as much as the first, so this goal is closer to the tolerance.
_TURN_GOAL = 0.75 * ACF_TOLERANCE


def overlap(apart_deg: ArrayLike, beamwidth_deg: float) -> Floats:
    """The correlation of what two beams see of a fine-grained sea, each through its two-way power pattern."""
    apart_deg = (np.asarray(apart_deg, float) + 180) % 360 - 180
    if not beamwidth_deg:
        return (apart_deg == 0).astype(float)
    return np.exp(-4 * math.log(2) * (apart_deg / beamwidth_deg) ** 2)


def lags_within(correlation: Correlation) -> Floats:
    """Lags in whole pulses, dense near 0, that cover the ACF."""
    hop = correlation.clock.pulses / correlation.clock.steps
    reach = 2 * correlation.horizon * hop
    return np.unique(np.rint([*np.linspace(0, min(8 * hop, reach), 65), *np.linspace(0, reach, 600)]))


@dataclass(frozen=True)
class Scan:
    """A beam that turns over a texture whose ACF, in a beam that stared, would be `own`."""

    own: Correlation
    geometry: Geometry

    @property
    def turn_s(self) -> float:
        return 360 / self.geometry.turn_deg_s

    @property
    def _lasts_s(self) -> float:
        return self.own.horizon / self.own.clock.rate_hz

    @property
    def remembers(self) -> bool:
        """Whether any of the ACF is left when the beam comes back."""
        return self.turn_s < 2 * self._lasts_s

    def wanted(self, lags_s: Floats) -> Floats:
        """The ACF in one cell of range, which comes back with every turn."""
        beams = overlap(lags_s * self.geometry.turn_deg_s, self.geometry.beamwidth_deg)
        return beams * self.own.wanted(np.abs(lags_s) * self.own.clock.rate_hz)

    def correlation(self, rate_hz: float | None) -> Correlation:
        """That within one pass of the beam. Without a rate, it takes the lowest that is true to it."""
        geometry, least_hz = self.geometry, _STEPS_A_BEAM * self.geometry.beams_per_s
        if rate_hz and rate_hz < min(least_hz, geometry.prf_hz):
            raise InputError(
                f"texture.rate_hz is too low for the antenna, which turns {geometry.beams_per_s:.4g} "
                f"beamwidths a second; leave it out, or give at least {min(least_hz, geometry.prf_hz):.4g}"
            )
        if self.own.stepwise or rate_hz == geometry.prf_hz:
            return self._at(self.own.clock)
        if rate_hz:
            return self._in_step_with_turns(rate_hz)
        rate_hz = max(least_hz, self.own.clock.rate_hz / 10)
        while rate_hz < max(geometry.prf_hz, 1.9 * least_hz):
            tried = self._in_step_with_turns(rate_hz)
            lags = lags_within(tried)
            made = at_pulses(tried.wanted, tried.clock, lags).mean(0)
            if (
                np.abs(made - tried.wanted(lags * tried.clock.steps / tried.clock.pulses)).max()
                < _INTERPOLATION_GOAL
            ):
                return tried
            rate_hz *= 1.08
        return self._at(Clock(1, 1, geometry.prf_hz))

    def turn_steps(self, clock: Clock) -> int:
        """An even number, because white steps are drawn in pairs."""
        return 2 * max(round(self.turn_s * clock.rate_hz / 2), 1)

    def turn_taps(self, distortion: Distortion) -> Floats:
        """The fewest weights, for white steps a turn apart, that give the ACF at whole turns."""
        if not self.remembers:
            return np.ones(1)
        turns = min(self._lasts_s / self.turn_s, 8 * MOST_TURNS)
        wanted = self.wanted(self.turn_s * np.arange(math.ceil(turns) + 2.0))
        if np.abs(wanted[1:]).max() < _TURN_GOAL:
            return np.ones(1)
        response = minimum_phase(distortion.inverse(wanted))

        def misses(taps: Floats) -> Floats:
            made = np.pad(np.correlate(taps, taps, "full")[len(taps) - 1 :], (0, len(wanted)))
            return distortion(made[: len(wanted)] / made[0]) - wanted

        for count in range(2, MOST_TURNS + 1):
            if np.abs(misses(response[:count])).max() < _TURN_GOAL:
                return response[:count] / np.linalg.norm(response[:count])
        # It cannot all be had, so the nearest turns come first: a detector compares those.
        nearness = 1 / np.arange(1, len(wanted) + 1) ** 2
        start = np.pad(response, (0, MOST_TURNS))[:MOST_TURNS]
        best = optimize.least_squares(lambda taps: nearness * misses(taps), start, max_nfev=20).x
        return best / np.linalg.norm(best)

    def _in_step_with_turns(self, rate_hz: float) -> Correlation:
        """With a whole number of steps in a turn, every turn has its steps at the same bearings."""
        if self.remembers:
            rate_hz = 2 * math.ceil(self.turn_s * rate_hz / 2) / self.turn_s
        return self._at(Clock.at_rate(rate_hz, self.geometry.prf_hz))

    def _at(self, clock: Clock) -> Correlation:
        def within_a_pass(lags: Floats) -> Floats:
            lags_s = np.abs(lags) / clock.rate_hz
            return self.wanted(lags_s) * (lags_s < self.turn_s / 2)

        horizon_s = min(self._lasts_s, _APART * self.turn_s * self.geometry.beamwidth_deg / 360)
        exact = self.own.exact if self.own.white else None
        return Correlation(clock, within_a_pass, max(horizon_s * clock.rate_hz, 2), exact, self.own.stepwise)
