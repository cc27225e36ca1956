"""The values that can change live, as they stand at each pulse."""

import bisect
import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, repeat
from operator import attrgetter
from typing import Any, NamedTuple

from cluttercast.model.courses import Course
from cluttercast.model.geometry import Geometry
from cluttercast.model.oscillator import TURN, Oscillator
from cluttercast.scenario import Scenario
from cluttercast.scenario.schema import Change
from cluttercast.scenario.targets import Target, first_pulse_from

_FIRST_PULSE = attrgetter("first_pulse")


class TunedTarget(NamedTuple):
    target: Target
    doppler: Oscillator
    #: Of a target in metres, whose `doppler` stands still.
    course: Course | None = None

    def phase(self, pulse: int) -> int:
        return (self.doppler.phase(pulse) + (self.course.phase(pulse) if self.course else 0)) % TURN


@dataclass(frozen=True)
class LiveValues:
    """In force from `first_pulse` until the next change."""

    first_pulse: int = 0
    power_db: float = 0.0
    cnr_db: float | None = None
    doppler_hz: float = 0.0
    doppler: Oscillator = field(default_factory=Oscillator)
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
        turning = (self.doppler.phase, *(tuned.phase for tuned in self.targets))
        phases = [f"{phase(self.first_pulse):016x}" for phase in turning]
        return change_line({"first_pulse": self.first_pulse, "set": keys, "phases": phases})


def change_line(change: dict[str, Any]) -> str:
    return json.dumps(change, separators=(",", ":"))


class Timeline:
    """Values are worked out when they are first asked for, so a change costs the same wherever it falls."""

    def __init__(self, scenario: Scenario) -> None:
        self._prf_hz, doppler_hz = scenario.radar.prf_hz, scenario.speckle.doppler_hz
        self._geometry = Geometry.of(scenario)
        #: The changes that have not been forgotten, in order.
        self.changes = list(scenario.change)
        #: Before the first of them, and after each that has been worked out.
        self._values = [
            LiveValues(
                power_db=scenario.clutter.power_db,
                cnr_db=scenario.noise.cnr_db if scenario.noise else None,
                doppler_hz=doppler_hz,
                doppler=Oscillator().retuned(doppler_hz, self._prf_hz, 0),
                targets=self._tuned(scenario.target, phases=(), pulse=0),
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
        doppler, phases = old.doppler, (tuned.phase(pulse) for tuned in old.targets)
        if change.phases:
            phases = (int(phase, 16) for phase in change.phases)
            doppler = Oscillator(origin=next(phases))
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
            targets=old.targets if keys.target is None else self._tuned(keys.target, phases, pulse),
        )

    def _tuned(
        self, targets: tuple[Target, ...], phases: Iterable[int], pulse: int
    ) -> tuple[TunedTarget, ...]:
        """A target that keeps its place in the list keeps its phase."""
        pairs = zip(targets, chain(phases, repeat(0)), strict=False)
        return tuple(self._tune(target, phase, pulse) for target, phase in pairs)

    def _tune(self, target: Target, phase: int, pulse: int) -> TunedTarget:
        if target.range_m is None:
            return TunedTarget(
                target, Oscillator(origin=phase).retuned(target.doppler_hz, self._prf_hz, pulse)
            )
        if target.at_pulse is None:
            # It is written down, so that `LiveValues.line` puts the target back on the same course.
            appears = max(pulse, first_pulse_from(target.start_s, self._prf_hz))
            target = target.model_copy(update={"at_pulse": appears})
        course = Course.of(target, self._geometry)
        return TunedTarget(target, Oscillator(origin=(phase - course.phase(pulse)) % TURN), course)
