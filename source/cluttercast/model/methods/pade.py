"""Padé continuation of a cumulant or moment series, in extended precision.

The Hankel systems have condition numbers of 1e17 and more, so the sums Σhⁿ that enter them need the extra
digits as well.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import mpmath
import numpy as np
from numpy.typing import ArrayLike

from cluttercast.model.filters import Filter
from cluttercast.model.laws import Tempered
from cluttercast.model.scores import Complexes

Real = Any  # an mpmath number

#: Enough for the orders that fits use, whatever the filter, and for order 17 in the paper's examples.
_BITS = 600
_mp = mpmath.mp.clone()
_mp.prec = _BITS

#: Past this many operations, the exact response takes too long and the non-negative fit is used instead.
_MAX_WORK = 400_000


@dataclass(frozen=True)
class PartialFractions:
    """constant + Σ residues / (s + a)."""

    constant: float
    a: Complexes
    residues: Complexes

    def __call__(self, s: ArrayLike) -> Complexes:
        return self.constant + (self.residues / (np.asarray(s)[..., None] + self.a)).sum(axis=-1)

    @property
    def is_compound_poisson(self) -> bool:
        """Whether the terms are all real and positive, and so are rates and inverse jump sizes."""
        terms = np.concatenate([self.a, self.residues])
        return bool((terms.real > 0).all() and (np.abs(terms.imag) <= 1e-12 * terms.real).all())


def law_cumulants(law: Tempered, count: int, unit: float = 1.0) -> list[Real]:
    """Cumulants 1 to `count` of V / unit."""
    scale = _mp.mpf(law.scale) / unit
    return [law.k * scale**n * _mp.rf(1 - _mp.mpf(law.alpha), n - 1) for n in range(1, count + 1)]


def power_sums(
    recursion: Filter, count: int, phases: Sequence[tuple[float, float]] = ((1.0, 1.0),), level: float = 1e-45
) -> list[Real] | None:
    """Σᵢ hᵢⁿ for n from 1 to `count`, averaged over the pulses' phases; None if it would take too long."""
    if recursion.a.size == 1:
        pole, gain = _mp.mpf(recursion.a.item()), _mp.mpf(recursion.b.item()) * recursion.c.item()
        shares = [(_mp.mpf(fraction), weight) for fraction, weight in phases]
        return [
            gain**n * sum(w * (f**n + (1 - f + f * pole) ** n / (1 - pole**n)) for f, w in shares)
            for n in range(1, count + 1)
        ]
    depth = recursion.depth(level)
    if depth * (np.count_nonzero(recursion.a) + 4 * len(phases)) > _MAX_WORK:
        return None
    response = _exact_response(recursion, depth)
    sums = [_mp.zero] * count
    for fraction, weight in phases:
        base = response[:-1] + ((response[1:] - response[:-1]) * _fixed(fraction) >> _BITS)
        power, size = base, np.abs(base / _fixed(1.0)).astype(float)
        for n in range(1, count + 1):
            sums[n - 1] += weight * _mp.ldexp(_mp.mpf(power.sum()), -_BITS)
            live = np.flatnonzero(size[: len(power)] > size.max() * level ** (3 / (n + 1)))[-1] + 1
            power = power[:live] * base[:live] >> _BITS
    return sums


def _fixed(value: float) -> int:
    return int(Fraction(value) * (1 << _BITS))


def _exact_response(recursion: Filter, depth: int) -> Any:
    """A zero and then h, as fixed-point integers."""
    rows = [[(j, _fixed(x)) for j, x in enumerate(row) if x] for row in (*recursion.a, recursion.c[0])]
    state, response = [_fixed(x) for x in recursion.b[:, 0]], [0]
    for _ in range(depth):
        *state, value = (sum(x * state[j] for j, x in row) >> _BITS for row in rows)
        response.append(value)
    return np.array(response, object)


def continue_cumulants(cumulants: Sequence[Real], k: int, order: int) -> PartialFractions:
    """The [k/order] approximant of -log L(s) / s, from k + order + 1 cumulants.

    Its constant is the drift, its residues are the Poisson rates, and 1/a are the mean jump sizes.
    """
    series = [(-1) ** n * _mp.mpf(c) / _mp.factorial(n + 1) for n, c in enumerate(cumulants)]
    return _approximant(series, k, order)


def continue_moments(cumulants: Sequence[Real], k: int, order: int) -> PartialFractions:
    """The [k/order] approximant of L(s) itself, from k + order cumulants: the paper's baseline."""
    logarithm = [(-1) ** n * _mp.mpf(c) / _mp.factorial(n) for n, c in enumerate(cumulants, start=1)]
    series = [_mp.one]
    for n in range(1, k + order + 1):
        series.append(sum(j * logarithm[j - 1] * series[n - j] for j in range(1, n + 1)) / n)
    return _approximant(series, k, order)


def _approximant(series: Sequence[Real], k: int, order: int) -> PartialFractions:
    """Raises ArithmeticError where the approximant does not exist."""
    # In units of the series' own radius, the roots are of moderate size.
    unit = abs(series[k + order - 1] / series[k + order])
    c = [term * unit**n for n, term in enumerate(series[: k + order + 1])]
    span = range(1, order + 1)
    hankel = _mp.matrix([[c[k + i - j] if k + i >= j else 0 for j in span] for i in span])
    q = [_mp.one, *_mp.lu_solve(hankel, _mp.matrix([-c[k + i] for i in span]))]
    p = [sum(c[n - j] * q[j] for j in range(min(n, order) + 1)) for n in range(k + 1)]
    try:
        guesses = [complex(root) * (1 + 1e-6j) for root in np.roots([float(x) for x in q[::-1]])]
        with _mp.workprec(100):
            roots = _mp.polyroots(q, asc=True, maxsteps=200, extraprec=_BITS, roots_init=guesses)
    except (mpmath.libmp.NoConvergence, np.linalg.LinAlgError) as error:
        raise ArithmeticError("the Padé denominator has no clear roots") from error
    roots = sorted(roots, key=lambda root: (-root.real, root.imag))
    residues = [_mp.polyval(p, r, asc=True) / _mp.polyval(q, r, derivative=True, asc=True)[1] for r in roots]
    return PartialFractions(
        float(p[-1] / q[-1]) if k == order else 0.0,
        np.array([complex(-root * unit) for root in roots]),
        np.array([complex(residue * unit) for residue in residues]),
    )
