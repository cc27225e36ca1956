"""The law of a filter's output when compound-Poisson inputs drive it.

An input term of rate λ and mean jump size μ adds -λ Σᵢ f(s·μ·hᵢ) to the output's log transform, with
f(x) = x / (1 + x). On a grid that is even in log |s| the sum over i is a convolution, so its cost does not
depend on the length of h, and the same grid inverts the transform over any number of decades.
"""

from dataclasses import dataclass

import numpy as np

from cluttercast.model.clock import Clock
from cluttercast.model.filters import Response
from cluttercast.model.law_errors import LawErrors, LawGauge
from cluttercast.model.laws import Tempered
from cluttercast.model.scores import Complexes, Floats

SPACING = 0.05
_STENCIL = np.arange(-4, 6)
_DIVISORS = np.array([np.prod([float(i - j) for j in _STENCIL if j != i]) for i in _STENCIL])
#: Rays lean this far from the imaginary axis, towards the side where exp(s·v) decays.
_LEAN = np.pi / 12
_SMALLEST = 1e-60


@dataclass(frozen=True)
class Jumps:
    """Compound-Poisson inputs, (input, term), and a constant added to each output."""

    rates: Floats
    sizes: Floats
    offset: Floats


@dataclass(frozen=True)
class LogGrid:
    """Weights at exp(SPACING · (first + j)) that stand in for point masses wherever a smooth sum is taken."""

    first: int
    weights: np.ndarray

    @classmethod
    def of(cls, points: Floats, masses: Floats) -> "LogGrid":
        if len(points) == 0:
            return cls(0, np.zeros(1))
        below, shares = stencil(np.log(points) / SPACING)
        first = int(below.min())
        return cls(first, np.bincount((below - first).ravel(), (shares * masses[:, None]).ravel()))

    def times(self, other: "LogGrid") -> "LogGrid":
        """The masses at all products of a point of each."""
        return LogGrid(self.first + other.first, np.convolve(self.weights, other.weights))

    def transform(self, direction: complex, span: range) -> Complexes:
        """Σ mass · f(s · point) at s = direction · exp(SPACING · j), for j in `span`."""
        logs = np.arange(span.start, span.stop + len(self.weights) - 1) + self.first
        x = direction * np.exp(np.clip(SPACING * logs, -300, 300))
        f = x / (1 + x)
        return np.correlate(f.real, self.weights) + 1j * np.correlate(f.imag, self.weights)


def stencil(position: Floats) -> tuple[np.ndarray, Floats]:
    """The grid points around each position, and their weights for Lagrange interpolation."""
    whole = np.floor(position)
    gaps = (position - whole)[..., None] - _STENCIL
    gaps[gaps == 0] = 1e-100
    return whole.astype(int)[..., None] + _STENCIL, gaps.prod(axis=-1, keepdims=True) / gaps / _DIVISORS


class ImpliedLaw:
    """One output of a filter, seen at the pulses, with the law that it should have."""

    def __init__(self, law: Tempered, response: Response, output: int, clock: Clock) -> None:
        self.law, self.gauge = law, LawGauge(law)
        self._shares = np.array([weight for _, weight in clock.phases])
        self._h = np.array([response.between(fraction)[:, output] for fraction, _ in clock.phases])
        self._weight = response.weight
        self.two_sided = bool(self._h.min() < 0)
        #: The largest response to each input.
        self.peaks = np.abs(self._h).max(axis=(0, 1))
        #: [phase][input]: the positive and the negative part of the response.
        self._grids = [
            [
                [LogGrid.of(h[h > _SMALLEST], self._weight[h > _SMALLEST]) for h in (part, -part)]
                for part in hs.T
            ]
            for hs in self._h
        ]
        values = self.gauge.values
        self.finest = min(values[0], np.diff(values).min())
        self._span = range(
            int(np.log(1e-14 / values[-1]) / SPACING), int(np.log(1e3 / self.finest) / SPACING)
        )

    def power_sums(self, count: int) -> Floats:
        """Σᵢ hᵢⁿ over the pulses, (n - 1, input)."""
        return np.array([self._shares @ (self._weight @ self._h**n) for n in range(1, count + 1)])

    def unit_term(self, source: int, span: range) -> Complexes:
        """Σᵢ f(s·hᵢ) over the pulses, for s on the imaginary axis."""
        parts = [
            plus.transform(1j, span) + minus.transform(-1j, span)
            for plus, minus in (grids[source] for grids in self._grids)
        ]
        return self._shares @ np.array(parts)

    def errors(self, jumps: Jumps, offset: float) -> LawErrors:
        excess = np.append(self.gauge.values, 0.0) - offset
        above = excess > 0
        sf = np.ones(len(excess))
        with np.errstate(all="ignore"):
            sf[above] = self._sf(jumps, excess[above], np.pi / 2 + _LEAN)
            if self.two_sided:
                sf[~above] = self._sf(jumps, excess[~above], np.pi / 2 - _LEAN)
        # With h ≥ 0 nothing falls below the offset, though the offset may lie between the gauge's values.
        least = 0.0 if self.two_sided else float(self.law.cdf(offset * self.law.unit))
        return self.gauge.errors(sf[:-1], max(float(1 - sf[-1]), 0.0), least)

    def _sf(self, jumps: Jumps, excess: Floats, angle: float) -> Floats:
        direction = complex(np.exp(1j * angle))
        terms = [LogGrid.of(s[r > 0], r[r > 0]) for r, s in zip(jumps.rates, jumps.sizes, strict=True)]
        logs = np.zeros((len(self._grids), len(self._span)), complex)
        for log, grids in zip(logs, self._grids, strict=True):
            for term, (plus, minus) in zip(terms, grids, strict=True):
                log -= term.times(plus).transform(direction, self._span)
                if self.two_sided:
                    log -= term.times(minus).transform(-direction, self._span)
        s = direction * np.exp(SPACING * np.array(self._span))
        common = logs.real.max(axis=0)
        mixture = self._shares @ np.exp(logs - common)
        integral = (np.exp(np.outer(excess, s) + common) @ mixture).imag * SPACING
        return 1 - (angle + integral) / np.pi
