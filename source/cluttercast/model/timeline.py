"""The values that can change live, as they stand at each pulse."""

import bisect
import cmath
import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import chain, repeat
from operator import attrgetter
from typing import Any, NamedTuple

from cluttercast.scenario import Scenario
from cluttercast.scenario.schema import Change, Target

TURN = 1 << 64
_FIRST_PULSE = attrgetter("first_pulse")


@dataclass(frozen=True)
class Oscillator:
    """A phase in units of 2⁻⁶⁴ turn, taken from the pulse count: still right to 1e-7 turn at pulse 1e12."""

    increment: int = 0
    origin: int = 0

    def phase(self, pulse: int) -> int:
        return (self.origin + self.increment * pulse) % TURN

    def turn_over(self, pulses: int) -> complex:
        """What a sample is multiplied by over so many pulses."""
        return cmath.exp(2j * cmath.pi * ((self.phase(pulses) - self.origin) % TURN / TURN))

    def __add__(self, other: "Oscillator") -> "Oscillator":
        return Oscillator((self.increment + other.increment) % TURN, (self.origin + other.origin) % TURN)

    def retuned(self, doppler_hz: float, prf_hz: float, pulse: int) -> "Oscillator":
        """At a new frequency from `pulse` on, with no jump in phase."""
        (turns, seconds), (pulses, per) = doppler_hz.as_integer_ratio(), prf_hz.as_integer_ratio()
        increment = round(Fraction(turns * per * TURN, seconds * pulses)) % TURN
        return Oscillator(increment, (self.phase(pulse) - increment * pulse) % TURN)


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

    @cached_property
    def line(self) -> str:
        """In JSON: a change that sets every value and phase, and so needs none of those before it."""
        keys = {
            "clutter": {"power_db": self.power_db},
            "speckle": {"doppler_hz": self.doppler_hz},
            "noise": self.cnr_db is not None and {"cnr_db": self.cnr_db},
            "target": [tuned.target.model_dump(exclude_defaults=True) for tuned in self.targets],
        }
        dopplers = (self.doppler, *(tuned.doppler for tuned in self.targets))
        phases = [f"{doppler.phase(self.first_pulse):016x}" for doppler in dopplers]
        return change_line({"first_pulse": self.first_pulse, "set": keys, "phases": phases})


def change_line(change: dict[str, Any]) -> str:
    return json.dumps(change, separators=(",", ":"))


class Timeline:
    """Values are worked out when they are first asked for, so a change costs the same wherever it falls."""

    def __init__(self, scenario: Scenario) -> None:
        self._prf_hz, doppler_hz = scenario.radar.prf_hz, scenario.speckle.doppler_hz
        #: The changes that have not been forgotten, in order.
        self.changes = list(scenario.change)
        #: Before the first of them, and after each that has been worked out.
        self._values = [
            LiveValues(
                power_db=scenario.clutter.power_db,
                cnr_db=scenario.noise.cnr_db if scenario.noise else None,
                doppler_hz=doppler_hz,
                doppler=Oscillator().retuned(doppler_hz, self._prf_hz, 0),
                targets=self._tuned(scenario.target, earlier=(), pulse=0),
            )
        ]

    @property
    def earliest(self) -> LiveValues:
        """Nothing is known of the pulses before these values."""
        return self._values[0]

    @property
    def noisy(self) -> bool:
        """Whether there is receiver noise at any time."""
        return self.earliest.cnr_db is not None or any(change.set.noise for change in self.changes)

    def insert(self, change: Change) -> None:
        """It comes after any others at its pulse."""
        place = self.count_up_to(change.first_pulse)
        del self._values[place + 1 :]
        self.changes.insert(place, change)

    def forget(self, count: int) -> None:
        """Keep only the effect of the first so many changes."""
        self._after(count)
        del self._values[:count], self.changes[:count]

    def at(self, pulse: int) -> LiveValues:
        return self._after(self.count_up_to(pulse))

    def spans(self, pulses: range) -> Iterator[tuple[range, LiveValues]]:
        """`pulses`, split wherever the values change."""
        start = pulses.start
        while start < pulses.stop:
            count, stop = self.count_up_to(start), pulses.stop
            if count < len(self.changes):
                stop = min(self.changes[count].first_pulse, stop)
            yield range(start, stop), self._after(count)
            start = stop

    def count_up_to(self, pulse: int) -> int:
        return bisect.bisect_right(self.changes, pulse, key=_FIRST_PULSE)

    def _after(self, count: int) -> LiveValues:
        while len(self._values) <= count:
            self._values.append(self._changed(self._values[-1], self.changes[len(self._values) - 1]))
        return self._values[count]

    def _changed(self, old: LiveValues, change: Change) -> LiveValues:
        keys, pulse = change.set, change.first_pulse
        doppler, *dopplers = (
            [Oscillator(origin=int(phase, 16)) for phase in change.phases]
            if change.phases
            else [old.doppler, *(tuned.doppler for tuned in old.targets)]
        )
        doppler_hz = old.doppler_hz if keys.speckle.doppler_hz is None else keys.speckle.doppler_hz
        cnr_db = keys.noise.cnr_db if keys.noise else None
        return LiveValues(
            first_pulse=pulse,
            power_db=old.power_db if keys.clutter.power_db is None else keys.clutter.power_db,
            cnr_db=cnr_db if keys.sets_noise else old.cnr_db,
            doppler_hz=doppler_hz,
            doppler=doppler
            if keys.speckle.doppler_hz is None
            else doppler.retuned(doppler_hz, self._prf_hz, pulse),
            targets=old.targets if keys.target is None else self._tuned(keys.target, dopplers, pulse),
        )

    def _tuned(
        self, targets: tuple[Target, ...], earlier: Iterable[Oscillator], pulse: int
    ) -> tuple[TunedTarget, ...]:
        """A target that keeps its place in the list keeps its phase."""
        return tuple(
            TunedTarget(target, doppler.retuned(target.doppler_hz, self._prf_hz, pulse))
            for target, doppler in zip(targets, chain(earlier, repeat(Oscillator())), strict=False)
        )
