"""Linear recursions in state-space form, and the ones that have a closed form."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import mpmath
import numpy as np
from numpy.typing import ArrayLike

from cluttercast.model.scores import Floats

#: The newest steps of a response are taken one by one. Older ones, which vary slowly, in ever longer strides.
_STRIDES_OF_A_LENGTH = 4096


def strides(depth: int) -> Iterator[tuple[int, int]]:
    """(stride, count) pairs that cover `depth` steps, newest first. Strides are odd, so have a middle."""
    stride = 1
    while depth > 0:
        count = min(_STRIDES_OF_A_LENGTH, -(-depth // stride))
        yield stride, count
        depth -= stride * count
        stride *= 3


def _orbit(a: Floats, start: Floats, count: int) -> Floats:
    """start, a·start, a²·start, …, by doubling."""
    states = start[None]
    while len(states) < count:
        states = np.concatenate([states, a @ states[: count - len(states)]])
        a = a @ a
    return states


@dataclass(frozen=True)
class Response:
    """An impulse response, (sample, output, input). A sample stands for `weight` steps around its age."""

    ages: Floats
    weight: Floats
    now: Floats
    #: The response one step earlier.
    before: Floats

    def between(self, fraction: float) -> Floats:
        """The response of a pulse that lies this fraction of the way from one step to the next."""
        return (1 - fraction) * self.before + fraction * self.now

    @property
    def nonnegative(self) -> bool:
        return bool(self.now.min() >= 0)


@dataclass(frozen=True)
class Filter:
    """x[m] = a·x[m-1] + b·u[m], y[m] = c·x[m]."""

    a: Floats
    b: Floats
    c: Floats

    @cached_property
    def radius(self) -> float:
        """The magnitude of the slowest pole."""
        return float(np.abs(np.linalg.eigvals(self.a)).max())

    def scaled(self, gain: ArrayLike) -> "Filter":
        """The filter with each output multiplied by its gain."""
        return Filter(self.a, self.b, self.c * np.reshape(gain, (-1, 1)))

    def smoothed(self, steps: float) -> "Filter":
        """The filter, of one output, and after it a low-pass with this time constant."""
        pole = math.exp(-1 / steps)
        a = np.block([[self.a, np.zeros((len(self.a), 1))], [(1 - pole) * self.c @ self.a, pole]])
        return Filter(a, np.vstack([self.b, (1 - pole) * self.c @ self.b]), np.eye(1, len(a), len(a) - 1))

    def depth(self, level: float) -> int:
        """The steps after which the response has fallen to `level` times its size."""
        steps = len(self.a) + math.ceil(math.log(level) / math.log(max(self.radius, 1e-300)))
        size = level * np.linalg.norm(self.b) * np.linalg.norm(self.c)
        for _ in range(40):  # repeated poles fall more slowly than their magnitude says
            if np.linalg.norm(self.c @ np.linalg.matrix_power(self.a, steps), 2) <= 10 * size:
                break
            steps += steps // 8 + 1
        return steps

    def response(self, depth: int, entry: Floats | None = None) -> Response:
        """c·aⁱ·b for i below `depth`; `entry` stands in for b."""
        entry = self.b if entry is None else entry
        ages: list[np.ndarray] = [np.zeros(1)]
        weight, now = [np.ones(1)], [(self.c @ entry)[None]]
        before, age = [np.zeros_like(now[0])], 0
        for stride, count in strides(depth):
            start = np.linalg.matrix_power(self.a, age + stride // 2) @ entry
            states = _orbit(np.linalg.matrix_power(self.a, stride), start, count)
            before.append(self.c @ states)
            now.append(self.c @ self.a @ states)
            ages.append(age + stride // 2 + 1.0 + stride * np.arange(count))
            weight.append(np.full(count, float(stride)))
            age += stride * count
        return Response(*map(np.concatenate, (ages, weight, now, before)))

    def covariance(self, variances: Floats | float = 1.0) -> Floats:
        """The stationary covariance of the state, for independent inputs with these variances."""
        total, a = (self.b * variances) @ self.b.T, self.a
        for _ in range(self.depth(1e-12).bit_length()):
            total, a = total + a @ total @ a.T, a @ a
        return total

    def acf(self, variances: Floats | float = 1.0, output: int = 0) -> "StepAcf":
        """One output's correlation coefficient."""
        entry = self.covariance(variances) @ self.c[[output]].T
        response = self.response(self.depth(1e-6), entry)
        values = response.now[:, output, 0]
        return StepAcf(response.ages, values / values[0])

    def strided(self, stride: int) -> "Filter":
        """The filter that takes `stride` steps at once, with their total input spread evenly over them."""
        if stride == 1:
            return self
        a = np.linalg.matrix_power(self.a, stride)
        identity = np.eye(len(a))
        return Filter(a, np.linalg.solve(identity - self.a, (identity - a) @ self.b) / stride, self.c)


