"""What a receiver leaves in samples and no scenario has: a DC offset, unequal I and Q, and clipping."""

import numpy as np
from scipy import special

from cluttercast.verify.checks import Check, Curve, judged
from cluttercast.verify.meters.batches import Piece
from cluttercast.verify.theory import PHASE_ALLOWANCE, Theory

OFFSET, BALANCE, CLIPPING = "DC offset", "I/Q balance", "clipping"
_SHARP = 0.1
_SHORTEST_STRIDE = 4
#: For what is left of the speckle's correlation between the pulses that are read.
_CAUTION = 1.05
_EQUAL = 1 - 1e-6
#: Integer samples may share their largest value a few times.
_MOST_PEAKS = 9


class Circularity:
    """With a uniform phase, x / |x| and its square average 0. Offset moves one, imbalance the other."""

    def __init__(self, theory: Theory) -> None:
        self._risk = theory.risk / 4
        self._stride = int(max(2 * theory.speckle_time, _SHORTEST_STRIDE))
        self._sums = np.zeros((2, len(theory.cells)), complex)
        self._counts = np.zeros(len(theory.cells))

    def add(self, piece: Piece) -> None:
        phasors = piece.phasor[piece.every(self._stride)]
        self._sums += phasors.sum(0), np.square(phasors).sum(0)
        self._counts += np.count_nonzero(phasors, 0)

    def checks(self) -> list[Check]:
        counts, total = np.maximum(self._counts, 1), max(self._counts.sum(), 1)
        # First what all cells have in common, then what each has with a phase of its own.
        terms = np.array([1, max(np.count_nonzero(self._counts), 1)])
        limits = np.sqrt(_CAUTION * special.gammainccinv(terms, self._risk) / total) + PHASE_ALLOWANCE
        checks = []
        for name, sums, what in zip((OFFSET, BALANCE), self._sums, ("x / |x|", "(x / |x|)²"), strict=True):
            sizes = abs(sums.sum()) / total, np.sqrt(np.sum(np.abs(sums) ** 2 / counts) / total)
            curve = Curve.of(sizes, high=limits)
            note = f"mean of {what}, " + ("over all cells", "cell by cell")[curve.worst()]
            checks.append(judged(name, curve, sharp=limits[0] < _SHARP, note=note))
        return checks


class Clipping:
    """Counts the separate peaks that reach the largest |I| or |Q|, and the largest |x|. One should."""

    def __init__(self, theory: Theory) -> None:
        self._apart = int(2 * theory.speckle_time)
        self._largest = [0.0, 0.0]
        self._peaks: list[set[tuple[int, int]]] = [set(), set()]

    def add(self, piece: Piece, iq: np.ndarray, size: np.ndarray) -> None:
        """`size` is |x|, and 0 for a sample that is not to be judged."""
        # Only a sample at least this large can reach either.
        floor = max(_EQUAL * self._largest[0], 0.7 * float(size.max()), 1e-30)
        row, cell = np.divmod(np.flatnonzero(size >= floor), size.shape[1])
        if not len(row):
            return
        large = iq[row, cell]
        for kind, values in enumerate((np.maximum(np.abs(large.real), np.abs(large.imag)), size[row, cell])):
            if _EQUAL * values.max() > self._largest[kind]:
                self._largest[kind], self._peaks[kind] = float(values.max()), set()
            if len(self._peaks[kind]) <= _MOST_PEAKS:
                at = values >= _EQUAL * self._largest[kind]
                times = (piece.first_pulse + row[at]) // self._apart
                self._peaks[kind].update(zip(times.tolist(), cell[at].tolist(), strict=True))

    def checks(self) -> list[Check]:
        curve = Curve.of(list(map(len, self._peaks)), x=self._largest, expected=1, high=_MOST_PEAKS)
        what = ("|I| or |Q|", "|x|")[curve.worst()]
        return [judged(CLIPPING, curve, sharp=True, note=f"peaks, at least, that end at {what} = {{x:.6g}}")]
