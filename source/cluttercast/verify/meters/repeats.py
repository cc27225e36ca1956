"""Stretches of samples that occur twice, however far apart in time, range or channel.

A fingerprint is taken wherever the phase advance between two pulses falls on a certain value, so a copy is
marked at the same places as its original. It holds the advances over the last few speckle correlation
times, which no gain, phase shift or other texture alters. Only the smallest fingerprints are kept: that
bounds the memory, and again treats copy and original alike.
"""

import numpy as np

from cluttercast.verify.checks import Check, Curve, judged, unchecked
from cluttercast.verify.meters.batches import Piece
from cluttercast.verify.theory import Theory

REPEATS = "repeats"
_ADVANCES, _ANGLES = 6, 4096
_ONE_IN, _MARK = 64, 37
_KEPT, _MOST_HISTORY, _FEWEST = 1 << 15, 1 << 22, 100
#: Weak samples may be a few counts of a converter, whose phases recur by chance.
_WEAKEST, _WEAKEST_SQUARED_QUANTA = 0.01, 100
_BY_CHANCE = 2
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_PRINT = np.dtype([("key", np.uint64), ("pulse", np.int64), ("channel", np.int32), ("cell", np.int32)])


class Repeats:
    def __init__(self, theories: list[Theory]) -> None:
        self._theory = theory = theories[0]
        self._stride = round(theory.speckle_time)
        self._possible = _ADVANCES * self._stride * len(theory.cells) * len(theories) <= _MOST_HISTORY
        self._past = [np.empty((0, len(theory.cells)), np.complex64) for _ in theories]
        self._prints = [np.empty(0, _PRINT)]
        self._largest, self._held = np.iinfo(np.uint64).max, 0
        self._matches, self._example = 0, ""

    def add(self, pieces: list[Piece], roundings: list[float]) -> None:
        if not self._possible:
            return
        for channel, piece in enumerate(pieces):
            strong = piece.level > max(_WEAKEST, _WEAKEST_SQUARED_QUANTA * roundings[channel])
            past = self._past[channel] if piece.continues else piece.phasor[:0]
            rows = np.concatenate([past, piece.phasor * strong])
            self._past[channel] = rows[-_ADVANCES * self._stride :].copy()
            if len(rows) > _ADVANCES * self._stride:
                self._mark(rows, piece.first_pulse - len(past), channel)
        if self._held > 2 * _KEPT:
            self._match()

    def _mark(self, rows: np.ndarray, first_pulse: int, channel: int) -> None:
        start = _ADVANCES * self._stride
        turns = (rows[start:] * rows[start - 1 : -1].conj()).imag * np.float32(1 << 16)
        row, cell = np.divmod(np.flatnonzero(turns.astype(np.int32) & (_ONE_IN - 1) == _MARK), rows.shape[1])
        points = rows[row + self._stride * np.arange(_ADVANCES + 1)[:, None], cell]
        angles = np.angle(points[1:] * points[:-1].conj()) * (_ANGLES / (2 * np.pi)) + _ANGLES
        prints = np.zeros(len(row), _PRINT)
        for angle in angles.astype(np.uint64):
            prints["key"] = (prints["key"] ^ (prints["key"] >> np.uint64(29)) ^ angle) * _MIXER
        prints["pulse"], prints["channel"], prints["cell"] = first_pulse + row, channel, cell
        self._prints.append(prints[points.all(0) & (prints["key"] <= self._largest)])
        self._held += len(self._prints[-1])

    def _match(self) -> None:
        prints = np.concatenate(self._prints)
        _, firsts, owners = np.unique(prints["key"], return_index=True, return_inverse=True)
        originals = prints[firsts[owners]]
        # Slow speckle hardly moves from pulse to pulse, and correlated channels may be all but equal.
        tied = self._theory.model.speckle_correlation[originals["channel"], prints["channel"]] != 0
        near = np.abs(prints["pulse"] - originals["pulse"]) < self._stride
        copies = np.flatnonzero(~(tied & near & (originals["cell"] == prints["cell"])))
        if len(copies) and not self._matches:
            self._example = f"{self._title(prints[copies[0]])} repeats {self._title(originals[copies[0]])}"
        self._matches += len(copies)
        self._prints, self._held = [prints[firsts[:_KEPT]]], min(len(firsts), _KEPT)
        if len(firsts) > _KEPT:
            self._largest = self._prints[0]["key"][-1]

    def _title(self, place: np.void) -> str:
        channel = f" of channel {place['channel']}" if len(self._past) > 1 else ""
        return f"pulse {place['pulse']:,} of cell {self._theory.cells.start + place['cell']}{channel}"

    def checks(self) -> list[Check]:
        if not self._possible:
            return [unchecked(REPEATS, "the speckle is too slow")]
        self._match()
        note = (
            f"stretches that occur twice; {self._example}" if self._matches else "stretches that occur twice"
        )
        return [
            judged(REPEATS, Curve.of(self._matches, high=_BY_CHANCE), sharp=self._held >= _FEWEST, note=note)
        ]
