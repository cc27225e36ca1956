"""Random numbers as a function of a key and a place, never of call order.

The generator is Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011). The key comes from the seed and the
stream; the counter holds the cell, the position in time, and the number of the draw made there.
"""

import math
from collections.abc import Callable
from enum import IntEnum
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from cluttercast.synthesis.kernels.compiling import inlined
from cluttercast.synthesis.kernels.lanes import (
    LANES,
    UINT32_LANES,
    Lanes,
    bits_of,
    fma,
    from_bits,
    if_less,
    is_wide,
    splat,
    sqrt,
    to_float,
)
from cluttercast.synthesis.kernels.philox import packed_draws, philox, wide_draws

#: Of Philox. Every stored seed depends on it.
_ROUNDS = 10

#: log(1 + x) / x for x from √½ - 1 to √2 - 1, highest power first; good to 4e-8.
_LOG = tuple(
    np.polynomial.Chebyshev.interpolate(lambda x: np.log1p(x) / x, 8, [0.5**0.5 - 1, 2**0.5 - 1])
    .convert(kind=np.polynomial.Polynomial)
    .coef[::-1]
    .tolist()
)
#: Taylor series in x², for |x| up to π/4.
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in (4, 3, 2, 1, 0))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in (4, 3, 2, 1, 0))
_SQRT_HALF_BITS = 0x3F3504F3
_SIGN = 0x80000000

#: Of a draw's second word, this many bits are free; the rest lengthen the first word to 44 bits.
SPARE_BITS = 20


class Stream(IntEnum):
    """What draws independently of the rest. The numbers are part of what a seed means."""

    TEXTURE = 1
    SPECKLE = 2
    NOISE = 3
    TARGET = 4
    SHARES = 5
    SWELL = 16


#: `stream_key` with its first arguments given; it takes the remaining indexes.
Keys = Callable[..., np.uint64]


def stream_key(seed: int, stream: Stream, *indexes: int) -> np.uint64:
    return np.random.SeedSequence(seed, spawn_key=(int(stream), *indexes)).generate_state(1, np.uint64)[0]


def _drawing(offsets: list[tuple[int, int]]) -> Any:
    @intrinsic
    def draws(typer: Any, key: Any, group: Any, position: Any, number: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            form = wide_draws if is_wide(context) or len(offsets) == 1 else packed_draws
            drawn = form(builder, values, offsets, rounds=_ROUNDS)
            return context.make_tuple(builder, signature.return_type, drawn)

        words = types.UniTuple(UINT32_LANES, 2 * len(offsets))
        return words(types.uint64, types.int64, types.int64, types.int64), generate

    return draws


#: draw(key, group, position, number) gives two random words for each cell of a group of 16.
#: Cells 2i and 2i + 1 share the block with counter (8·group + i, position low, position high, number).
draw = _drawing([(0, 0)])
#: These give the eight vectors of four draws in a row.
draw_four_groups = _drawing([(step, 0) for step in range(4)])
draw_four_numbers = _drawing([(0, step) for step in range(4)])


@intrinsic
def draw_in_time(typer: Any, key: Any, cell: Any, position: Any, spacing: Any) -> Any:
    """The words that `draw` gives one cell under number 0, at 16 positions that lie `spacing` apart."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wide, words = ir.VectorType(ir.IntType(64), LANES), ir.VectorType(ir.IntType(32), LANES)
        cell, position, spacing = (splat(builder, value, LANES) for value in values[1:])
        positions = builder.add(position, builder.mul(spacing, wide(list(range(LANES)))))
        block = builder.lshr(cell, wide([1] * LANES))
        x = philox(builder, values[0], block, positions, wide([0] * LANES), rounds=_ROUNDS)
        is_odd = builder.trunc(values[1], ir.IntType(1))
        pair = [builder.trunc(builder.select(is_odd, x[2 + word], x[word]), words) for word in (0, 1)]
        return context.make_tuple(builder, signature.return_type, pair)

    return types.UniTuple(UINT32_LANES, 2)(types.uint64, types.int64, types.int64, types.int64), generate


@inlined
def polynomial(x: Lanes, coefficients: tuple[float, ...]) -> Lanes:
    total = fma(x, coefficients[0], coefficients[1])
    for index in range(2, len(coefficients)):
        total = fma(total, x, coefficients[index])
    return total


@inlined
def minus_log(value: Lanes) -> Lanes:
    """Of float32 values that are above zero and not denormal."""
    shifted = bits_of(value) - _SQRT_HALF_BITS
    x = from_bits((shifted & 0x007FFFFF) + _SQRT_HALF_BITS) - 1.0
    return to_float(shifted & 0xFF800000) * (-math.log(2) / 2**23) - x * polynomial(x, _LOG)


@inlined
def fine_uniform(first: Lanes, second: Lanes) -> Lanes:
    """On 44 bits, so that an exponential's tail is true to 1 part in 1,000 at a probability of 1e-10."""
    fine = ((first & 1) << (32 - SPARE_BITS)) | (second >> SPARE_BITS)
    return fma(to_float(first >> 1), 2.0**-31, fma(to_float(fine), 2.0**-44, 2.0**-45))


@inlined
def exponential_of(uniform: Lanes) -> Lanes:
    value = minus_log(uniform)
    return if_less(value, 0.0, 0.0, value)


@inlined
def unit_circle(phase: Lanes) -> tuple[Lanes, Lanes]:
    """The cosine and sine of a phase in units of 2⁻³² turn."""
    quarter = (phase + (1 << 29)) & (3 << 30)
    x = to_float(phase - quarter) * (2 * math.pi / 2**32)
    cosine, sine = bits_of(polynomial(x * x, _COSINE)), bits_of(x * polynomial(x * x, _SINE))
    odd, half = quarter << 1, quarter & _SIGN
    return (
        from_bits(if_less(odd, _SIGN, cosine, sine ^ _SIGN) ^ half),
        from_bits(if_less(odd, _SIGN, sine, cosine) ^ half),
    )


@inlined
def from_power(power: Lanes, second: Lanes) -> tuple[Lanes, Lanes]:
    """Box and Muller's complex Gaussian, from an exponential and the spare bits of the draw that gave it."""
    radius = sqrt(power)
    cosine, sine = unit_circle(second << (32 - SPARE_BITS))
    return radius * cosine, radius * sine
