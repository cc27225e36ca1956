"""A fast Fourier transform for convolution, in place, on 32 or more complex values.

It is our own for two reasons. A library's rounding may change with its release and with the rows that share
a call, and a seed's samples must not. And a kernel can keep a segment in the cache from cells to samples.

A signal holds I and Q in turn. A spectrum is held as (group, I then Q lanes) in bit-reversed order, which a
product does not mind, so nothing is ever sorted.
"""

from typing import Any

import numpy as np
from numba.extending import intrinsic

from cluttercast.synthesis.kernels.compiling import aligned, called, inlined, kernel
from cluttercast.synthesis.kernels.lanes import LANES, Lanes, fma, load_pairs, shuffle, store_pairs
from cluttercast.synthesis.kernels.rows import PAIR, get_pair, put_pair

#: I and Q of 16 values.
Pair = tuple[Lanes, Lanes]

#: The groups of twiddles for the passes within a vector: three of turns, and two of signs.
_WITHIN = 5


def twiddles_for(size: int) -> np.ndarray:
    """After those for within a vector come three for each group of each quarter, from the shortest up."""
    lanes = np.arange(LANES)
    signs = {half: 1 - 2 * (lanes & half > 0) for half in (8, 4, 2, 1)}
    turns = [np.exp(-1j * np.pi * (lanes % half) / half * (signs[half] < 0)) for half in (8, 4, 2)]
    rows, quarter = [*turns, signs[8] + 1j * signs[4], signs[2] + 1j * signs[1]], LANES
    while 4 * quarter <= size:
        places = np.arange(quarter).reshape(-1, 1, LANES) * np.arange(1, 4)[:, None]
        rows += list(np.exp(-0.5j * np.pi * places / quarter).reshape(-1, LANES))
        quarter *= 4
    if quarter < size:  # One pass by halves is left over.
        rows += list(np.exp(-1j * np.pi * np.arange(quarter) / quarter).reshape(-1, LANES))
    table = aligned((len(rows), 2, LANES), np.float32)
    table[:, 0], table[:, 1] = np.real(rows), np.imag(rows)
    return table.reshape(-1)


