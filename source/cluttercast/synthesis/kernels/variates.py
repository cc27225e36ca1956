"""Poisson and gamma variates, which use a varying number of draws and so are made one at a time."""

import math

import numpy as np

from cluttercast.synthesis.kernels.compiling import allocating, called, inlined
from cluttercast.synthesis.kernels.lanes import LANES, store
from cluttercast.synthesis.streams import draw

_KEY, _GROUP, _POSITION, _NUMBER, _LEFT = range(5)
_INVERSION_BELOW = 16.0

#: Where in the stream the next uniform comes from, and the words drawn but not yet used.
Cursor = tuple[np.ndarray, np.ndarray]


@allocating
def new_cursor() -> Cursor:
    return np.zeros(5, np.int64), np.zeros(2 * LANES, np.uint32)


@inlined
def seek(cursor: Cursor, key: np.uint64, group: int, position: int, number: int) -> None:
    """Take uniforms from the draws at this place, from `number` on."""
    place = cursor[0]
    place[_KEY], place[_GROUP], place[_POSITION] = key, group, position
    place[_NUMBER], place[_LEFT] = number, 0


@called
def _refill(place: np.ndarray, words: np.ndarray) -> None:
    first, second = draw(place[_KEY], place[_GROUP], place[_POSITION], place[_NUMBER])
    store(words, 0, first)
    store(words, LANES, second)
    place[_NUMBER] += 1
    place[_LEFT] = LANES


@inlined
def uniform(cursor: Cursor) -> float:
    """Strictly between 0 and 1, on 52 bits."""
    place, words = cursor
    if place[_LEFT] == 0:
        _refill(place, words)
    place[_LEFT] -= 1
    return (words[place[_LEFT]] + ((words[place[_LEFT] + LANES] >> 12) + 0.5) * 2.0**-20) * 2.0**-32


@called
def poisson(cursor: Cursor, mean: float) -> int:
    """By inversion for a small mean, else by Hörmann's transformed rejection (1993)."""
    if mean < _INVERSION_BELOW:
        count, mass = 0, math.exp(-mean)
        left = uniform(cursor) - mass
        while left > 0 and mass > 0:
            count += 1
            mass *= mean / count
            left -= mass
        return count if mass > 0 else 0
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        u, v = uniform(cursor) - 0.5, uniform(cursor)
        margin = 0.5 - abs(u)
        guess = np.floor((2 * a / margin + b) * u + mean + 0.43)
        if margin >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return int(guess)
        hat = (1.1239 + 1.1328 / (b - 3.4)) / (a / margin**2 + b)
        if guess >= 0 and math.log(v * hat) <= guess * math.log(mean) - mean - math.lgamma(guess + 1):
            return int(guess)


@called
def erlang(cursor: Cursor, count: int) -> float:
    """The sum of `count` unit exponentials, by Marsaglia and Tsang's method (2000)."""
    d = count - 1 / 3
    while count > 0:
        x = math.sqrt(-2 * math.log(uniform(cursor))) * math.cos(2 * math.pi * uniform(cursor))
        v, u = (1 + x / math.sqrt(9 * d)) ** 3, uniform(cursor)
        if v > 0 and (u < 1 - 0.0331 * x**4 or math.log(u) < x * x / 2 + d * (1 - v + math.log(v))):
            return d * v
    return 0.0
