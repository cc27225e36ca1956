"""Finds and subtracts tones that last through most of a recording, so that no cell or spell is free of them.

A steady target in the only cell is one, and so is a spur of the receiver. The sea is told from a tone by
its width: a tone is a line a few bins wide, which stands on a broader spectrum or beside one.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from cluttercast.estimate.intake.channel import RecordedChannel
from cluttercast.measure.power import intensity
from cluttercast.measure.spectra import aliased, blackman_harris, periodograms, whole_windows

_SHORTEST, _LONGEST = 256, 2048
_SPAN_SAMPLES = 1 << 20
_MOST_TONES = 4
_MOST_WINDOWS = 256
#: A tone is at most this share of the band wide at its foot.
_WIDEST = 1 / 32
#: A weaker tone than this, over the power of the rest, moves nothing.
_FAINTEST = 1e-3
_PURE_BINS = 3


@dataclass(frozen=True)
class Tone:
    #: In cycles a pulse: its frequency, and its width beyond that of a pure tone.
    frequency: float
    width: float
    #: Its power over that of everything else.
    strength: float


def _span(samples: RecordedChannel) -> int:
    """The pulses over which a tone's amplitude is fitted at a time."""
    return min(_LONGEST, samples.pulses, _SPAN_SAMPLES // samples.cells)


def find_tones(samples: RecordedChannel, segments: np.ndarray) -> list[Tone]:
    """From (segments, pulses) of the recording without its DC offset."""
    length = min(_span(samples), segments.shape[1])
    while length >= _SHORTEST and len(blocks := whole_windows(segments, length)) < 8:
        length //= 2
    if length < _SHORTEST:
        return []
    blocks = blocks[:: max(1, len(blocks) // _MOST_WINDOWS)]
    spectra = periodograms(blocks * _ordinary(blocks.T).T, blackman_harris(length))
    # A quantile over the windows passes over what only a few cells or spells hold.
    density = np.quantile(spectra / np.maximum(spectra.mean(1, keepdims=True), 1e-300), 0.65, axis=0)
    foot = max(9, int(_WIDEST * length))
    # An opening cuts off peaks narrower than the foot; the median keeps it from sinking into the scatter.
    smooth = ndimage.median_filter(density, 9, mode="wrap")
    ground = ndimage.grey_opening(ndimage.grey_closing(smooth, 9, mode="wrap"), foot + 4, mode="wrap")
    lines = _lines(density, ground, foot, clear=4 + 24 / np.sqrt(len(blocks)))

    hump = ground - np.quantile(ground, 0.3)
    if hump.max() > 2 * np.quantile(ground, 0.3) and np.sum(hump > hump.max() / 2) > 1.7 * (foot + 4):
        return [line for line in lines if line.width < _WIDEST]
    # The sea is itself a line, or is as white as noise. Only a pure tone beside a broader line is sure.
    pure = [line for line in lines if line.width * length < _PURE_BINS]
    return pure if any(line.width * length > 2 * _PURE_BINS for line in lines) else []


def _lines(density: np.ndarray, ground: np.ndarray, foot: int, clear: float) -> list[Tone]:
    """The peaks that stand `clear` times over the ground, highest first."""
    length = len(density)
    excess = np.where(density > clear * ground, density - ground, 0)
    lines: list[Tone] = []
    while len(lines) < _MOST_TONES and excess.any():
        around = np.argmax(excess) + np.arange(-foot, foot + 1)
        line = excess[around % length]
        excess[around % length] = 0
        centre = np.average(around, weights=line)
        # The window alone gives a line a variance of 0.63 bins squared.
        spread = np.sqrt(max(np.average((around - centre) ** 2, weights=line) - 0.64, 0))
        if line.sum() > _FAINTEST * ground.sum():
            frequency = aliased(centre / length, prf=1)
            strength = line.sum() / (density.sum() - line.sum())
            lines.append(Tone(float(frequency), width=float(8 * spread / length), strength=float(strength)))
    return lines


def _ordinary(iq: np.ndarray) -> np.ndarray:
    """Which of (pulses, cells) are valid and not so strong that an impulse among them would hide a tone."""
    power = np.nan_to_num(intensity(iq), nan=0, posinf=0)
    return np.isfinite(iq) & (power <= 30 * np.quantile(power[::7], 0.9, axis=0))


def without_tones(samples: RecordedChannel, tones: list[Tone], offsets: np.ndarray) -> RecordedChannel:
    """Each tone's amplitude is fitted as a polynomial over each span of each cell, and taken off."""
    spans = samples.pulses // _span(samples)
    edges = np.arange(spans + 1) * samples.pulses // spans
    bases = {length: _basis(tones, length) for length in set(np.diff(edges).tolist())}

    def read(start: int, count: int) -> np.ndarray:
        cuts = edges[np.searchsorted(edges, start, "right") - 1 : np.searchsorted(edges, start + count) + 1]
        iq = np.array(samples.read(int(cuts[0]), int(cuts[-1] - cuts[0])), complex)
        for span in np.split(iq, cuts[1:-1] - cuts[0]):
            span -= _fitted(span - offsets, bases[len(span)])
        return iq[start - cuts[0] :][:count]

    return samples.reading(read)


def _basis(tones: list[Tone], length: int) -> np.ndarray:
    """Orthonormal columns that span the tones over that many pulses."""
    columns = [
        np.polynomial.legendre.legvander(np.linspace(-1, 1, length), 2 + int(1.6 * tone.width * length))
        * np.exp(2j * np.pi * tone.frequency * np.arange(length))[:, None]
        for tone in tones
    ]
    return np.linalg.qr(np.hstack(columns))[0]


def _fitted(span: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The least-squares fit to each cell's ordinary samples."""
    valid = _ordinary(span)
    weights = basis.conj().T @ np.where(valid, span, 0)
    for cell in np.flatnonzero(valid.any(0) & ~valid.all(0)):
        lost = basis[~valid[:, cell]]
        normal = (1 + 1e-9) * np.eye(len(weights)) - lost.conj().T @ lost
        weights[:, cell] = np.linalg.solve(normal, weights[:, cell])
    return basis @ weights
