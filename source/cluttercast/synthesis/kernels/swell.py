"""The swell along the beam, as `model.swell` defines it."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import intrinsic

from cluttercast.synthesis.kernels.compiling import called, inlined, kernel, scratch
from cluttercast.synthesis.kernels.lanes import (
    LANES,
    Lanes,
    element,
    filled,
    fma,
    if_less,
    load,
    shuffle,
    sqrt,
    store,
    to_float,
)
from cluttercast.synthesis.kernels.rows import PAIR, draw_noise, get_pair, put_pair, rotated, step_at
from cluttercast.synthesis.kernels.shares import SPLINE_STEPS, power_of_two, spline_at
from cluttercast.synthesis.streams import unit_circle

#: A wave whose gain is below 2 to the minus this may be left out, of the sum and of its variance alike.
_FAINT = 7.0
_LOG2_E = 1 / math.log(2)
#: cos x and sin x / x in x², for |x| up to π.
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(14, -1, -1))
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(14, -1, -1))
#: The rows of the work space. A wave has an amplitude, and a gain of 2 to the -(loss + fade · range²).
_REAL, _IMAGINARY, _LOSS, _FADE = range(4)
#: Its phase at cell 0, and what that turns in half a cell.
_START, _PITCH = range(2)
#: A wave's complex terms: over a stretch's cells, over a block's stretches, and those with its amplitude.
_CELLS, _MIDDLES, _PRODUCT, _TERMS = range(4)


class SwellView(NamedTuple):
    #: (wave, 3): its turns a metre to the north and to the east, and its `Waves.arcs` in the same unit.
    wavenumbers: np.ndarray
    #: What each wave's phase turns in a step, in units of 2⁻⁶⁴ turn.
    increments: np.ndarray
    #: The beam's bearing at step 0, and its turn in a step, in the same units.
    beam: np.ndarray
    beam_std: float
    first_range_m: float
    cell_m: float
    #: The cells of a stretch, over which the beam's width is taken as constant: a power of two, from 2 to 32.
    stretch: int
    key: np.uint64
    knot_steps: int
    #: Each texture's a².
    variances: np.ndarray
    #: (plane, group, ring row, lane): the swell, and then the room that it leaves in each texture.
    steps: np.ndarray
    #: (ring row, group): the step that it holds.
    held: np.ndarray
    #: The numbers 0 to 15.
    lanes: np.ndarray


class _Work(NamedTuple):
    floats: np.ndarray
    phases: np.ndarray
    terms: np.ndarray
    #: A batch's amplitudes at the first cell of a block.
    starts: np.ndarray
    #: For each stretch: the even and odd parts of the swell, and the sum of the squared gains.
    sums: np.ndarray
    variances: np.ndarray
    #: A block's cells in order, with a vector to spare on each side: the swell, and then its variance.
    line: np.ndarray


@intrinsic
def _mirrored(typer: Any, x: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return shuffle(builder, values[0], values[0], list(reversed(range(LANES))))

    return x(x), generate


@inlined
def _series(x: float, coefficients: tuple[float, ...]) -> float:
    total = 0.0
    for coefficient in coefficients:
        total = total * x + coefficient
    return total


@inlined
def _as_phase(turns: float) -> np.int64:
    """In units of 2⁻³² turn."""
    return np.int64((turns - np.floor(turns)) * 2.0**32)


@inlined
def _decay(exponent: Lanes) -> Lanes:
    """2 to the minus this, but never so small that its square would be denormal."""
    return power_of_two(0.0 - if_less(exponent, 30.0, exponent, 30.0))


@called
def _aim(floats: np.ndarray, phases: np.ndarray, swell: SwellView, step: int) -> None:
    """Each wave as this step's beam meets it: its gain, how that fades with range, and its phase."""
    count = len(swell.increments)
    angle = np.int64(swell.beam[0] + swell.beam[1] * np.uint64(step)) * (2 * math.pi / 2.0**64)
    cosine, sine = _series(angle * angle, _COSINE), angle * _series(angle * angle, _SINE)
    for wave in range(count):
        north, east, arc = swell.wavenumbers[wave, 0], swell.wavenumbers[wave, 1], swell.wavenumbers[wave, 2]
        along, across = north * cosine + east * sine, east * cosine - north * sine
        aged = np.int64((swell.increments[wave] * np.uint64(step)) >> np.uint64(32))
        phases[_START * count + wave] = _as_phase(along * swell.first_range_m) - aged
        phases[_PITCH * count + wave] = _as_phase(along * swell.cell_m / 2)
        floats[_LOSS * count + wave] = _LOG2_E * min(abs(2 * along * swell.cell_m), 2.0) ** 8
        floats[_FADE * count + wave] = 2 * _LOG2_E * (math.pi * swell.beam_std) ** 2 * (across**2 + arc**2)


