"""The field that `model.field` defines: the swell along the beam, and its blend at the pulses."""

import math
from typing import NamedTuple

import numpy as np

from cluttercast.synthesis.kernels.compiling import called, inlined, kernel, scratch
from cluttercast.synthesis.kernels.lanes import (
    LANES,
    Lanes,
    element,
    filled,
    fma,
    if_less,
    load,
    sqrt,
    store,
    to_float,
)
from cluttercast.synthesis.kernels.rows import PAIR, draw_noise, get_pair, put_pair, rotated, step_at
from cluttercast.synthesis.kernels.shares import SPLINE_STEPS, _power_of_two
from cluttercast.synthesis.kernels.white import read_curve
from cluttercast.synthesis.streams import unit_circle

#: A wave whose gain is below 2 to the minus this is left out, of the sum and of its variance alike.
_FAINT = 7.0
_LOG2_E = 1 / math.log(2)
#: cos x and sin x / x in x², for |x| up to π.
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(14, -1, -1))
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(14, -1, -1))
#: The rows of the work space: floats and whole numbers for each wave.
_REAL, _IMAGINARY, _GAIN, _FADE = range(4)
_START, _PITCH = range(2)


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


class Reading(NamedTuple):
    """How pulses read a ring of steps."""

    #: (group, ring row, lane).
    steps: np.ndarray
    #: For each pulse: the first step that it weighs, and the weights.
    first: np.ndarray
    weights: np.ndarray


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
    return _power_of_two(0.0 - if_less(exponent, 30.0, exponent, 30.0))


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
        floats[_GAIN * count + wave] = _LOG2_E * min(abs(2 * along * swell.cell_m), 2.0) ** 8
        floats[_FADE * count + wave] = 2 * _LOG2_E * (math.pi * swell.beam_std) ** 2 * (across**2 + arc**2)


