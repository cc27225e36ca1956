"""A rough look at the ACF, for a law whose own cannot be measured.

The law and the ACF do not fix the correlation of the samples' normal scores, so it can fail nothing. But in
every usual process it is about as high as the ACF, or higher. Where it is far lower, the samples get no pass.
"""

from dataclasses import replace

import numpy as np

from cluttercast.measure.lags import Pairs
from cluttercast.verify.checks import NOT_CHECKED, Check
from cluttercast.verify.meters.batches import Piece, normal_score
from cluttercast.verify.meters.texture_acf import TIME
from cluttercast.verify.theory import Theory

#: The lag is that at which the ACF falls to this. It is read in so many strides.
_HEIGHT, _STRIDES = 0.6, 4


class Persistence:
    def __init__(self, theory: Theory) -> None:
        self._theory = theory
        lags = np.unique(np.geomspace(1, max(theory.pulses // 2, 1), 200).round())
        lag = lags[np.minimum.accumulate(theory.acf(lags)) >= _HEIGHT].max(initial=1)
        self._stride = int(max(lag // _STRIDES, 1))
        self._pairs = Pairs([int(lag // self._stride)])
        self._products = self._by_texture = self._count = 0.0

    def add(self, piece: Piece, scores: np.ndarray, by_texture: np.ndarray) -> None:
        if not piece.continues:
            self._pairs.forget()
        for _, later, earlier in self._pairs.advance(scores[piece.every(self._stride)]):
            products = later * earlier
            counts = np.count_nonzero(products, 0)
            self._products += products.sum(dtype=float)
            self._by_texture += counts @ by_texture
            self._count += counts.sum()

    def weighed(self, check: Check) -> Check:
        """The same check, with no excuse if it is of the ACF and the scores fade much too fast."""
        if not (check.name.startswith(TIME) and check.status == NOT_CHECKED and self._by_texture):
            return check
        theory, lag = self._theory, self._pairs.lags * self._stride
        independent = min(self._count, theory.counts(theory.pulses, len(theory.cells))[1])
        margin = normal_score(theory.risk) * self._count / self._by_texture / np.sqrt(independent)
        measured, asked = self._products / self._by_texture, theory.acf(lag)[0]
        if measured + margin >= asked / 2:
            return check
        note = (
            f"{check.note}, and the level's correlation is only {measured:.2f} where the ACF is {asked:.2f}"
        )
        return replace(check, note=note, excused=False)