@dataclass(frozen=True)
class StepAcf:
    """A correlation coefficient known at some lags, in steps; linear between them and zero beyond."""

    lags: Floats
    values: Floats

    def __call__(self, lags: ArrayLike) -> Floats:
        return np.interp(np.abs(np.asarray(lags, float)), self.lags, self.values, right=0.0)


def impulse_response(recursion: Filter, depth: int) -> Floats:
    """h at every step, for one input and one output."""
    return (recursion.c @ _orbit(recursion.a, recursion.b, depth))[:, 0, 0]


def one_pole(pole: float) -> Filter:
    return Filter(np.array([[pole]]), np.ones((1, 1)), np.ones((1, 1)))


def autoregressive(matrices: ArrayLike) -> Filter:
    """y[m] = Σ matrices[k]·y[m-1-k] + u[m]."""
    top = np.concatenate(np.asarray(matrices, float), axis=1)
    width, size = top.shape
    a = np.eye(size, k=-width)
    a[:width] = top
    return Filter(a, np.eye(size, width), np.eye(width, size))


def moving_average(taps: Floats) -> Filter:
    return Filter(np.eye(len(taps), k=-1), np.eye(len(taps), 1), taps[None])


def from_modes(poles: ArrayLike, residues: ArrayLike) -> Filter:
    """h[i] = Σ residue · poleⁱ, where complex poles come in conjugate pairs.

    Each real pole or pair gets states of its own, which stays well conditioned with poles near 1.
    """
    modes = [(complex(p), complex(r)) for p, r in zip(np.ravel(poles), np.ravel(residues), strict=True)]
    a, b, c = np.zeros((len(modes), len(modes))), np.zeros((len(modes), 1)), np.zeros((1, len(modes)))
    at = 0
    for pole, residue in modes:
        if pole.imag == 0:
            a[at, at], b[at], c[0, at] = pole.real, 1, residue.real
            at += 1
        elif pole.imag > 0:
            a[at : at + 2, at : at + 2] = [[pole.real, -pole.imag], [pole.imag, pole.real]]
            b[at], c[0, at : at + 2] = 1, (2 * residue.real, -2 * residue.imag)
            at += 2
    return Filter(a, b, c)


def damped_cosine(decay: float, turn: float, depth: float) -> Filter:
    """The minimum-phase ARMA(3, 2) filter whose ACF is exp(-decay·m)(depth·cos(turn·m) + 1 - depth).

    The spectrum is Σ w(1 - p²) / (1 + p² - p·t) over the poles p, with t = z + 1/z. Its numerator is a
    quadratic in t whose roots crowd together at high rates, hence the extra digits.
    """
    mp = mpmath.mp.clone()
    mp.dps = 60
    poles = [mp.exp(mp.mpc(-decay, angle)) for angle in (0, turn, -turn)]
    numerator = mp.matrix(3, 1)
    for index, share in enumerate((1 - depth, depth / 2, depth / 2)):
        p, q, r = (poles[(index + shift) % 3] for shift in range(3))
        product = [q * r, -q * (1 + r * r) - r * (1 + q * q), (1 + q * q) * (1 + r * r)]
        numerator += share * (1 - p * p) * mp.matrix(product)
    second, first, constant = numerator
    roots = [(-first + sign * mp.sqrt(first**2 - 4 * second * constant)) / (2 * second) for sign in (1, -1)]
    zeros = [min(((t + sign * mp.sqrt(t * t - 4)) / 2 for sign in (1, -1)), key=abs) for t in roots]
    residues = [
        mp.fprod(1 - zero / p for zero in zeros) / mp.fprod(1 - q / p for q in poles if q is not p)
        for p in poles
    ]
    return from_modes([complex(p) for p in poles], [complex(r) for r in residues])