@called
def _mix_knots(floats: np.ndarray, knots: np.ndarray, count: int, fraction: float) -> None:
    """Each wave's complex amplitude. The real parts' variances add up to 1."""
    t, u = fraction, 1 - fraction
    weights = u**3, 4 - 3 * t * t * (1 + u), 4 - 3 * u * u * (1 + t), t**3
    scale = math.sqrt(2 / count / (weights[0] ** 2 + weights[1] ** 2 + weights[2] ** 2 + weights[3] ** 2))
    for batch in range(count // LANES):
        real = imaginary = filled(np.float32(0))
        for knot in range(SPLINE_STEPS):
            weight = weights[knot] * scale
            own_real, own_imaginary = get_pair(knots, knot * (count // LANES) + batch)
            real, imaginary = fma(own_real, weight, real), fma(own_imaginary, weight, imaginary)
        store(floats, _REAL * count + batch * LANES, real)
        store(floats, _IMAGINARY * count + batch * LANES, imaginary)


@called
def _add_stretches(
    sums: np.ndarray, at: int, first: int, tables: np.ndarray, terms: np.ndarray, live: int
) -> None:
    """Add some waves to four stretches. About its middle, a wave is an even cosine and an odd sine."""
    (a, b), (c, d) = get_pair(sums, at), get_pair(sums, at + 1)
    (e, f), (g, h) = get_pair(sums, at + 2), get_pair(sums, at + 3)
    for wave in range(live):
        cosine, sine = get_pair(tables, wave + 2 * LANES)
        real, imaginary = wave * PAIR + first, wave * PAIR + first + LANES
        a, b = fma(cosine, element(terms, real), a), fma(sine, element(terms, imaginary), b)
        c, d = fma(cosine, element(terms, real + 1), c), fma(sine, element(terms, imaginary + 1), d)
        e, f = fma(cosine, element(terms, real + 2), e), fma(sine, element(terms, imaginary + 2), f)
        g, h = fma(cosine, element(terms, real + 3), g), fma(sine, element(terms, imaginary + 3), h)
    put_pair(sums, at, a, b)
    put_pair(sums, at + 1, c, d)
    put_pair(sums, at + 2, e, f)
    put_pair(sums, at + 3, g, h)


@kernel
def make_swell(swell: SwellView, part: tuple[int, int], first_group: int, steps: tuple[int, int]) -> None:
    """Make those of these steps that the ring lacks, for a part of the held groups.

    Along the beam a wave is a complex exponential, so it is the product of three: one for the block, one for
    the stretch among the block's 16, and one for the cell in the stretch. Blocks are aligned with the scene.
    """
    count, stretch, (planes, groups, rows, _) = len(swell.increments), swell.stretch, swell.steps.shape
    low, high, span = (first_group + part[0]) * LANES, (first_group + part[1]) * LANES, LANES * stretch
    first_block = low // span
    blocks = (high - 1) // span + 1 - first_block
    floats, phases = scratch(4 * count, np.float32), scratch(2 * count, np.uint32)
    knots, last_knot = scratch(SPLINE_STEPS * 2 * count, np.float32), -1
    sums, variances = scratch(blocks * LANES * PAIR, np.float32), scratch(blocks * LANES, np.float32)
    tables, terms = scratch(3 * LANES * PAIR, np.float32), scratch(LANES * PAIR, np.float32)
    starts, line = scratch(PAIR, np.float32), scratch(2 * span, np.float32)
    lanes = load(np.arange(LANES).astype(np.uint32), 0)
    # In half cells: from a stretch's middle to its cells, and from a block's first cell to those middles.
    to_cells, to_middles = lanes * 2 + 1, lanes * (2 * stretch) + (stretch - 1)
    for step in range(steps[0], steps[1]):
        held = swell.held[step & (rows - 2), part[0] : part[1]]
        if held.min() == held.max() == step:
            continue
        held[:] = -1
        knot, since = divmod(step, swell.knot_steps)
        for index in range(SPLINE_STEPS if knot != last_knot else 0):
            draw_noise(knots[index * 2 * count :], swell.key, 0, count // LANES, knot + index)
        last_knot = knot
        _mix_knots(floats, knots, count, since / swell.knot_steps)
        _aim(floats, phases, swell, step)
        sums[:], variances[:] = 0, 0
        for batch in range(0, count, LANES):
            for wave in range(LANES):
                pitch = element(phases, _PITCH * count + batch + wave)
                cosine, sine = unit_circle(to_cells * pitch)
                put_pair(tables, wave, cosine, sine)
                cosine, sine = unit_circle(to_middles * pitch)
                put_pair(tables, wave + LANES, cosine, sine)
            for block in range(blocks):
                cell, live, variance = (first_block + block) * span, 0, load(variances, block * LANES)
                nearest = np.float32(swell.first_range_m + swell.cell_m * cell)
                ranges = fma(to_float(to_middles), swell.cell_m / 2, nearest)
                pitches = load(phases, _PITCH * count + batch)
                cosine, sine = unit_circle(load(phases, _START * count + batch) + pitches * (2 * cell))
                real, imaginary = (
                    load(floats, _REAL * count + batch),
                    load(floats, _IMAGINARY * count + batch),
                )
                real, imaginary = rotated(real, imaginary, cosine, sine)
                put_pair(starts, 0, real, imaginary)
                for wave in range(LANES):
                    loss = element(floats, _GAIN * count + batch + wave)
                    fade = element(floats, _FADE * count + batch + wave)
                    if loss + fade * (nearest * nearest) > _FAINT:
                        continue
                    gain = _decay(fma(ranges * ranges, fade, loss))
                    variance = fma(gain, gain, variance)
                    cosine, sine = get_pair(tables, wave + LANES)
                    real, imaginary = rotated(
                        cosine, sine, element(starts, wave), element(starts, wave + LANES)
                    )
                    put_pair(terms, live, real * gain, imaginary * gain)
                    cosine, sine = get_pair(tables, wave)
                    put_pair(tables, live + 2 * LANES, cosine, sine)
                    live += 1
                store(variances, block * LANES, variance)
                for first in range(0, LANES if live else 0, 4):
                    if low - 4 * stretch < cell + first * stretch < high:
                        _add_stretches(sums, block * LANES + first, first, tables, terms, live)
        for block in range(blocks):
            for index in range(LANES):
                at, middle = (block * LANES + index) * PAIR, index * stretch + stretch // 2
                for lane in range(stretch // 2):
                    even, odd = element(sums, at + lane), element(sums, at + LANES + lane)
                    line[np.uint64(middle + lane)], line[np.uint64(middle - 1 - lane)] = (
                        even - odd,
                        even + odd,
                    )
                for lane in range(stretch):
                    line[np.uint64(span + index * stretch + lane)] = element(variances, block * LANES + index)
            cell = (first_block + block) * span
            for first in range(max(cell, low), min(cell + span, high), LANES):
                group, resolved = first // LANES - first_group, load(line, span + first - cell) * (1 / count)
                store(swell.steps, step_at(rows, group, step), load(line, first - cell))
                for plane in range(1, planes):
                    room = 1.0 - resolved * swell.variances[plane - 1]
                    room = sqrt(if_less(room, 0.0, 0.0, room))
                    store(swell.steps, step_at(rows, plane * groups + group, step), room)
        held[:] = step


@kernel
def weigh_pulses(reading: Reading, table: np.ndarray, count: int, place: tuple[int, int, int, int]) -> None:
    """Fill in a reading's tables. `place` is the first step and its remainder, then steps and pulses."""
    step, remainder, steps, pulses = place
    for pulse in range(count):
        position = remainder / pulses * (len(table) - 1)
        row = min(int(position), len(table) - 2)
        reading.first[pulse] = step
        for tap in range(table.shape[1]):
            below, above = table[row, tap], table[row + 1, tap]
            reading.weights[pulse, tap] = below + (position - row) * (above - below)
        whole, remainder = divmod(remainder + steps, pulses)
        step += whole


Four = tuple[Lanes, Lanes, Lanes, Lanes]


@inlined
def _read(reading: Reading, groups: tuple[int, int, int, int], pulse: int, lift: float) -> Four:
    """Four groups share each weight, and hide the latency of each other's sums."""
    steps, first, weights = reading
    rows, taps, step = steps.shape[1], weights.shape[1], element(first, pulse)
    a = b = c = d = filled(np.float32(0))
    for tap in range(taps):
        weight = element(weights, pulse * taps + tap)
        a = fma(load(steps, step_at(rows, groups[0], step + tap)) - lift, weight, a)
        b = fma(load(steps, step_at(rows, groups[1], step + tap)) - lift, weight, b)
        c = fma(load(steps, step_at(rows, groups[2], step + tap)) - lift, weight, c)
        d = fma(load(steps, step_at(rows, groups[3], step + tap)) - lift, weight, d)
    return a, b, c, d


@kernel
def blend(
    out: np.ndarray,
    part: tuple[int, int],
    count: int,
    local: Reading,
    lift: float,
    swell: tuple[Reading, ...] | None,
    curve: np.ndarray,
) -> None:
    """Write V to `out`, (group, pulse, lane). `swell` is the swell itself and the room that it leaves."""
    rows, last = out.shape[1], part[1] - 1
    for low in range(part[0], part[1], 4):
        groups = low, min(low + 1, last), min(low + 2, last), min(low + 3, last)
        for pulse in range(count):
            a, b, c, d = _read(local, groups, pulse, lift)
            if swell is not None:
                waves, room = _read(swell[0], groups, pulse, 0.0), _read(swell[1], groups, pulse, 0.0)
                a, b = fma(a, room[0], waves[0]), fma(b, room[1], waves[1])
                c, d = fma(c, room[2], waves[2]), fma(d, room[3], waves[3])
            store(out, step_at(rows, groups[0], pulse), a)
            store(out, step_at(rows, groups[1], pulse), b)
            store(out, step_at(rows, groups[2], pulse), c)
            store(out, step_at(rows, groups[3], pulse), d)
        for group in range(low, min(low + 4, part[1])):
            for at in range(group * rows * LANES, (group * rows + count) * LANES, LANES):
                store(out, at, read_curve(curve, load(out, at)))
