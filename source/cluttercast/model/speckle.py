"""The speckle's Doppler lines, the filter that makes one of white noise, and the mixing between channels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cluttercast.errors import InputError
from cluttercast.model.scores import Complexes, Floats
from cluttercast.scenario import Scenario
from cluttercast.scenario.speckle import Speckle

#: The Gaussian kernel is cut this many standard deviations out, which leaves sidelobes below -90 dB.
_REACH = 4.3
#: A spectrum this narrow, as a share of the PRF, decorrelates only after 1e17 pulses.
_FROZEN = 1e-18
_SMALLEST_TAP = 1e-5


@dataclass(frozen=True)
class SpeckleFilter:
    """Pulse n = k·hop + j is Σᵢ weights(j)[i] · noise[k + i]. There is no recursion, and so no state."""

    hop: int
    taps: int
    #: The kernel's standard deviation in hops; 0 where `fixed` serves every pulse.
    width: float = 0.0
    fixed: tuple[float, ...] = ()

    def weights(self, offsets: np.ndarray) -> Floats:
        """A row of unit energy for each offset j, so that every pulse has exactly unit power."""
        if self.fixed:
            rows = np.tile(self.fixed, (len(offsets), 1))
        else:
            distance = ((offsets + 0.5) / self.hop + (self.taps / 2 - 1))[:, None] - np.arange(self.taps)
            rows = np.exp(-0.5 * (distance / self.width) ** 2)
        return rows / np.sqrt((rows**2).sum(axis=1, keepdims=True))


def speckle_filter(width: float) -> SpeckleFilter:
    """`width` is the spectrum's standard deviation over the PRF. The ACF is exp(-2π²·width²·lag²)."""
    if width < _FROZEN:
        return SpeckleFilter(1 << 62, 1, fixed=(1.0,))
    spread = 1 / (2 * math.sqrt(2) * math.pi * width)
    if spread >= 2:
        # Noise is needed only once in each standard deviation of the kernel.
        hop = int(spread)
        return SpeckleFilter(hop, math.ceil(2 * _REACH * spread / hop), spread / hop)
    # A wide spectrum wraps round the PRF, and a sampled Gaussian kernel no longer gives it. The ACF q^(n²)
    # has the exact minimum-phase factor q^(n²) / Π(1 - q^2k), by Jacobi's triple product.
    q, n = math.exp(-2 * (math.pi * min(width, 10)) ** 2), np.arange(1.0, 40)
    taps = np.concatenate([[1.0], q ** (n**2) / np.cumprod(1 - q ** (2 * n))])
    taps = taps[taps > _SMALLEST_TAP * taps.max()][::-1]
    return SpeckleFilter(1, len(taps), fixed=tuple(taps))


@dataclass(frozen=True)
class Line:
    """A Gaussian line, whose centre counts from speckle.doppler_hz."""

    offset_hz: float
    std_hz: float
    #: Its share of the mean clutter power.
    power: float


def lines_of(speckle: Speckle) -> tuple[Line, ...]:
    """Those that the scenario names. A spectrum table has its lines from `fit_spectrum`."""
    if speckle.component is None:
        return (Line(offset_hz=0.0, std_hz=speckle.doppler_std_hz or 0.0, power=1.0),)
    total = sum(10 ** (component.power_db / 10) for component in speckle.component)
    return tuple(
        Line(offset_hz=own.doppler_hz, std_hz=own.doppler_std_hz, power=10 ** (own.power_db / 10) / total)
        for own in speckle.component
    )


def describe_lines(lines: Sequence[Line], scenario: Scenario) -> dict[str, Any]:
    """Plain values for JSON: the taps of all the lines, the shortest hop, and any but the plain one line."""
    speckle, filters = scenario.speckle, [speckle_filter(own.std_hz / scenario.radar.prf_hz) for own in lines]
    described: dict[str, Any] = {
        "pulses_per_noise_sample": min(1 << 53, *(own.hop for own in filters)),
        "taps": sum(own.taps for own in filters),
    }
    if speckle.component or speckle.spectrum:
        described["lines"] = [
            {
                "doppler_hz": speckle.doppler_hz + own.offset_hz,
                "doppler_std_hz": own.std_hz,
                "share": own.power,
            }
            for own in lines
        ]
    return described


def channel_correlation(speckle: Speckle, channels: int) -> Complexes:
    """E[zᵢ·conj(zⱼ)]. One number stands for every pair i < j."""
    upper = np.triu(np.ones((channels, channels)), 1)
    size = np.array(speckle.correlation or [[0.0]])
    phase = np.array(speckle.correlation_phase_deg or [[0.0]])
    if size.size == 1:
        size = size * (upper + upper.T) + np.eye(channels)
    if phase.size == 1:
        phase = phase * (upper - upper.T)
    matrix = size * np.exp(1j * np.radians(phase))
    if not (np.allclose(matrix, matrix.conj().T) and np.allclose(np.diag(matrix), 1)):
        raise InputError(
            "speckle.correlation must be symmetric with ones on its diagonal, and correlation_phase_deg "
            "antisymmetric"
        )
    if np.linalg.eigvalsh(matrix).min() < -1e-9:
        raise InputError("speckle.correlation is not a correlation: it must be positive semi-definite")
    return matrix


def channel_mixing(correlation: Complexes) -> Complexes:
    """The lower-triangular factor, so that adding a channel leaves the earlier ones as they were."""
    factor = np.linalg.cholesky(correlation + 1e-8 * np.eye(len(correlation)))
    return factor / np.linalg.norm(factor, axis=1, keepdims=True)
