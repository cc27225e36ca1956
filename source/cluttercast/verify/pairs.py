"""Pairs of rows a fixed lag apart, and means of consecutive rows, across the joins between pieces."""

from collections.abc import Iterator, Sequence

import numpy as np


class Pairs:
    """Keeps as many past rows as the longest lag needs."""

    def __init__(self, lags: Sequence[int] | np.ndarray) -> None:
        self.lags = np.asarray(lags)
        self._past: np.ndarray | None = None

    def forget(self) -> None:
        self._past = None

    def advance(self, rows: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """For each lag that can be spanned: its index, rows of `rows`, and the rows that lag before them."""
        joined = rows if self._past is None else np.concatenate([self._past, rows])
        self._past = joined[-int(self.lags.max()) :]
        for index, lag in enumerate(self.lags):
            start = max(len(joined) - len(rows), lag)
            if start < len(joined):
                yield index, joined[start:], joined[start - lag : len(joined) - lag]


class SpanMeans:
    """The mean of every `span` rows. Those left over wait for the next call."""

    def __init__(self, span: int, cells: int) -> None:
        self._span, self._partial, self._held = span, np.zeros(cells), 0

    def forget(self) -> None:
        self._partial[:], self._held = 0, 0

    def add(self, rows: np.ndarray) -> np.ndarray:
        span, needed = self._span, self._span - self._held
        if span == 1:
            return rows.astype(float)
        self._partial += rows[:needed].sum(0, dtype=float)
        if len(rows) < needed:
            self._held += len(rows)
            return np.empty((0, rows.shape[1]))
        whole, self._held = divmod(len(rows) - needed, span)
        stop = needed + whole * span
        rest = rows[needed:stop].reshape(whole, span, rows.shape[1]).sum(1, dtype=float)
        sums = np.vstack([self._partial, rest])
        self._partial = rows[stop:].sum(0, dtype=float)
        return sums / span


def present(products: np.ndarray, axis: int) -> np.ndarray:
    """How many products of phasors along `axis` are of two samples that have a phase."""
    # Those are never zero in both parts, and one 64-bit comparison is the quick way to test both.
    both = products.view(np.uint64) & np.uint64(0x7FFFFFFF7FFFFFFF)
    if both.all():
        return np.full(products.shape[1 - axis], products.shape[axis])
    return np.count_nonzero(both, axis)
