"""Reading ahead: a steady run of short reads is served from longer blocks, which share the cost of a call."""

from collections.abc import Callable

import numpy as np

from cluttercast.model.timeline import LiveValues, Timeline
from cluttercast.synthesis.stages.product import Bookmark, ProductStage

#: A block serves at most so many reads and holds at most so many samples, which bounds the wait for it.
_MOST_READS, _MOST_SAMPLES = 128, 1 << 18
#: Threads need more, to be worth waking.
_MOST_THREADED = 1 << 20
#: It is at most this part of the steady run so far, which bounds the work that a change throws away.
_CAUTION = 8
#: Rows are copied out of a block that is over so many times their size, lest they keep it all in memory.
_MOST_SHARERS = 4
_NOTHING = np.empty(0)


class ReadAhead:
    """It stays within the texture's steps that are made already, so all that it does can be taken back.

    Ctrl-C or a fork may fall between any two lines: while there is a mark, `_position` is the true one.
    """

    def __init__(
        self, product: ProductStage, make: Callable[[range, Timeline], np.ndarray], width: int, threaded: bool
    ) -> None:
        self._product, self._make = product, make
        self._most_pulses = (_MOST_THREADED if threaded else _MOST_SAMPLES) // width
        self._mark: Bookmark | None = None
        self._position = 0
        #: The block being handed out, and its pulses. `_stop` is 0 while there is none.
        self._block, self._start, self._stop = _NOTHING, 0, 0
        #: The values that have held since the run of reads began, and the pulse at which it did.
        self._live: LiveValues | None = None
        self._since = 0

    @property
    def position(self) -> int:
        return self._product.position if self._mark is None else self._position

    def read(self, pulses: range, timeline: Timeline) -> np.ndarray:
        start, stop = pulses.start, pulses.stop
        live = timeline.at(stop - 1)
        if live is not self._live or not start < stop <= self._stop:
            if live is not self._live or self._mark:
                self.settle()
            self._live, ahead = live, self._reach(pulses, timeline)
            if ahead == pulses:
                return self._make(pulses, timeline)
            self._position = start
            self._mark = self._product.mark()
            self._block, self._start, self._stop = self._make(ahead, timeline), start, ahead.stop
        rows = self._block[start - self._start : stop - self._start]
        if self._stop - self._start > _MOST_SHARERS * (stop - start):
            rows = rows.copy()
        if stop < self._stop:
            self._position = stop
        else:
            self._stop, self._block, self._mark = 0, _NOTHING, None
        return rows

    def settle(self) -> ProductStage:
        """Take back what was not handed out, and end the run. Returns the product, now at `position`."""
        self._stop, self._block, self._live = 0, _NOTHING, None
        if self._mark:
            self._product.rewind(self._mark, self._position)
            self._mark = None
        self._since = self._product.position
        return self._product

    def _reach(self, pulses: range, timeline: Timeline) -> range:
        """A whole number of reads like this one."""
        count = len(pulses)
        most = min((pulses.start - self._since) // _CAUTION, _MOST_READS * count, self._most_pulses)
        if not 0 < 2 * count <= most:
            return pulses
        stop = max(pulses.stop, min(pulses.start + most, self._product.horizon))
        span, _ = next(timeline.spans(range(pulses.start, stop)))
        return span[: len(span) // count * count]
