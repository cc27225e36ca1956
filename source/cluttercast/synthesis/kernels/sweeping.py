"""The Doppler shift and the gain that swing as the antenna turns."""

import math
from typing import NamedTuple

import numpy as np

from cluttercast.synthesis.kernels.compiling import inlined, kernel


class Swing(NamedTuple):
    #: How far the beam turns between pulses, in units of 2⁻⁶⁴ turn.
    increment: np.uint64
    #: Vectors whose real axis is the beam at pulse 0: the Doppler phase for each radian that the beam turns,
    #: and the logarithm of the amplitude. The part of each along the beam counts.
    turns: complex
    nepers: complex


@inlined
def look(origin: np.uint64, increment: np.uint64, pulse: int) -> complex:
    """The unit vector along the beam."""
    angle = (origin + increment * np.uint64(pulse)) * (2 * math.pi * 2.0**-64)
    return complex(math.cos(angle), math.sin(angle))


@kernel
def swing_turns(turns: np.ndarray, first_pulse: int, count: int, swing: Swing) -> None:
    """Multiply `turns`, (pulse, cosine and sine). The phase is the shift's integral, so it needs no state."""
    for pulse in range(count):
        beam = look(np.uint64(0), swing.increment, first_pulse + pulse)
        angle = 2 * math.pi * (swing.turns.real * beam.imag + swing.turns.imag * (1 - beam.real))
        gain = math.exp(swing.nepers.real * beam.real + swing.nepers.imag * beam.imag)
        turn = complex(turns[pulse, 0], turns[pulse, 1]) * complex(math.cos(angle), math.sin(angle)) * gain
        turns[pulse, 0], turns[pulse, 1] = turn.real, turn.imag
