"""Sums of what `DwellBands.read` gives for each dwell, and the figures that follow from them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

#: In dB². A band that lies on the floor hardly varies; with this added, it correlates with nothing.
_LEAST_VARIANCE = 0.25


def moments_of(readings: np.ndarray) -> np.ndarray:
    """The sums of all products of two readings of a dwell. One more, of 1, gives their sums and count."""
    rows = readings.reshape(-1, readings.shape[-1])
    rows = np.column_stack([rows, np.ones(len(rows))])[np.isfinite(rows[:, -1])]
    return rows.T @ rows


def steps_of(later: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """(..., 3, reading), summed over the first axis: each step squared, times the power's step, and 1."""
    steps = (later - earlier).astype(float)
    valid = np.isfinite(steps)
    steps[~valid] = 0
    return np.stack([np.square(steps).sum(0), (steps * steps[..., -1:]).sum(0), valid.sum(0)], -2)


@dataclass(frozen=True)
class DwellSums:
    """Both tables, and every figure, have a row for each set of dwells. The steps have one for each lag."""

    moments: np.ndarray
    steps: np.ndarray

    @property
    def counts(self) -> np.ndarray:
        return self.moments[:, -1, -1]

    def pooled(self) -> "DwellSums":
        """All sets together, and then all but each in turn."""
        moments, steps = (
            np.concatenate([own.sum(0)[None], own.sum(0) - own]) for own in (self.moments, self.steps)
        )
        return DwellSums(moments, steps)

    def means(self) -> np.ndarray:
        return self.moments[:, -1, :-2] / self.counts[:, None]

    def spreads(self) -> np.ndarray:
        return np.sqrt(self._variances[:, :-1])

    def with_power(self) -> np.ndarray:
        return self._correlations()[:, :-1, -1]

    def with_each_other(self) -> np.ndarray:
        one, other = np.triu_indices(self._variances.shape[1] - 1, 1)
        return self._correlations()[:, one, other]

    def over_time(self) -> np.ndarray:
        """Lag after lag, the correlation of each band's share with its own past.

        The part that follows the dwell's power is taken off, for the texture's memory is only roughly known.
        """
        variances, with_power = self._variances[:, None], self._covariances[:, None, -1]
        slopes = with_power / variances[..., -1:]
        squares, products, counts = np.moveaxis(self.steps, 2, 0)
        falls = (squares - 2 * slopes * products + slopes**2 * squares[..., -1:]) / (2 * counts)
        return 1 - (falls / (variances - slopes * with_power))[..., :-1].reshape(len(falls), -1)

    @cached_property
    def _covariances(self) -> np.ndarray:
        means = self.moments / self.counts[:, None, None]
        covariances = means[:, :-1, :-1] - means[:, :-1, -1:] * means[:, -1:, :-1]
        return covariances + _LEAST_VARIANCE * np.eye(covariances.shape[1])

    @property
    def _variances(self) -> np.ndarray:
        return np.diagonal(self._covariances, axis1=1, axis2=2)

    def _correlations(self) -> np.ndarray:
        return self._covariances / np.sqrt(self._variances[:, :, None] * self._variances[:, None])
