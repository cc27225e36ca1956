"""Finds impulses: a sample or a few that tower over the pulses both before and after them.

A sea spike is texture, and lasts. Even one that starts with a jump has pulses like itself on one side.
"""

import numpy as np

#: Pulses are taken in groups, and a group is compared with this many groups on each side.
GROUP, _SIDE = 4, 4
REACH = GROUP * _SIDE
#: White Gaussian samples pass this ratio less than once in a hundred million.
_LEAST_RATIO = 12.0
#: How much further it must tower where only one side shows.
_ONE_SIDED = 10.0
_BEFORE = np.arange(-3 * GROUP, -2 * GROUP)
#: The share of a fast texture's own samples that may pass for impulses.
_MISTAKEN = 1e-6


def _peaks_and_surroundings(power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each group's peak, and the second highest peak around it: the highest may be an impulse too.

    `power` is (pulses, cells), with REACH more pulses at each end than the groups cover.
    """
    peaks = np.maximum(np.maximum(power[::4], power[1::4]), np.maximum(power[2::4], power[3::4]))
    count = len(peaks) - 2 * _SIDE
    highest, second = np.zeros((2, count, power.shape[1]), power.dtype)
    for shift in np.delete(np.arange(2 * _SIDE + 1), _SIDE):
        beside = peaks[shift : shift + count]
        np.maximum(second, np.minimum(highest, beside), out=second)
        np.maximum(highest, beside, out=highest)
    return peaks[_SIDE:-_SIDE], second


def impulse_ratio(power: np.ndarray) -> float:
    """How far an impulse must tower in this sea, from (pulses, segments) of its intensity.

    A texture that changes from pulse to pulse makes lone peaks of its own. They thin out steadily from one
    doubling of the ratio to the next, so the common small ones tell how far the rare large ones reach.
    """
    peaks, around = _peaks_and_surroundings(power[: len(power) // GROUP * GROUP])
    small, large = (
        np.count_nonzero((peaks > low * around) & (peaks <= 2 * low * around)) / power.size for low in (2, 4)
    )
    if small < 0.002 or not large:
        return _LEAST_RATIO
    doublings = np.log(large / _MISTAKEN) / np.log(max(small / large, 1.2))
    return float(max(_LEAST_RATIO, 4 * 2**doublings))


def find_impulses(power: np.ndarray, ratio: float, least: np.ndarray) -> np.ndarray:
    """Their flat indices in `power`, which has 0 for a missing sample and REACH spare rows at each end.

    A peak below `least` of its cell is left alone: it moves nothing, and deep fades are full of them.
    """
    peaks, around = _peaks_and_surroundings(power)
    groups, cells = np.nonzero((peaks > ratio * around) & (peaks > least) & (around > 0))
    # At an end of the recording or beside a gap, the sea may go on unseen.
    start = REACH + GROUP * groups
    seen = [power[start[:, None] + side, cells[:, None]].any(1) for side in (_BEFORE, GROUP - 1 - _BEFORE)]
    sure = (seen[0] & seen[1]) | (peaks[groups, cells] > _ONE_SIDED * ratio * around[groups, cells])
    groups, cells = groups[sure], cells[sure]
    rows = start[sure, None] + np.arange(GROUP)
    # Beside a certain impulse, less is enough to count as part of it.
    hit = power[rows, cells[:, None]] > ratio / 4 * around[groups, cells, None]
    found = np.zeros(power.shape, bool)
    found[rows[hit], np.broadcast_to(cells[:, None], rows.shape)[hit]] = True
    # A pulse that is hit in many cells is hit in the others too, if more weakly.
    pulses, hits = np.unique(rows[hit], return_counts=True)
    whole = pulses[hits >= max(3, power.shape[1] / 3)]
    found[whole] = power[whole] > 0
    return np.flatnonzero(found)
