"""Texture laws. Each maps values to normal scores and back, and derives the rest. `LAWS` lists them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.interpolate import make_interp_spline

from cluttercast.errors import InputError
from cluttercast.model.scores import NODES, WEIGHTS, Complexes, Floats, normal_pdf
from cluttercast.model.stable import StableTable

#: The Laplace transform E exp(-uV / mean), for real u above zero.
Transform = Callable[[np.ndarray], np.ndarray]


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
        return _tempered_log_transform(self.alpha, self.k, s)


def _tempered_log_transform(alpha: float, k: float, s: np.ndarray) -> np.ndarray:
    # NumPy's functions are twice as fast, but lose the accuracy of a small complex argument.
    log1p, expm1 = (special.log1p, special.expm1) if np.iscomplexobj(s) else (np.log1p, np.expm1)
    log_w = log1p(s / k)
    return -k * (expm1(alpha * log_w) / alpha if alpha else log_w)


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


def _tempered_transform(alpha: float, k: float) -> Transform:
    return lambda u: np.exp(_tempered_log_transform(alpha, k, u))


def _inverse_gamma_transform(shape: float) -> Transform:
    """For a shape above 2."""
    logs = np.linspace(-5, 16, 106) * np.sqrt(2 / shape)
    return _density_transform(logs, -shape * logs - (shape - 1) * np.exp(-logs))


def _lognormal_transform(sigma: float) -> Transform:
    scores = np.linspace(-7, 8, 101)
    return _density_transform(sigma * scores - sigma**2 / 2, -(scores**2) / 2)


def _density_transform(log_values: Floats, log_weights: Floats) -> Transform:
    """Of a law given by its density on an even grid of log V."""
    values, weights = np.exp(log_values), np.exp(log_weights - log_weights.max())
    log_u = np.arange(-40, 42, 0.2)
    table = np.exp(-np.minimum(np.outer(np.exp(log_u), values), 700)) @ (weights / weights.sum())
    spline = make_interp_spline(log_u, table, k=7)
    return lambda u: spline(np.clip(np.log(u), log_u[0], log_u[-1]))


@dataclass(frozen=True)
class NamedLaw:
    """What `texture.law` may name. Both functions take the law's keys of the [texture] table."""

    #: What clutter with this texture is called.
    title: str
    make: Callable[..., Law]
    #: A fit tries thousands of laws, so this builds no `StableTable` as `make` may. None without a mean.
    transform: Callable[..., Transform] | None


LAWS = {
    "gamma": NamedLaw(
        title="K",
        make=Gamma,
        transform=lambda shape, scale=None: _tempered_transform(0, shape),
    ),
    "ptas": NamedLaw(
        title="PTαS",
        make=_ptas,
        transform=lambda alpha, gamma, eta: _tempered_transform(alpha, gamma / eta**alpha),
    ),
    "inverse_gaussian": NamedLaw(
        title="inverse Gaussian",
        make=lambda shape: TemperedStable(0.5, shape / 2, 2 / shape),
        transform=lambda shape: _tempered_transform(0.5, shape / 2),
    ),
    "inverse_gamma": NamedLaw(title="Pareto", make=InverseGamma, transform=_inverse_gamma_transform),
    "lognormal": NamedLaw(title="lognormal", make=Lognormal, transform=_lognormal_transform),
    "pas": NamedLaw(title="PαS", make=Stable, transform=None),
    "constant": NamedLaw(title="Rayleigh", make=Constant, transform=lambda: lambda u: np.exp(-u)),
}
#: The laws that `estimate` can fit, since it matches levels over the mean through their transforms.
TRANSFORMS = {name: law.transform for name, law in LAWS.items() if law.transform}


@lru_cache(maxsize=64)
def make_law(name: str, **parameters: float) -> Law:
    """The law with that name and those keys of the [texture] table."""
    return LAWS[name].make(**parameters)
