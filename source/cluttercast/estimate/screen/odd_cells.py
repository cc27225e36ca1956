"""Finds the few cells that are unlike their neighbours throughout: in power, or in their spectrum.

Neighbours are summed up by a running median, which follows a fall with range and keeps an edge sharp.
"""

import numpy as np
from scipy import ndimage

from cluttercast.estimate.intake.first_pass import PARTS
from cluttercast.estimate.screen.spells import Spells
from cluttercast.estimate.statistics.profile import averages_texture

#: A run of more odd cells than this, or than a quarter of all, is a feature of the scene.
_LONGEST_RUN = 7
#: The least ratios of power that make a cell odd, where the texture averages out of it and where not.
_ODD, _ODD_IF_SHORT = 4.0, 30.0
#: Fades reach further than spikes, so a weak cell must be this much weaker.
_DEAD = 10.0
#: The sea's own tail may pass its extrapolated limit in about one recording of this many.
_RARITY = 100
_MANY_CELLS = 32


def tail_limit(values: np.ndarray) -> float:
    """What none of these values should pass, if their tail goes on as a power law. No sea's is heavier."""
    rare = float(np.clip(4 / len(values), 0.02, 0.25))
    common = min(5 * rare, 0.5)
    low, high = np.quantile(values, [1 - common, 1 - rare]).astype(float)
    strides = np.log(rare * len(values) * _RARITY) / np.log(common / rare)
    return float(high * (high / low) ** strides)


def _running_median(values: np.ndarray, *, free_ends: bool = False) -> np.ndarray:
    """Near an end it may rise or fall only a few times as much as it does further in, unless that is free."""
    side = int(np.clip((len(values) - 1) // 4, 1, _LONGEST_RUN))
    if len(values) < 3:
        return values
    medians = ndimage.median_filter(values, 2 * side + 1, mode="nearest")
    if free_ends:
        return medians
    inner = medians.copy()
    for written, read in [(medians, inner), (medians[::-1], inner[::-1])]:
        room = 3 * np.ptp(read[side : 4 * side + 1])
        written[:side] = np.clip(read[:side], read[side] - room, read[side] + room)
    return medians


def level_of_neighbours(power: np.ndarray) -> np.ndarray:
    """For each cell of (spells, cells), the upper quartile of the power in the cells around it."""
    counts = np.isfinite(power).sum(0)
    cells = np.flatnonzero(counts)
    quartiles = np.sort(power, axis=0)[(counts[cells] - 1) * 3 // 4, cells]
    return np.exp(np.interp(np.arange(len(counts)), cells, _running_median(np.log(quartiles))))


def odd_cells(spells: Spells, duration_s: float, *, restless: bool, drifting: bool) -> dict[str, np.ndarray]:
    """The odd cells under the words that say why.

    A `restless` sea holds no tone of its own. The Doppler of a `drifting` one follows its power.
    """
    cells = np.flatnonzero(np.isfinite(spells.power).any(0))
    if len(cells) < 3:
        return {}
    power = spells.power[:, cells].astype(float)
    means = np.nanmean(power, axis=0)
    # Logarithms let the quiet spells count, which in a spiky sea scatter least.
    logs = np.nanmean(np.log(power), axis=0)
    filled = np.where(np.isfinite(power), np.log(power) - logs, 0)
    parts = np.array([part.mean(0) for part in np.array_split(filled, min(PARTS, len(power)))])
    in_time = _spread(parts)
    jumps = np.abs(np.diff(logs))
    # Each odd cell spoils two jumps, which is most of them if there are very few.
    along_range = (
        _spread(jumps) if len(jumps) >= 7 else 2.6 * np.quantile(jumps, 0.3, method="lower")
    ) / 2**0.5
    quick = len(parts) == PARTS and averages_texture(np.exp(parts), duration_s)
    if (quick and along_range < 3 * in_time + 0.2) or in_time > max(1.25 * along_range, 0.6):
        excess = logs - _running_median(logs)
        least = max(np.log(_ODD), 2.5 * in_time, 5 * along_range)
        stronger, weaker = excess > least, excess < -max(least, np.log(_DEAD))
    else:
        # A slow texture keeps a cell strong or weak for the whole recording, and its fades have no limit.
        stronger, weaker = _beyond_a_slow_texture(np.log(means), along_range), np.zeros(len(cells), bool)
    turns = np.nansum(spells.turn[:, cells] * power, axis=0) / np.nansum(power, axis=0)
    around = _running_median(turns.real) + 1j * _running_median(turns.imag)
    # A strong cell that is much more coherent than its neighbours is sea where they are mostly noise.
    stronger &= np.abs(turns) < np.abs(around) + 0.3
    # A fade at an end of the range is weak too, though the running median may follow it.
    gain = np.log(means / ndimage.median_filter(means, 5, mode="mirror"))
    gain = np.minimum(gain, np.log(means) - _running_median(np.log(means)))
    other = _other_spectrum(turns, around, gain) & ((gain < np.log(2)) | (not drifting))
    if restless:
        other |= _hold_a_tone(np.where(np.isfinite(power), spells.hold[:, cells], np.nan))
    found = {
        "much stronger than the neighbours": stronger,
        "much weaker than the neighbours": weaker,
        "unlike the neighbours in Doppler": other & ~stronger & ~weaker,
    }
    return {why: cells[odd] for why, odd in found.items() if odd.sum() <= len(cells) / 3}


def _beyond_a_slow_texture(logs: np.ndarray, spread: float) -> np.ndarray:
    """The cells that are too strong for the tail of many cells, or for the strongest of a few."""
    excess = logs - _running_median(logs, free_ends=len(logs) < _MANY_CELLS)
    suspects = excess > np.log(_ODD_IF_SHORT)
    if len(logs) >= _MANY_CELLS:
        return suspects & (excess > np.log(tail_limit(np.exp(excess))))
    strongest = ndimage.maximum_filter1d(np.where(suspects, -np.inf, logs), 2 * _LONGEST_RUN + 1)
    return suspects & (logs - strongest > max(np.log(_ODD_IF_SHORT / 3), 1.5 * spread))


def _other_spectrum(turns: np.ndarray, around: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """Noise dilutes the correlation of a weak cell, but a strong cell of sea has at least its neighbours'."""
    turned = turns * np.exp(-1j * np.angle(around))
    lost = np.abs(around) - turned.real
    # Where the Doppler scatters from cell to cell, it may scatter the more in a strong one.
    aside = _spread(np.diff(np.angle(turned))) * np.maximum(np.exp(np.minimum(gain, 20)) / 2, 1)
    chance = 6 * _spread(np.diff(turned.real)) + 1 - np.cos(np.minimum(3 * aside, np.pi))
    return (lost > 0.1 + chance) & (gain > -0.2)


def _hold_a_tone(hold: np.ndarray) -> np.ndarray:
    """Speckle's correlation at a long lag averages out over the spells, and even a weak tone's does not."""
    size = np.abs(np.nanmean(hold, axis=0))
    chance = 4 * np.sqrt(np.nanmean(np.abs(hold) ** 2) / np.isfinite(hold).sum(0))
    return size > 2 * _running_median(size) + np.maximum(chance, 0.12)


def _spread(values: np.ndarray) -> float:
    """The standard deviation about zero of all but the outliers."""
    return float(1.48 * np.median(np.abs(values)))
