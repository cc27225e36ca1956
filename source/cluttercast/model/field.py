"""The texture as a field over range, azimuth and time: what it is made of, and its correlation in theory.

Its normal score is a·S + √(1 - a²·v)·L. S is the swell, of which the cell resolves a variance v. L is the
local part, a unit Gaussian. So the score is a unit Gaussian in every cell, and V is the law's quantile there.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cluttercast.model.correlation import Correlation
from cluttercast.model.distortion import Distortion
from cluttercast.model.geometry import Geometry
from cluttercast.model.scan import Scan, overlap
from cluttercast.model.scores import Floats
from cluttercast.model.swell import Waves

#: Means over the scene take a Fibonacci lattice of so many places, or so many ranges of a staring beam.
_PLACES, _PLACE_STRIDE, _RANGES = 89, 55, 12
#: So many lags are taken together. Each has a term for every place and wave.
_LAGS = 8


@dataclass(frozen=True, kw_only=True)
class Surface:
    """What all of a scene's textures have in common."""

    geometry: Geometry
    cells: int
    #: The local part's ACF in a beam that stares, and its correlation length along range, or 0.
    own: Correlation
    length_cells: float
    waves: Waves | None

    @property
    def scan(self) -> Scan | None:
        return Scan(self.own, self.geometry) if self.geometry.turn_deg_s else None

    @cached_property
    def places(self) -> tuple[Floats, Floats]:
        """Ranges and azimuths that are spread evenly over the cells that the beam visits."""
        index = np.arange(_PLACES if self.scan else _RANGES, dtype=float)
        turned = 360 * (index * _PLACE_STRIDE % _PLACES) / _PLACES if self.scan else 0 * index
        cells = np.floor((index + 0.5) / len(index) * self.cells)
        return self.geometry.range_m(cells), self.geometry.azimuth_deg(0) + turned


@dataclass(frozen=True, kw_only=True)
class TextureField:
    surface: Surface
    distortion: Distortion
    #: a², the swell's share of the score's variance where it is resolved.
    swell_variance: float
    #: V over its mean, at each of `SCORES`.
    curve: Floats
    #: The local part's weights between its steps, (fraction, tap).
    weights: Floats
    #: The local part's largest miss of its ACF at a lag of a turn or more.
    turn_error: float = 0.0

    def correlation(
        self,
        *,
        range_m: ArrayLike,
        azimuth_deg: ArrayLike,
        lag_m: ArrayLike = 0.0,
        lag_deg: ArrayLike = 0.0,
        lag_s: ArrayLike = 0.0,
    ) -> Floats:
        """The correlation coefficient of V between a place and one that is further, clockwise and later.

        Places are as the radar sees them. In its samples, `lag_deg` is what the antenna turns in `lag_s`.
        """
        surface, geometry, undo = self.surface, self.surface.geometry, self.distortion.inverse
        lag_m, lag_deg, lag_s = (np.asarray(lag, float) for lag in (lag_m, lag_deg, lag_s))
        in_time = surface.own.wanted(np.abs(lag_s) * surface.own.clock.rate_hz)
        in_range = np.exp(-np.abs(lag_m) / (geometry.cell_m * (surface.length_cells or 1e-6)))
        local = undo(in_time * overlap(lag_deg, geometry.beamwidth_deg)) * undo(in_range)
        if not (waves := surface.waves):
            return self.distortion(local + np.zeros(np.broadcast(range_m, azimuth_deg).shape))
        gains, phases = waves.seen(range_m, azimuth_deg)
        other_gains, other_phases = waves.seen(range_m + lag_m, azimuth_deg + lag_deg)
        turns = (other_phases - phases - waves.encounter * lag_s[..., None]) / (2 * np.pi)
        cosines = np.cos(2 * np.pi * (turns - np.rint(turns)).astype(np.float32))
        swell = np.einsum("...n,...n", gains * other_gains, cosines) * waves.coherence(lag_s)
        room, other_room = (1 - self.swell_variance * (own**2).sum(-1) for own in (gains, other_gains))
        return self.distortion(self.swell_variance * swell + np.sqrt(np.abs(room * other_room)) * local)

    def acf(self, lags_s: ArrayLike) -> Floats:
        """In the samples of one cell of range, as a mean over the scene."""
        ranges, azimuths = self.surface.places
        distinct, where = np.unique(np.asarray(lags_s, float), return_inverse=True)
        turn_deg_s = self.surface.geometry.turn_deg_s
        means = np.zeros(len(distinct))
        for first in range(0, len(distinct), _LAGS):
            lag_s = distinct[first : first + _LAGS, None]
            lag_deg = lag_s * turn_deg_s if turn_deg_s else 0.0
            found = self.correlation(range_m=ranges, azimuth_deg=azimuths, lag_deg=lag_deg, lag_s=lag_s)
            means[first : first + _LAGS] = found.mean(1)
        return means[where].reshape(np.shape(lags_s))

    def share(self, range_m: ArrayLike, azimuth_deg: ArrayLike) -> Floats:
        """The share of V's variance that the swell accounts for at a place: Var E[V | swell] / Var V."""
        waves = self.surface.waves
        return self.distortion(self.swell_variance * waves.resolved(range_m, azimuth_deg) if waves else 0.0)
