"""The stages of making a block.

Texture, speckle and its lines' shares are never written out apart: each hands the product a view of its
state, and one kernel makes them and multiplies them. Every later stage works on the block that the earlier
ones left.
"""

from typing import Protocol

import numpy as np

from cluttercast.model.timeline import LiveValues


class Stage(Protocol):
    #: Whether it adds something to the block without reading what is there.
    only_adds: bool

    def prepare(self) -> None:
        """Load its kernels, so that neither the first block nor a live change has to wait for them."""

    def apply(self, block: np.ndarray, pulses: range, live: LiveValues) -> None:
        """Work on `block`, (pulse, channel, cell), in place. `live` holds throughout these pulses."""
