"""Sums and means over spans of consecutive pulses, which may straddle the chunks that they come in."""

import numpy as np


def add_by_span(sums: np.ndarray, values: np.ndarray, first: int, span: int) -> None:
    """Add the rows of `values`, which begin at pulse `first`, to the sums of spans of `span` pulses."""
    starts = np.arange(first // span * span, first + len(values), span)
    rows = sums[first // span : first // span + len(starts)]
    if len(starts) <= 8 or (values.shape[1] >= 64 and span >= 16):
        # reduceat walks down the columns, which is slow for wide rows.
        runs = (values[max(0, start - first) : start - first + span] for start in starts)
        parts = np.array([run.sum(0, dtype=sums.dtype) for run in runs])
    else:
        parts = np.add.reduceat(values, np.maximum(starts - first, 0), axis=0, dtype=sums.dtype)
    rows += parts[: len(rows)]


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