def _swapping(half: int) -> Any:
    @intrinsic
    def swapped(typer: Any, x: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return shuffle(builder, values[0], values[0], [lane ^ half for lane in range(LANES)])

        return x(x), generate

    return swapped


#: Each trades the lanes that lie so far apart.
swap_8, swap_4, swap_2, swap_1 = map(_swapping, (8, 4, 2, 1))


@inlined
def _times(x: Pair, turn: Pair) -> Pair:
    return x[0] * turn[0] - x[1] * turn[1], fma(x[0], turn[1], x[1] * turn[0])


@inlined
def _over(x: Pair, turn: Pair) -> Pair:
    return fma(x[0], turn[0], x[1] * turn[1]), x[1] * turn[0] - x[0] * turn[1]


@inlined
def _butterfly(x: Pair, y: Pair) -> tuple[Pair, Pair]:
    return (x[0] + y[0], x[1] + y[1]), (x[0] - y[0], x[1] - y[1])


@inlined
def _twisted(x: Pair, y: Pair) -> tuple[Pair, Pair]:
    """x − jy and x + jy."""
    return (x[0] + y[1], x[1] - y[0]), (x[0] - y[1], x[1] + y[0])


@inlined
def _put(x: np.ndarray, group: int, value: Pair) -> None:
    put_pair(x, group, value[0], value[1])


@called
def to_spectrum(x: np.ndarray, size: int, twiddles: np.ndarray) -> None:
    """By decimation in frequency."""
    groups, span = size // LANES, 1
    for group in range(groups):
        _put(x, group, load_pairs(x, group * PAIR))
    while 4 * span <= groups:
        span *= 4
    for low in range(groups - span):
        total, difference = _butterfly(get_pair(x, low), get_pair(x, low + span))
        _put(x, low, total)
        _put(x, low + span, _times(difference, get_pair(twiddles, _WITHIN + span - 1 + low)))
    while span > 1:
        span //= 4
        for start in range(0, groups, 4 * span):
            for place in range(span):
                at, row = start + place, _WITHIN + span - 1 + 3 * place
                even, even_apart = _butterfly(get_pair(x, at), get_pair(x, at + 2 * span))
                odd, odd_apart = _butterfly(get_pair(x, at + span), get_pair(x, at + 3 * span))
                (a, b), (c, d) = _butterfly(even, odd), _twisted(even_apart, odd_apart)
                _put(x, at, a)
                _put(x, at + span, _times(b, get_pair(twiddles, row + 1)))
                _put(x, at + 2 * span, _times(c, get_pair(twiddles, row)))
                _put(x, at + 3 * span, _times(d, get_pair(twiddles, row + 2)))
    (by_8, by_4), (by_2, by_1) = get_pair(twiddles, 3), get_pair(twiddles, 4)
    for group in range(groups):
        i, q = get_pair(x, group)
        i, q = _times((fma(i, by_8, swap_8(i)), fma(q, by_8, swap_8(q))), get_pair(twiddles, 0))
        i, q = _times((fma(i, by_4, swap_4(i)), fma(q, by_4, swap_4(q))), get_pair(twiddles, 1))
        put_pair(x, group, i, q)
    for group in range(groups):  # Short loops let the processor overlap the groups.
        i, q = get_pair(x, group)
        i, q = _times((fma(i, by_2, swap_2(i)), fma(q, by_2, swap_2(q))), get_pair(twiddles, 2))
        put_pair(x, group, fma(i, by_1, swap_1(i)), fma(q, by_1, swap_1(q)))


@called
def from_spectrum(x: np.ndarray, size: int, twiddles: np.ndarray) -> None:
    """The same passes backwards, which gives `size` times the signal."""
    groups, span = size // LANES, 1
    (by_8, by_4), (by_2, by_1) = get_pair(twiddles, 3), get_pair(twiddles, 4)
    for group in range(groups):
        i, q = get_pair(x, group)
        i, q = _over((fma(i, by_1, swap_1(i)), fma(q, by_1, swap_1(q))), get_pair(twiddles, 2))
        i, q = _over((fma(i, by_2, swap_2(i)), fma(q, by_2, swap_2(q))), get_pair(twiddles, 1))
        put_pair(x, group, i, q)
    for group in range(groups):
        i, q = get_pair(x, group)
        i, q = _over((fma(i, by_4, swap_4(i)), fma(q, by_4, swap_4(q))), get_pair(twiddles, 0))
        put_pair(x, group, fma(i, by_8, swap_8(i)), fma(q, by_8, swap_8(q)))
    while 4 * span <= groups:
        for start in range(0, groups, 4 * span):
            for place in range(span):
                at, row = start + place, _WITHIN + span - 1 + 3 * place
                b = _over(get_pair(x, at + span), get_pair(twiddles, row + 1))
                c = _over(get_pair(x, at + 2 * span), get_pair(twiddles, row))
                d = _over(get_pair(x, at + 3 * span), get_pair(twiddles, row + 2))
                (even, odd), (even_apart, odd_apart) = _butterfly(get_pair(x, at), b), _butterfly(c, d)
                (first, third), (fourth, second) = _butterfly(even, even_apart), _twisted(odd, odd_apart)
                _put(x, at, first)
                _put(x, at + span, second)
                _put(x, at + 2 * span, third)
                _put(x, at + 3 * span, fourth)
        span *= 4
    for low in range(groups - span):
        high = _over(get_pair(x, low + span), get_pair(twiddles, _WITHIN + span - 1 + low))
        total, difference = _butterfly(get_pair(x, low), high)
        _put(x, low, total)
        _put(x, low + span, difference)
    for group in range(groups):
        i, q = get_pair(x, group)
        store_pairs(x, group * PAIR, i, q)


@kernel
def transform(signals: np.ndarray, twiddles: np.ndarray) -> None:
    """Turn each row into its spectrum."""
    for row in range(len(signals)):
        to_spectrum(signals[row], signals.shape[1] // 2, twiddles)
