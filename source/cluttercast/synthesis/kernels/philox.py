"""Philox4x32 as LLVM instructions, in two forms that give the same words.

A place is (key, group, position, number), as `streams.draw` takes it. Draws made side by side hide each
other's latency.
"""

from typing import Any

from llvmlite import ir

from cluttercast.synthesis.kernels.lanes import LANES, shuffle, splat

_MULTIPLIERS = (0xD2511F53, 0xCD9E8D57)
_KEY_INCREMENTS = (0x9E3779B9, 0xBB67AE85)
_WORD = 0xFFFFFFFF
#: Where a packed draw keeps its blocks in words 0 and 2, and in words 1 and 3. With these orders, no shuffle
#: crosses the halves of an AVX2 register.
_PACKED_ORDERS = ((0, 1, 4, 5, 2, 3, 6, 7), (0, 4, 1, 5, 2, 6, 3, 7))


def philox(builder: Any, key: Any, first: Any, position: Any, number: Any, *, rounds: int) -> list[Any]:
    """Blocks side by side. A word is the low half of a 64-bit lane, where a product is one instruction."""
    wide, blocks = first.type, first.type.count
    half, low = wide([32] * blocks), wide([_WORD] * blocks)
    key, x = splat(builder, key, blocks), [first, position, builder.lshr(position, half), number]
    for turn in range(rounds):
        k0, k1 = (
            builder.add(part, wide([turn * increment] * blocks))
            for part, increment in zip((key, builder.lshr(key, half)), _KEY_INCREMENTS, strict=True)
        )
        p0, p1 = (
            builder.mul(builder.and_(word, low), wide([factor] * blocks))
            for word, factor in zip(x[::2], _MULTIPLIERS, strict=True)
        )
        mixed0 = builder.xor(builder.lshr(p1, half), builder.xor(x[1], k0))
        mixed2 = builder.xor(builder.lshr(p0, half), builder.xor(x[3], k1))
        x = [mixed0, p1, mixed2, p0]
    return x


def wide_draws(builder: Any, place: Any, offsets: list[tuple[int, int]], *, rounds: int) -> list[Any]:
    """The two vectors of words of a draw at each offset from (group, number)."""
    pairs, blocks = LANES // 2, LANES // 2 * len(offsets)
    wide, words = ir.VectorType(ir.IntType(64), blocks), ir.VectorType(ir.IntType(32), 2 * blocks)
    group, position, number = (splat(builder, value, blocks) for value in place[1:])
    first = builder.mul(group, wide([pairs] * blocks))
    first = builder.add(first, wide([pairs * own + pair for own, _ in offsets for pair in range(pairs)]))
    number = builder.add(number, wide([own for _, own in offsets for _ in range(pairs)]))
    x = philox(builder, place[0], first, position, number, rounds=rounds)
    x = [builder.bitcast(word, words) for word in x]
    order = [2 * block + part for block in range(blocks) for part in (0, 2 * blocks)]
    return [
        shuffle(builder, x[word], x[2 + word], order[start : start + LANES])
        for start in range(0, len(order), LANES)
        for word in (0, 1)
    ]


def _high_words(builder: Any, words: Any, factor: int) -> Any:
    """The high half of each product. In every four lanes, the middle two change places."""
    count = words.type.count
    wide = ir.VectorType(ir.IntType(64), count // 2)
    pairs = builder.bitcast(words, wide)
    even, odd = (
        builder.bitcast(builder.mul(part, wide(factor)), words.type)
        for part in (builder.and_(pairs, wide(_WORD)), builder.lshr(pairs, wide(32)))
    )
    order = [start + lane for start in range(0, count, 4) for lane in (1, 3, count + 1, count + 3)]
    return shuffle(builder, even, odd, order)


def packed_draws(builder: Any, place: Any, offsets: list[tuple[int, int]], *, rounds: int) -> list[Any]:
    """The same with a word to each 32-bit lane, which takes half the registers."""
    order, pairs, blocks = _PACKED_ORDERS[0], LANES // 2, LANES // 2 * len(offsets)
    words = ir.VectorType(ir.IntType(32), blocks)
    key, (group, _), position, (number, _) = (
        [
            splat(builder, builder.trunc(half, words.element), blocks)
            for half in (value, builder.lshr(value, value.type(32)))
        ]
        for value in place
    )
    first = builder.mul(group, words(pairs))
    first = builder.add(first, words([pairs * own + pair for own, _ in offsets for pair in order]))
    x = [first, *position, builder.add(number, words([own for _, own in offsets for _ in order]))]
    for _ in range(rounds):
        low0, low1 = (builder.mul(x[2 * half], words(_MULTIPLIERS[half])) for half in (0, 1))
        high0, high1 = (_high_words(builder, x[2 * half], _MULTIPLIERS[half]) for half in (0, 1))
        mixed0 = builder.xor(high1, builder.xor(x[1], key[0]))
        mixed2 = builder.xor(high0, builder.xor(x[3], key[1]))
        x = [mixed0, low1, mixed2, low0]
        key = [builder.add(key[half], words(_KEY_INCREMENTS[half])) for half in (0, 1)]
    lanes = [
        [kept.index(pair) + part for pair in range(pairs) for part in (0, blocks)] for kept in _PACKED_ORDERS
    ]
    return [
        shuffle(builder, x[word], x[2 + word], [start + lane for lane in lanes[word]])
        for start in range(0, blocks, pairs)
        for word in (0, 1)
    ]
