"""Texture laws. Each maps values to normal scores and back, and derives the rest."""

import math
from abc import ABC, abstractmethod
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from cluttercast.errors import InputError
from cluttercast.model.scores import NODES, WEIGHTS, Complexes, Floats, normal_pdf
from cluttercast.model.stable import StableTable


class Law(ABC):
    """The law of a positive texture V, in its own units."""

    mean: float
    variance: float

    @property
    def unit(self) -> float:
        """What V is divided by before it scales the power: its mean, where it has one."""
        return self.mean if math.isfinite(self.mean) else 1.0

    @abstractmethod
    def at_score(self, z: ArrayLike) -> Floats:
        """The quantile at probability Φ(z), which keeps its accuracy in both tails."""

    @abstractmethod
    def score(self, v: ArrayLike) -> Floats:
        """Φ⁻¹(P(V ≤ v))."""

    @abstractmethod
    def pdf(self, v: ArrayLike) -> Floats: ...

    def cdf(self, v: ArrayLike) -> Floats:
        return special.ndtr(self.score(v))

    def sf(self, v: ArrayLike) -> Floats:
        return special.ndtr(-self.score(v))

    def quantile(self, p: ArrayLike) -> Floats:
        return self.at_score(special.ndtri(p))

    @cached_property
    def nodes(self) -> Floats:
        """V / unit at `NODES`: with `WEIGHTS`, a quadrature rule for the law."""
        return self.at_score(NODES) / self.unit

    @property
    def kurtosis(self) -> float:
        """Of a law that has a variance above zero."""
        _, second, _, fourth = self.unit_cumulants(4)
        return float(3 + fourth / second**2)

    def unit_cumulants(self, count: int) -> Floats:
        """Cumulants 1 to `count` of V / unit; here, by quadrature, up to the fourth."""
        mean = WEIGHTS @ self.nodes
        m2, m3, m4 = (WEIGHTS @ (self.nodes - mean) ** n for n in (2, 3, 4))
        return np.array([mean, m2, m3, m4 - 3 * m2**2])[:count]


class Constant(Law):
    def __init__(self, value: float = 1.0) -> None:
        self.mean, self.variance = value, 0.0

    def at_score(self, z: ArrayLike) -> Floats:
        return np.full(np.shape(z), self.mean)

    def score(self, v: ArrayLike) -> Floats:
        return np.where(np.asarray(v) >= self.mean, np.inf, -np.inf)

    def pdf(self, v: ArrayLike) -> Floats:
        return np.where(np.asarray(v) == self.mean, np.inf, 0.0)


class _Inverted(Law):
    """A law known only through its Laplace transform: V = scale · Y, with Y from a `StableTable`."""

    scale: float
    _table: StableTable

    def at_score(self, z: ArrayLike) -> Floats:
        return self.scale * self._table.at_score(np.asarray(z, float))

    def score(self, v: ArrayLike) -> Floats:
        return self._table.score(np.asarray(v, float) / self.scale)[0]

    def pdf(self, v: ArrayLike) -> Floats:
        z, slope = self._table.score(np.asarray(v, float) / self.scale)
        return normal_pdf(z) * slope / self.scale


class Stable(_Inverted):
    """PαS: L(s) = exp(-γ s^α / α). It has no mean."""

    def __init__(self, alpha: float, gamma: float) -> None:
        if not 0.05 <= alpha <= 0.999:
            raise InputError(f"texture.alpha must lie from 0.05 to 0.999 for law pas, not {alpha:g}")
        self.alpha, self.mean, self.variance = alpha, math.inf, math.inf
        log_scale = math.log(gamma / alpha) / alpha
        if abs(log_scale) > 69:
            raise InputError("texture.gamma puts the law's scale, (gamma / alpha)^(1 / alpha), beyond 1e±30")
        self.scale = math.exp(log_scale)
        self._table = StableTable(alpha, alpha, tempered=False)


class Tempered(Law):
    """The family that the AR method serves: log L(s) = -(k/α)((1 + ηs)^α - 1), with k = γ / η^α."""

    def __init__(self, alpha: float, k: float, scale: float) -> None:
        self.alpha, self.k, self.scale = alpha, k, scale
        self.mean, self.variance = k * scale, k * (1 - alpha) * scale**2

    def unit_cumulants(self, count: int) -> Floats:
        """κₙ = (1 - α)(2 - α)…(n - 1 - α) / kⁿ⁻¹."""
        return np.cumprod([1.0, *((np.arange(1, count) - self.alpha) / self.k)])

    def unit_log_transform(self, s: Complexes) -> Complexes:
        """log E exp(-sV / mean)."""
        log_w = special.log1p(s / self.k)
        return -self.k * (special.expm1(self.alpha * log_w) / self.alpha if self.alpha else log_w)


