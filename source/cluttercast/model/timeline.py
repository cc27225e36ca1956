"""The values that can change live, as they stand at each pulse."""

import bisect
import cmath
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import chain, repeat
from typing import NamedTuple

from cluttercast.scenario import Scenario
from cluttercast.scenario.schema import Change, Target

_TURN = 1 << 64


@dataclass(frozen=True)
class Oscillator:
    """A phase in units of 2⁻⁶⁴ turn, taken from the pulse count: still right to 1e-7 turn at pulse 1e12."""

    increment: int = 0
    origin: int = 0

    def phase(self, pulse: int) -> int:
        return (self.origin + self.increment * pulse) % _TURN

    def turn_over(self, pulses: int) -> complex:
        """What a sample is multiplied by over so many pulses."""
        return cmath.exp(2j * cmath.pi * ((self.phase(pulses) - self.origin) % _TURN / _TURN))

    def __add__(self, other: "Oscillator") -> "Oscillator":
        return Oscillator((self.increment + other.increment) % _TURN, (self.origin + other.origin) % _TURN)

    def retuned(self, doppler_hz: float, prf_hz: float, pulse: int) -> "Oscillator":
        """At a new frequency from `pulse` on, with no jump in phase."""
        increment = round(Fraction(doppler_hz) / Fraction(prf_hz) * _TURN) % _TURN
        return Oscillator(increment, (self.phase(pulse) - increment * pulse) % _TURN)


class TunedTarget(NamedTuple):
    target: Target
    doppler: Oscillator


@dataclass(frozen=True)
class LiveValues:
    """In force from `first_pulse` until the next change."""

    first_pulse: int = 0
    power_db: float = 0.0
    cnr_db: float | None = None
    doppler_hz: float = 0.0
    doppler: Oscillator = Oscillator()
    targets: tuple[TunedTarget, ...] = ()

    @property
    def gain(self) -> float:
        return 10 ** (self.power_db / 20)

    @property
    def noise_gain(self) -> float:
        return 0.0 if self.cnr_db is None else 10 ** ((self.power_db - self.cnr_db) / 20)


class Timeline:
    def __init__(self, scenario: Scenario) -> None:
        self._prf_hz, doppler_hz = scenario.radar.prf_hz, scenario.speckle.doppler_hz
        first = LiveValues(
            power_db=scenario.clutter.power_db,
            cnr_db=scenario.noise.cnr_db if scenario.noise else None,
            doppler_hz=doppler_hz,
            doppler=Oscillator().retuned(doppler_hz, self._prf_hz, 0),
            targets=self._tuned(scenario.target, earlier=(), pulse=0),
        )
        self._values = [first]
        for change in scenario.change:
            self.append(change)

    @property
    def noisy(self) -> bool:
        """Whether there is receiver noise at any time."""
        return any(values.cnr_db is not None for values in self._values)

    def append(self, change: Change) -> None:
        """Add a change that comes no earlier than the last."""
        keys, pulse = change.set, change.first_pulse
        now = replace(self._values[-1], first_pulse=pulse)
        if keys.clutter.power_db is not None:
            now = replace(now, power_db=keys.clutter.power_db)
        if (doppler_hz := keys.speckle.doppler_hz) is not None:
            now = replace(
                now, doppler_hz=doppler_hz, doppler=now.doppler.retuned(doppler_hz, self._prf_hz, pulse)
            )
        if keys.sets_noise:
            now = replace(now, cnr_db=keys.noise.cnr_db if keys.noise else None)
        if keys.target is not None:
            now = replace(now, targets=self._tuned(keys.target, earlier=now.targets, pulse=pulse))
        self._values.append(now)

    def at(self, pulse: int) -> LiveValues:
        return self._values[self._count_up_to(pulse) - 1]

    def spans(self, pulses: range) -> Iterator[tuple[range, LiveValues]]:
        """`pulses`, split wherever the values change."""
        start = pulses.start
        while start < pulses.stop:
            after, stop = self._count_up_to(start), pulses.stop
            if after < len(self._values):
                stop = min(self._values[after].first_pulse, stop)
            yield range(start, stop), self._values[after - 1]
            start = stop

    def _count_up_to(self, pulse: int) -> int:
        return bisect.bisect_right(self._values, pulse, key=lambda values: values.first_pulse)

    def _tuned(
        self, targets: tuple[Target, ...], earlier: tuple[TunedTarget, ...], pulse: int
    ) -> tuple[TunedTarget, ...]:
        """A target that keeps its place in the list keeps its phase."""
        dopplers = chain((tuned.doppler for tuned in earlier), repeat(Oscillator()))
        return tuple(
            TunedTarget(target, doppler.retuned(target.doppler_hz, self._prf_hz, pulse))
            for target, doppler in zip(targets, dopplers, strict=False)
        )
