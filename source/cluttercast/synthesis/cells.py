"""The cells that one source makes, as the kernels see them."""

from cluttercast.synthesis.kernels.lanes import LANES
from cluttercast.synthesis.kernels.rows import Strip


class HeldCells:
    """A span of the scene's cells. State is held for whole groups of 16, aligned with the scene."""

    def __init__(self, span: range) -> None:
        self.span = span
        #: The scene's numbers of the groups that hold the span.
        self.groups = range(span.start // LANES, -(-span.stop // LANES))
        #: The lanes of those groups that the span takes.
        self.lanes = slice(span.start % LANES, span.start % LANES + len(span))

    def strip(self, channel: int, part: range) -> Strip:
        """`part` counts groups from the first held."""
        return Strip(channel, part.start, part.stop, self.groups.start, self.lanes.start)