class TemperedStable(_Inverted, Tempered):
    """PTαS. At α = 1/2 it is the inverse Gaussian law."""

    def __init__(self, alpha: float, k: float, scale: float) -> None:
        Tempered.__init__(self, alpha, k, scale)
        if alpha > 0.9999 or (1 - alpha) / k < 1e-7:
            raise InputError("texture.alpha, gamma and eta give a texture that hardly varies; use constant")
        self._table = StableTable(alpha, k, tempered=True)


def _gamma_at_score(shape: float, z: Floats) -> Floats:
    tail = special.ndtr(-np.abs(z))
    return np.where(z < 0, special.gammaincinv(shape, tail), special.gammainccinv(shape, tail))


def _gamma_score(shape: float, y: Floats) -> Floats:
    below, above = special.gammainc(shape, y), special.gammaincc(shape, y)
    return np.where(below < 0.5, special.ndtri(below), -special.ndtri(above))


def _gamma_pdf(shape: float, y: Floats) -> Floats:
    return np.exp(special.xlogy(shape - 1, y) - y - special.gammaln(shape))


def _positive(v: ArrayLike) -> Floats:
    return np.maximum(np.asarray(v, float), 1e-290)


class Gamma(Tempered):
    """The family's limit as α tends to 0."""

    def __init__(self, shape: float, scale: float | None = None) -> None:
        super().__init__(0.0, shape, scale or 1 / shape)

    def at_score(self, z: ArrayLike) -> Floats:
        return self.scale * _gamma_at_score(self.k, np.asarray(z, float))

    def score(self, v: ArrayLike) -> Floats:
        return _gamma_score(self.k, np.maximum(np.asarray(v, float), 0) / self.scale)

    def pdf(self, v: ArrayLike) -> Floats:
        return np.where(np.asarray(v) < 0, 0, _gamma_pdf(self.k, _positive(v) / self.scale) / self.scale)


class InverseGamma(Law):
    """V = (shape - 1) / G, with G gamma of that shape and unit scale."""

    def __init__(self, shape: float) -> None:
        self.shape, self.mean, self.variance = shape, 1.0, 1 / (shape - 2) if shape > 2 else math.inf

    @property
    def kurtosis(self) -> float:
        shape = self.shape
        return 3 + (30 * shape - 66) / ((shape - 3) * (shape - 4)) if shape > 4 else math.inf

    def at_score(self, z: ArrayLike) -> Floats:
        with np.errstate(divide="ignore"):
            return (self.shape - 1) / _gamma_at_score(self.shape, -np.asarray(z, float))

    def score(self, v: ArrayLike) -> Floats:
        return -_gamma_score(self.shape, (self.shape - 1) / _positive(v))

    def pdf(self, v: ArrayLike) -> Floats:
        g = (self.shape - 1) / _positive(v)
        return _gamma_pdf(self.shape, g) * g / _positive(v)


class Lognormal(Law):
    """V = exp(σz - σ²/2)."""

    def __init__(self, sigma: float) -> None:
        self.sigma, self.mean, self.variance = sigma, 1.0, math.expm1(sigma**2)

    @property
    def kurtosis(self) -> float:
        square = 1 + self.variance
        return square**4 + 2 * square**3 + 3 * square**2 - 3

    def at_score(self, z: ArrayLike) -> Floats:
        return np.exp(self.sigma * np.asarray(z, float) - self.sigma**2 / 2)

    def score(self, v: ArrayLike) -> Floats:
        return np.log(_positive(v)) / self.sigma + self.sigma / 2

    def pdf(self, v: ArrayLike) -> Floats:
        return normal_pdf(self.score(v)) / (self.sigma * _positive(v))


def _ptas(alpha: float, gamma: float, eta: float) -> Law:
    return Constant(gamma) if alpha == 1 else TemperedStable(alpha, gamma / eta**alpha, eta)


_MAKERS: dict[str, Any] = {
    "ptas": _ptas,
    "gamma": Gamma,
    "inverse_gaussian": lambda shape: TemperedStable(0.5, shape / 2, 2 / shape),
    "inverse_gamma": InverseGamma,
    "lognormal": Lognormal,
    "pas": Stable,
    "constant": Constant,
}


@lru_cache(maxsize=64)
def make_law(name: str, **parameters: float) -> Law:
    """The law with that name and those keys of the [texture] table."""
    law: Law = _MAKERS[name](**parameters)
    return law
