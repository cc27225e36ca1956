"""The loops that make a point target's echo and add it to a block."""

import math

import numpy as np

from cluttercast.synthesis.kernels.compiling import kernel
from cluttercast.synthesis.kernels.variates import new_cursor, seek, uniform


@kernel
def fill_echo(
    echo: np.ndarray,
    key: np.uint64,
    first_pulse: int,
    swerling: int,
    dwell: int,
    phase: np.uint64,
    increment: np.uint64,
) -> None:
    """Fill in an echo of unit mean power. Swerling 1 and 3 hold a value for a dwell; 2 and 4 for a pulse."""
    cursor = new_cursor()
    hold = dwell if swerling % 2 else 1
    power, turn = 1.0, 0.0
    for index in range(len(echo)):
        pulse = first_pulse + index
        if index == 0 or (swerling and pulse % hold == 0):
            seek(cursor, key, 0, pulse // hold if swerling else 0, 0)
            turn = uniform(cursor)
            if swerling > 2:
                power = -math.log(uniform(cursor) * uniform(cursor)) / 2
            elif swerling:
                power = -math.log(uniform(cursor))
        angle = 2 * math.pi * (turn + phase * 2.0**-64)
        echo[index] = complex(math.sqrt(power) * math.cos(angle), math.sqrt(power) * math.sin(angle))
        phase += increment


@kernel
def add_echo(out: np.ndarray, echo: np.ndarray, columns: np.ndarray, amplitudes: np.ndarray) -> None:
    for pulse in range(len(echo)):
        if 0 <= columns[pulse] < out.shape[2]:
            for channel in range(len(amplitudes)):
                out[pulse, channel, columns[pulse]] += echo[pulse] * amplitudes[channel]
