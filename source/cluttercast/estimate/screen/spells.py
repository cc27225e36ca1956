"""The screening pass: a recording's impulses, and the power and coherence of each spell of each cell."""

from dataclasses import dataclass

import numpy as np

from cluttercast.estimate.intake.channel import RecordedChannel
from cluttercast.estimate.intake.first_pass import MIN_PULSES, Survey, coarse
from cluttercast.estimate.intake.receiver import Receiver
from cluttercast.estimate.screen.impulses import GROUP, REACH, find_impulses, impulse_ratio
from cluttercast.measure.power import intensity
from cluttercast.measure.spans import add_by_span

_MOST_SPELLS = 1 << 19
_FAINTEST = 1e-15
_GLANCE_SAMPLES = 1 << 18
#: The long lag, over the short one; a spell is at least four long lags.
_LONG_LAG = 16
_SHORT_LAGS = (1, 2, 4, 8, 16)


@dataclass(frozen=True)
class Spells:
    """Means of (spells, cells) over `length` pulses, without the impulses. NaN where too few are left."""

    length: int
    power: np.ndarray
    #: Correlation at a lag within the speckle's memory. Its angle is the Doppler.
    turn: np.ndarray
    #: Correlation at a lag beyond the speckle's memory. Its size is near 1 for a target.
    hold: np.ndarray
    #: Pulse × cells + cell of each impulse, in rising order.
    impulses: np.ndarray


def measure_spells(samples: RecordedChannel, found: Survey, receiver: Receiver) -> Spells:
    typical = np.median(coarse(receiver.powers(found)) / np.maximum(coarse(found.counts), 1), axis=0)
    unit = np.median(typical[found.live]) or found.powers.sum() / found.counts.sum()
    least = (np.maximum(typical, 30 * found.quantum**2) / unit).clip(max=1e30).astype(np.float32)
    every = -(-found.excerpt.size // _GLANCE_SAMPLES)
    glance = np.nan_to_num(found.excerpt[::every].T - receiver.offsets[found.excerpt_cells[::every]])
    ratio = impulse_ratio(intensity(glance))
    short = _short_lag(glance, longest=min(samples.pulses // 16, samples.chunk_pulses) // _LONG_LAG)
    long = _LONG_LAG * short
    length = max(MIN_PULSES * short, -(-samples.pulses * samples.cells // _MOST_SPELLS))
    length = min(length, samples.pulses)

    shape = (-(-samples.pulses // length), samples.cells)
    counts, power = np.zeros((2, *shape), np.float32)
    near, far = np.zeros((2, *shape), np.complex64)
    impulses = []
    for first, chunk in samples.chunks("screening", margin=long):
        valid = np.isfinite(chunk) & (chunk != 0 if found.dropouts else True)
        chunk -= receiver.offsets
        parts = chunk.view(float)
        parts *= unit**-0.5
        # The limit keeps the power of a garbled sample within single precision.
        iq = parts.clip(-1e9, 1e9, out=parts).astype(np.float32).view(np.complex64)
        iq[~valid] = 0
        level = intensity(iq)
        own = slice(long, len(iq) - long)
        searched = level[long - REACH : own.stop + REACH]
        searched = np.pad(searched, [(0, -len(searched) % GROUP), (0, 0)])
        hits = find_impulses(searched, ratio, least) - REACH * samples.cells
        impulses.append(hits + first * samples.cells)
        for values in (iq, level, valid):
            values[own].flat[hits] = 0
        back = iq[own].conj()
        add_by_span(counts, valid[own], first, length)
        add_by_span(power, level[own], first, length)
        add_by_span(near, iq[long + short : own.stop + short] * back, first, length)
        back[(first + np.arange(len(back))) % length >= length - long] = 0  # Pairs stay within a spell.
        add_by_span(far, iq[2 * long :] * back, first, length)

    power = np.where((counts >= length / 4) & found.live, np.maximum(power, _FAINTEST), np.nan)
    with np.errstate(invalid="ignore"):
        turn, hold = near / power, far / (power * (1 - long / length))
    return Spells(length, power=power / counts, turn=turn, hold=hold, impulses=np.concatenate(impulses))


def _short_lag(glance: np.ndarray, longest: int) -> int:
    """The least lag for which the phase is forgotten by the long lag. Phases let no strong sample rule."""
    phases = glance / np.maximum(np.abs(glance), 1e-300)

    def memory(lag: int) -> float:
        return float(np.median(np.abs(np.sum(phases[lag:] * phases[:-lag].conj(), axis=0))))

    lags = [lag for lag in _SHORT_LAGS if lag <= max(1, longest)]
    start = memory(1)
    if start < 4 * np.sqrt(len(phases)):
        return 1
    return next((lag for lag in lags if memory(_LONG_LAG * lag) < 0.3 * start), lags[-1])