@called
def _mix_knots(floats: np.ndarray, knots: np.ndarray, count: int, fraction: float) -> None:
    """Each wave's complex amplitude. The real parts' variances add up to 1."""
    weights = spline_at(fraction)
    scale = math.sqrt(2 / count / (weights[0] ** 2 + weights[1] ** 2 + weights[2] ** 2 + weights[3] ** 2))
    for batch in range(count // LANES):
        real = imaginary = filled(np.float32(0))
        for knot in range(SPLINE_STEPS):
            weight = weights[knot] * scale
            own_real, own_imaginary = get_pair(knots, knot * (count // LANES) + batch)
            real, imaginary = fma(own_real, weight, real), fma(own_imaginary, weight, imaginary)
        store(floats, _REAL * count + batch * LANES, real)
        store(floats, _IMAGINARY * count + batch * LANES, imaginary)


@inlined
def _add_stretches(sums: np.ndarray, at: int, first: int, terms: np.ndarray, live: int) -> None:
    """Add some waves to four stretches. About its middle, a wave is an even cosine and an odd sine."""
    (a, b), (c, d) = get_pair(sums, at), get_pair(sums, at + 1)
    (e, f), (g, h) = get_pair(sums, at + 2), get_pair(sums, at + 3)
    for wave in range(live):
        cosine, sine = get_pair(terms, _TERMS * wave + _CELLS)
        real = (_TERMS * wave + _PRODUCT) * PAIR + first
        imaginary = real + LANES
        a, b = fma(cosine, element(terms, real), a), fma(sine, element(terms, imaginary), b)
        c, d = fma(cosine, element(terms, real + 1), c), fma(sine, element(terms, imaginary + 1), d)
        e, f = fma(cosine, element(terms, real + 2), e), fma(sine, element(terms, imaginary + 2), f)
        g, h = fma(cosine, element(terms, real + 3), g), fma(sine, element(terms, imaginary + 3), h)
    put_pair(sums, at, a, b)
    put_pair(sums, at + 1, c, d)
    put_pair(sums, at + 2, e, f)
    put_pair(sums, at + 3, g, h)


@inlined
def _add_batch(work: _Work, swell: SwellView, batch: int, low: int, high: int) -> None:
    """Add 16 waves to the cells from `low` to `high`. Those that have faded are left off the end."""
    (floats, phases, terms, starts, sums, variances, _), count = work, len(swell.increments)
    stretch, span, lanes = swell.stretch, LANES * swell.stretch, load(swell.lanes, 0)
    # In half cells: from a stretch's middle to its cells, and from a block's first cell to those middles.
    to_cells, to_middles = lanes * 2 + 1, lanes * (2 * stretch) + (stretch - 1)
    live = LANES
    for block in range((high - 1) // span + 1 - low // span):
        cell = (low // span + block) * span
        nearest = np.float32(swell.first_range_m + swell.cell_m * cell)
        losses = fma(
            load(floats, _FADE * count + batch), nearest * nearest, load(floats, _LOSS * count + batch)
        )
        store(starts, 0, losses)
        while live and element(starts, live - 1) > _FAINT:
            live -= 1
        if not live:
            return
        for wave in range(0 if block else live):
            pitch = element(phases, _PITCH * count + batch + wave)
            cosine, sine = unit_circle(to_cells * pitch)
            put_pair(terms, _TERMS * wave + _CELLS, cosine, sine)
            cosine, sine = unit_circle(to_middles * pitch)
            put_pair(terms, _TERMS * wave + _MIDDLES, cosine, sine)
        pitches = load(phases, _PITCH * count + batch)
        cosine, sine = unit_circle(load(phases, _START * count + batch) + pitches * (2 * cell))
        real, imaginary = load(floats, _REAL * count + batch), load(floats, _IMAGINARY * count + batch)
        real, imaginary = rotated(real, imaginary, cosine, sine)
        put_pair(starts, 0, real, imaginary)
        ranges = fma(to_float(to_middles), swell.cell_m / 2, nearest)
        variance = load(variances, block * LANES)
        for wave in range(live):
            loss = element(floats, _LOSS * count + batch + wave)
            fade = element(floats, _FADE * count + batch + wave)
            gain = _decay(fma(ranges * ranges, fade, loss))
            variance = fma(gain, gain, variance)
            cosine, sine = get_pair(terms, _TERMS * wave + _MIDDLES)
            real, imaginary = rotated(cosine, sine, element(starts, wave), element(starts, wave + LANES))
            put_pair(terms, _TERMS * wave + _PRODUCT, real * gain, imaginary * gain)
        store(variances, block * LANES, variance)
        for first in range(0, LANES, 4):
            if low - 4 * stretch < cell + first * stretch < high:
                _add_stretches(sums, block * LANES + first, first, terms, live)


@called
def _write_out(work: _Work, swell: SwellView, step: int, first_group: int, low: int, high: int) -> None:
    """Lay the stretches side by side in the ring, and clear their sums."""
    (planes, groups, rows, _), stretch, line = swell.steps.shape, swell.stretch, work.line
    span, zero = LANES * stretch, filled(np.float32(0))
    resolved_at, from_middle = span + 2 * LANES, _mirrored(to_float(load(swell.lanes, 0)))
    for block in range((high - 1) // span + 1 - low // span):
        # Lanes beyond a short stretch fall on later ones, which write over them.
        for index in range(LANES):
            even, odd = get_pair(work.sums, block * LANES + index)
            put_pair(work.sums, block * LANES + index, zero, zero)
            at = index * stretch + stretch // 2
            store(line, at, if_less(from_middle, stretch // 2, _mirrored(even + odd), load(line, at)))
            store(line, at + LANES, even - odd)
            resolved = filled(element(work.variances, block * LANES + index)) * (1 / len(swell.increments))
            store(line, resolved_at + index * stretch, resolved)
            store(line, resolved_at + index * stretch + LANES, resolved)
        store(work.variances, block * LANES, zero)
        cell = (low // span + block) * span
        for first in range(max(cell, low), min(cell + span, high), LANES):
            group = first // LANES - first_group
            store(swell.steps, step_at(rows, group, step), load(line, LANES + first - cell))
            for plane in range(1, planes):
                room = 1.0 - load(line, resolved_at + first - cell) * element(swell.variances, plane - 1)
                store(
                    swell.steps,
                    step_at(rows, plane * groups + group, step),
                    sqrt(if_less(room, 0.0, 0.0, room)),
                )


@kernel
def make_swell(swell: SwellView, part: tuple[int, int], first_group: int, steps: tuple[int, int]) -> None:
    """Make those of these steps that the ring lacks, for a part of the held groups.

    Along the beam a wave is a complex exponential, so it is the product of three: one for the block, one for
    the stretch among the block's 16, and one for the cell in the stretch. Blocks are aligned with the scene.
    """
    count, span = len(swell.increments), LANES * swell.stretch
    low, high = (first_group + part[0]) * LANES, (first_group + part[1]) * LANES
    stretches = ((high - low) // span + 2) * LANES
    work = _Work(
        floats=scratch(4 * count, np.float32),
        phases=scratch(2 * count, np.uint32),
        terms=scratch(_TERMS * LANES * PAIR, np.float32),
        starts=scratch(PAIR, np.float32),
        sums=scratch(stretches * PAIR, np.float32),
        variances=scratch(stretches, np.float32),
        line=scratch(2 * span + 4 * LANES, np.float32),
    )
    work.sums[:], work.variances[:] = 0, 0
    knots, last_knot = scratch(SPLINE_STEPS * 2 * count, np.float32), -1
    for step in range(steps[0], steps[1]):
        held = swell.held[step & (len(swell.held) - 1), part[0] : part[1]]
        if held[0] == step and held.min() == held.max():
            continue
        held[:] = -1
        knot, since = divmod(step, swell.knot_steps)
        for index in range(SPLINE_STEPS if knot != last_knot else 0):
            draw_noise(knots[index * 2 * count :], swell.key, 0, count // LANES, knot + index)
        last_knot = knot
        _mix_knots(work.floats, knots, count, since / swell.knot_steps)
        _aim(work.floats, work.phases, swell, step)
        for batch in range(0, count, LANES):
            _add_batch(work, swell, batch, low, high)
        _write_out(work, swell, step, first_group, low, high)
        held[:] = step
