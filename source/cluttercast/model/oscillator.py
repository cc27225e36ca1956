"""A phase that turns at a steady rate."""

import cmath
from dataclasses import dataclass
from fractions import Fraction

TURN = 1 << 64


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
