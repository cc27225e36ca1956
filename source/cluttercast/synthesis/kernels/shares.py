"""The lines' shares of the power at one pulse, as `model.shares` defines them, and the sum of the lines."""

import math
from typing import NamedTuple

import numpy as np

from cluttercast.model.scores import FLOOR
from cluttercast.synthesis.kernels.compiling import inlined, kernel
from cluttercast.synthesis.kernels.lanes import (
    LANES,
    Lanes,
    bits_of,
    element,
    filled,
    fma,
    from_bits,
    if_less,
    load,
    rint,
    sqrt,
    store,
    to_integer,
)
from cluttercast.synthesis.kernels.rows import get_pair, put_pair, rotated, step_at
from cluttercast.synthesis.streams import minus_log, polynomial

#: A pulse weighs so many steps of a wandering series, and a curve over the texture has so many ramps.
SPLINE_STEPS, RAMPS = 4, 5
#: The columns of `ShareView.terms`: what a line's amplitude has in its binary logarithm.
CONSTANT, COMMON, OWN = RAMPS, RAMPS + 1, RAMPS + 2
TERMS = RAMPS + 3
#: A group's floats in the work space: its ramps, the common series, and the sum of the squared amplitudes.
_SERIES, _TOTAL = RAMPS, RAMPS + 1
WORK = (RAMPS + 2) * LANES

#: Amplitudes stay within 2 to the ± this, so that the sum of their squares fits single precision.
_WIDEST = 60.0
#: 2^x for |x| up to ½, highest power first; good to 4e-6.
_POWER_OF_TWO = tuple(
    np.polynomial.Chebyshev.interpolate(np.exp2, 4, [-0.5, 0.5])
    .convert(kind=np.polynomial.Polynomial)
    .coef[::-1]
    .tolist()
)


class ShareView(NamedTuple):
    #: (line, TERMS)
    terms: np.ndarray
    #: (RAMPS, 2): each ramp is this slope times -log V, plus this.
    ramps: np.ndarray
    #: (series, group, ring row, lane): white steps. Series 0 is the common one, and n + 1 is line n's own.
    steps: np.ndarray
    #: (series, pulse): the first step that it weighs. (series, pulse, SPLINE_STEPS): the weights.
    before: np.ndarray
    weights: np.ndarray


@inlined
def spline_at(t: float) -> tuple[float, float, float, float]:
    """Six times the cubic B-spline's weights, this fraction of the way between the middle two steps."""
    u = 1 - t
    return u**3, 4 - 3 * t * t * (1 + u), 4 - 3 * u * u * (1 + t), t**3


@kernel
def weigh_steps(weights: np.ndarray, fractions: np.ndarray, count: int) -> None:
    """The spline is scaled to unit energy, so that every pulse has a unit Gaussian."""
    for pulse in range(count):
        a, b, c, d = spline_at(np.float64(fractions[pulse]))
        scale = 1 / math.sqrt(a * a + b * b + c * c + d * d)
        weights[pulse, 0], weights[pulse, 1] = a * scale, b * scale
        weights[pulse, 2], weights[pulse, 3] = c * scale, d * scale


@inlined
def _wander(shares: ShareView, series: int, group: int, pulse: int) -> Lanes:
    _, groups, rows, _ = shares.steps.shape
    place = series * shares.before.shape[1] + pulse
    first, total = element(shares.before, place), filled(np.float32(0))
    for index in range(SPLINE_STEPS):
        step = load(shares.steps, step_at(rows, series * groups + group, first + index))
        total = fma(step, element(shares.weights, place * SPLINE_STEPS + index), total)
    return total


@inlined
def _between(value: Lanes, low: float, high: float) -> Lanes:
    value = if_less(value, low, low, value)
    return if_less(value, high, value, high)


@inlined
def power_of_two(exponent: Lanes) -> Lanes:
    whole = rint(exponent)
    return from_bits(bits_of(polynomial(exponent - whole, _POWER_OF_TWO)) + (to_integer(whole) << 23))


@inlined
def begin_sum(
    total: np.ndarray, work: np.ndarray, index: int, shares: ShareView, texture: Lanes, group: int, pulse: int
) -> None:
    """Work out what all lines of one group have in common. `index` is its place in `total` and `work`."""
    zero, level = filled(np.float32(0)), minus_log(if_less(texture, FLOOR, FLOOR, texture))
    for ramp in range(RAMPS):
        value = fma(level, element(shares.ramps, 2 * ramp), element(shares.ramps, 2 * ramp + 1))
        store(work, index * WORK + ramp * LANES, _between(value, 0.0, 1.0))
    store(work, index * WORK + _SERIES * LANES, _wander(shares, 0, group, pulse))
    store(work, index * WORK + _TOTAL * LANES, zero)
    put_pair(total, index, zero, zero)


@inlined
def add_line(
    total: np.ndarray,
    work: np.ndarray,
    rows: np.ndarray,
    row: int,
    shares: ShareView,
    turns: np.ndarray,
    line: int,
    pulse: int,
    low: int,
    high: int,
) -> None:
    """Add what `make_line` made, turned by the line's Doppler phase and weighed."""
    terms, place = line * TERMS, 2 * (line * turns.shape[1] + pulse)
    cosine, sine = element(turns, place), element(turns, place + 1)
    for index in range(high - low):
        at = index * WORK
        exponent = fma(
            _wander(shares, line + 1, low + index, pulse),
            element(shares.terms, terms + OWN),
            element(shares.terms, terms + CONSTANT),
        )
        rest = load(work, at + _SERIES * LANES) * element(shares.terms, terms + COMMON)
        for ramp in range(RAMPS):
            rest = fma(load(work, at + ramp * LANES), element(shares.terms, terms + ramp), rest)
        amplitude = power_of_two(_between(exponent + rest, -_WIDEST, _WIDEST))
        store(work, at + _TOTAL * LANES, fma(amplitude, amplitude, load(work, at + _TOTAL * LANES)))
        real, imaginary = get_pair(rows, row + index)
        real, imaginary = rotated(real, imaginary, cosine, sine)
        sum_real, sum_imaginary = get_pair(total, index)
        put_pair(total, index, fma(real, amplitude, sum_real), fma(imaginary, amplitude, sum_imaginary))


@inlined
def end_sum(total: np.ndarray, work: np.ndarray, groups: int) -> None:
    """Scale the sum to unit power."""
    for index in range(groups):
        scale = 1.0 / sqrt(load(work, index * WORK + _TOTAL * LANES))
        real, imaginary = get_pair(total, index)
        put_pair(total, index, real * scale, imaginary * scale)
