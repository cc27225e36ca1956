"""Fits travelling crests to the covariance between two looks along the beam, a fixed time apart.

A wave of wavenumber k that travels towards θ₀, and whose phase moves on by φ between the looks, gives the
covariance cos(k Δr cos(θ − θ₀) − φ) at bearing θ and range offset Δr. The local texture adds a peak at Δr = 0
and a wrong mean power adds a constant. Both are projected out, so that neither moves the fit.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

#: The swell's wavenumbers spread by this share, which fades the covariance with distance.
BANDWIDTH = 0.12
#: The search covers wavenumbers up to this many times larger or smaller, and directions this far aside.
_FACTOR, _ASIDE = 2.5, np.radians(80)


class Crest(NamedTuple):
    #: The logarithm of the wavenumber over the one that was asked for.
    stretch: float
    #: Clockwise from the direction that was asked for, in radians.
    veer: float
    phase: float
    height: float


class CrestFit:
    def __init__(
        self,
        *,
        offsets: np.ndarray,
        bearings: np.ndarray,
        strengths: np.ndarray,
        spread: float,
        local: np.ndarray,
    ) -> None:
        """`offsets` are in radians of the wave that was asked for, and `bearings` count from its course.

        `strengths` is how well each bearing shows it, and `local` is the local texture's ACF at the offsets.
        """
        self._offsets, self._bearings, self._strengths = offsets, bearings, strengths / strengths.max()
        self._spread, self._turns = spread, len(bearings) > 1
        self._unwanted = linalg.orth(np.column_stack([np.ones(len(offsets)), offsets == 0, local]))

    def cleared(self, covariances: np.ndarray) -> np.ndarray:
        return np.asarray(covariances - covariances @ self._unwanted @ self._unwanted.T)

    def of(self, covariances: np.ndarray, counts: np.ndarray, near: Crest | None = None) -> Crest:
        """From (bearing, offset), and each bearing's count of looks. `near` saves the search."""
        weights = np.sqrt(counts / counts.max())[:, None]
        data = (self.cleared(covariances) * weights).ravel()
        scale = np.linalg.norm(data) or 1.0

        def solved(guess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            shapes = (self._shapes(*guess) * weights).reshape(2, -1)
            parts = np.linalg.solve(shapes @ shapes.T + 1e-12 * np.eye(2), shapes @ data)
            return parts, (data - parts @ shapes) / scale

        free = 1 + self._turns
        if near:
            start = np.array(near[:free])
        else:
            veers = np.linspace(-_ASIDE, _ASIDE, 13) if self._turns else [0.0]
            grid = np.array([(s, v) for s in np.log(_FACTOR) * np.linspace(-1, 1, 19) for v in veers])[
                :, :free
            ]
            start = min(grid, key=lambda guess: np.square(solved(guess)[1]).sum())
        bounds = np.array([1.2 * np.log(_FACTOR), np.pi / 2])[:free]
        best = optimize.least_squares(
            lambda guess: solved(guess)[1], start, bounds=(-bounds, bounds), ftol=1e-7, max_nfev=20
        ).x
        wave = complex(*solved(best)[0])
        return Crest(best[0], best[-1] * self._turns, phase=float(np.angle(wave)), height=abs(wave))

    def _shapes(self, stretch: float, veer: float = 0.0) -> np.ndarray:
        """(cosine and sine, bearing, offset)"""
        off, reach = (self._bearings - veer)[:, None], np.exp(stretch) * self._offsets
        along, across = reach * np.cos(off), reach * np.sin(off)
        sizes = np.interp(off, self._bearings, self._strengths, period=2 * np.pi)
        sizes = sizes * np.exp(-((BANDWIDTH * along) ** 2 + (self._spread * across) ** 2) / 2)
        return self.cleared(sizes * np.array([np.cos(along), np.sin(along)]))
