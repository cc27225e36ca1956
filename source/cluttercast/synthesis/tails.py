"""The scene's last few pulses, whose echoes are still coming in.

They are kept as drafts, without the values that can change live. So a snapshot does not depend on changes,
and whoever finishes a later pulse gives each earlier one the values that the timeline has for it.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from cluttercast.scenario.fields import MAX_PULSE
from cluttercast.synthesis.stages.finishing import Draft
from cluttercast.synthesis.stages.product import ProductStage

#: An anchor is renewed after so many pulses. That makes its cost small, and the way back from it short.
_ANCHOR_PULSES = 1024

Move = Callable[[range], None]


class RawDraft(NamedTuple):
    pulses: range
    #: For each span of cells, the draft of the last pulses before the move, and that of these.
    pieces: list[tuple[Draft, Draft]]

    @property
    def nbytes(self) -> int:
        return sum(piece.nbytes for pair in self.pieces for piece in pair)


class _Anchor(NamedTuple):
    position: int
    products: list[Mapping[str, Any]]
    tails: list[Draft]


class Tails:
    """Moves the products of several spans of cells as one, and keeps the last `reach` pulses of each.

    A move that Ctrl-C or a fork cuts short leaves it astray. The next call then starts again from the anchor,
    which is a recent snapshot, and skips to `position`. Reading ahead is taken back in the same way.
    """

    horizon = MAX_PULSE

    def __init__(self, products: list[ProductStage], reach: int) -> None:
        self._products, self._reach = products, reach
        self._tails = [product.draft(range(0)) for product in products]
        self.position, self._astray = 0, False
        self._anchor = self._anchor_here()

    def draft(self, pulses: range, hasten: Move | None = None) -> RawDraft:
        """`hasten` moves the products over all but the last `reach` pulses, which then alone are drafted."""
        self._recover()
        self._astray = True
        draft = self._draft(pulses, hasten)
        self.position = pulses.stop
        self._astray = False
        return draft

    def skip(self, pulses: range) -> None:
        self.draft(pulses, self._skip)

    def mark(self) -> _Anchor:
        self._recover()
        return self._anchor

    def rewind(self, mark: _Anchor, position: int) -> None:
        self._astray = True
        self._anchor, self.position = mark, position

    def snapshot(self) -> dict[str, np.ndarray]:
        self._recover()
        saved = {"position": np.array(self.position)}
        for index, (product, tail) in enumerate(zip(self._products, self._tails, strict=True)):
            own = product.snapshot() | {"tail": tail.factors.copy()}
            saved |= {f"span{index}.{name}": value for name, value in own.items()}
        return saved

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Raises KeyError or ValueError, and alters nothing, if the snapshot does not fit."""
        self._recover()
        position, tails = int(saved["position"]), []
        kept = range(max(position - self._reach, 0), position)
        if position < 0 or f"span{len(self._products)}.tail" in saved:
            raise ValueError("its parts disagree")
        self._astray = True
        for index, (product, tail) in enumerate(zip(self._products, self._tails, strict=True)):
            prefix = f"span{index}."
            factors = np.array(saved[f"{prefix}tail"], np.float32, order="C")
            product.restore(
                {name.removeprefix(prefix): saved[name] for name in saved if name.startswith(prefix)}
            )
            if product.position != position or factors.shape != (len(kept), *tail.factors.shape[1:]):
                raise ValueError("its parts disagree")
            tails.append(Draft(kept, factors))
        self._tails = tails
        self.rewind(self._anchor_here()._replace(position=position), position)
        self._astray = False

    def _draft(self, pulses: range, hasten: Move | None) -> RawDraft:
        if hasten and (passed := pulses[: max(len(pulses) - self._reach, 0)]):
            hasten(passed)
            pulses = range(passed.stop, pulses.stop)
        pieces = [
            (tail, product.draft(pulses)) for tail, product in zip(self._tails, self._products, strict=True)
        ]
        kept = range(max(pulses.stop - self._reach, 0), pulses.stop)
        self._tails = [
            Draft(
                kept, np.concatenate([own.factors[max(kept.start - own.pulses.start, 0) :] for own in pair])
            )
            for pair in pieces
        ]
        return RawDraft(pulses, pieces)

    def _skip(self, pulses: range) -> None:
        for product in self._products:
            product.skip(pulses)

    def _anchor_here(self) -> _Anchor:
        return _Anchor(self.position, [product.snapshot() for product in self._products], self._tails)

    def _recover(self) -> None:
        anchor = self._anchor
        if self._astray:
            for product, saved in zip(self._products, anchor.products, strict=True):
                product.restore(saved)
            self._tails = anchor.tails
            self._draft(range(anchor.position, self.position), self._skip)
            self._astray = False
        if self.position - anchor.position >= _ANCHOR_PULSES:
            self._anchor = self._anchor_here()
