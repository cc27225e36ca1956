"""The power of samples."""

import numpy as np


def intensity(iq: np.ndarray) -> np.ndarray:
    """|x|²."""
    return np.square(iq.real) + np.square(iq.imag)


def decibels(power: np.ndarray, floor: float) -> np.ndarray:
    """A power below `floor` counts as that much, so that zero has a place on the scale."""
    return 10 * np.log10(np.maximum(power, floor))
