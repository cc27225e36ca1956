"""Tells what is not sea from what is: targets, bursts of interference, and cells unlike their neighbours.

Strength alone proves little, since sea spikes are strong. A spell is set aside when it is strong and also
does what this sea does not: it holds its phase, has no spectrum, or lies far beyond the tail of the rest.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from cluttercast.estimate.screen.odd_cells import level_of_neighbours, odd_cells, tail_limit
from cluttercast.estimate.screen.spells import Spells

#: Power over the sea's mean from which a spell is looked at, and the least that counts as beyond the tail.
_STRONG, _BEYOND = 3.0, 30.0
#: Whatever it looks like, an event is set aside at this many times the tail's limit, or the next strongest.
_ABSURD, _LONE = 300.0, 8.0
#: A rise or fall by this factor from one spell to the next, which speckle seldom gives.
_ABRUPT = 20.0
#: Steadiness of a target, in this many spells running; and of most spells of a fluctuating one.
_STEADY, _STEADY_SPELLS, _FAIRLY_STEADY = 0.9, 4, 0.65
#: Three in ten of a sea's spells must have less, if steadiness is to tell a target from it.
_RESTLESS = 0.5
#: A cell is left out whole if this share of its spells is set aside.
_SPOILED = 0.4
#: Radians at the short lag.
_SAME_DOPPLER = 0.04
#: Spells in a cell that let it stand alone, and in a recording that let anything be told.
_MANY_SPELLS, _FEWEST_SPELLS = 16, 32
_ALONG_TIME = np.array([[0, 1, 0]] * 3, bool)


@dataclass(frozen=True)
class Strangers:
    #: (spells, cells) that are set aside, in the cells that stay.
    spells: np.ndarray
    #: Cells that are left out, under the words that say why.
    cells: dict[str, np.ndarray]


@dataclass(frozen=True)
class _Sea:
    """How the sea behaves in spells of middling power: above the noise, and below any strangers."""

    turn: complex
    #: How far the correlation along `turn` falls short of it by chance.
    slack: float
    #: Radians by which the Doppler follows the power, for each unit of it.
    drift: float
    #: Whether speckle forgets its phase within a spell, so that steadiness tells a target.
    restless: bool
    #: Whether most spells may be noise alone, so that what stands out of them is the sea.
    drowned: bool

    @classmethod
    def of(cls, level: np.ndarray, turn: np.ndarray, hold: np.ndarray) -> "_Sea":
        order = np.argsort(level)[len(level) * 2 // 5 :]
        middling = order[: len(order) * 3 // 4]
        centre = complex(np.median(turn[middling].real), np.median(turn[middling].imag))
        turned = turn * np.exp(-1j * np.angle(centre))
        size = np.abs(turn[middling])
        # In heavy noise, only the clearest spells show the sea's coherence.
        clear = middling[size >= np.median(size)]
        memory = np.quantile(np.abs(hold[clear]) / np.maximum(np.abs(turn[clear]), 1e-6), 0.3)
        white, textured = np.quantile(size, 0.9) < 0.3, level[middling[-1]] > 1.6 * level[middling[0]]
        near = order[np.abs(np.angle(turned[order])) < 1]
        return cls(
            turn=centre,
            slack=float(6 * (abs(centre) - np.quantile(turned[middling].real, 0.3))),
            drift=_drift(level[near], np.angle(turned[near])) if len(near) >= 9 else 0.0,
            restless=bool(memory < _RESTLESS or (white and textured)),
            drowned=bool(abs(centre) < 0.3 and not (white and textured)),
        )

    def is_shifted(self, level: np.ndarray, turn: np.ndarray) -> np.ndarray:
        along = (turn * np.exp(-1j * np.angle(self.turn))).real
        reach = np.cos(np.minimum(2 * self.drift * level, np.pi))
        return along < abs(self.turn) * reach - max(0.15, self.slack)


def _drift(level: np.ndarray, angle: np.ndarray) -> float:
    """The slope between the weakest and the strongest third of spells sorted by level; 0 within chance."""
    (weak, _, strong), (before, _, after) = np.array_split(level, 3), np.array_split(angle, 3)
    moved = abs(np.median(after) - np.median(before))
    error = 1.9 * np.hypot(_scatter(before), _scatter(after)) / len(after) ** 0.5
    return float(moved / max(np.median(strong) - np.median(weak), 1e-6)) if moved > 3 * error else 0.0


def _scatter(values: np.ndarray) -> float:
    return float(np.median(np.abs(values - np.median(values))))


def find_strangers(spells: Spells, duration_s: float) -> Strangers:
    known = np.isfinite(spells.power)
    if known.sum() < _FEWEST_SPELLS:
        return Strangers(np.zeros_like(known), {})
    level = np.nan_to_num(spells.power / level_of_neighbours(spells.power))
    level /= _usual(level, known)
    sea = _Sea.of(level[known], spells.turn[known], spells.hold[known])
    aside = _strange_spells(spells, level, sea) & known
    spoiled = aside.sum(0) > _SPOILED * np.maximum(known.sum(0), 1)
    if spoiled.sum() > known.any(0).sum() / 2 or len(level) < _STEADY_SPELLS:
        spoiled[:] = False
    if spoiled.any():
        # Without those cells, the sea's own spikes are no longer judged by the company they keep.
        aside = _strange_spells(spells, level * ~spoiled, sea) & known
    cells = {"holding a target or interference": np.flatnonzero(spoiled)}
    kept = known & ~aside & ~spoiled
    if not sea.drowned:
        rest = replace(spells, power=np.where(kept, spells.power, np.nan))
        cells |= odd_cells(rest, duration_s, restless=sea.restless, drifting=sea.drift > 0)
    aside[:, np.concatenate(list(cells.values()))] = False
    return Strangers(aside, {why: which for why, which in cells.items() if len(which)})


def _usual(level: np.ndarray, known: np.ndarray) -> float:
    """About the mean level, as neither a few strong spells nor one of a few cells can raise it."""
    capped = np.minimum(level, 4 * np.quantile(level[known], 0.75))
    cells = known.any(0)
    of_cells = capped.sum(0)[cells] / known.sum(0)[cells]
    return float(
        min(of_cells.mean(), 2 * np.median(of_cells)) if len(level) >= _MANY_SPELLS else of_cells.mean()
    )


def _strange_spells(spells: Spells, level: np.ndarray, sea: _Sea) -> np.ndarray:
    """`level` is each spell's power over the sea's mean there, or 0 where it is unknown."""
    strong = level > _STRONG
    steadiness = np.abs(spells.hold) * sea.restless  # It tells nothing where the sea itself is steady.
    shifted = strong & sea.is_shifted(level, spells.turn)
    noise = shifted & (np.abs(spells.turn) < 0.45) & (abs(sea.turn) > 0.75)
    tones = ndimage.binary_opening((level > 0.5) & (steadiness > _STEADY), np.ones((_STEADY_SPELLS, 1), bool))

    ordinary = level[(level > 0) & ~shifted & ~(strong & (steadiness > _FAIRLY_STEADY))]
    if len(ordinary) < _FEWEST_SPELLS / 2:
        return tones
    limit = max(tail_limit(ordinary), _BEYOND * ordinary.mean())
    beyond = level > limit
    padded = np.pad(level, [(2, 2), (0, 0)])
    around = np.maximum(padded[:-4], padded[4:])
    brief = strong & (level > _BEYOND * around) & (around > 0)
    # A breaking wave may be far from the rest in both power and Doppler, but it swells and fades.
    abrupt = _events(strong & (level > _ABRUPT * np.minimum(padded[1:-3], padded[3:-1])), strong)
    certain = tones | noise | (brief & (beyond | shifted)) | (shifted & abrupt & (level > _STRONG * limit))
    certain |= brief & (level > _STRONG * level[~_events(certain | brief, strong)].max(initial=0))
    if not sea.drowned:
        certain |= level > _ABSURD * limit
    taken = _events(certain, strong)

    # One spell of speckle may look steady by chance, but not most spells of a kind.
    labels, count = ndimage.label(strong & ~taken, _ALONG_TIME)
    if _mostly_steady(steadiness[shifted & ~noise]):
        taken |= _events(shifted, strong)
    for kind in (beyond, level > _BEYOND / 2 * ordinary.mean()):
        suspects = kind & strong & ~taken
        if _mostly_steady(steadiness[suspects]):
            surplus = np.bincount(labels[suspects], steadiness[suspects] - 0.9 * _FAIRLY_STEADY, count + 1)
            taken |= surplus[labels] > 0
    if tones.any():
        # Where the sea is strong, a target that was plain elsewhere shows only by its Doppler.
        alike = np.abs(np.angle(spells.turn * spells.turn[tones].mean().conj())) < _SAME_DOPPLER
        taken |= ndimage.binary_opening(strong & alike & (steadiness > _FAIRLY_STEADY), _ALONG_TIME[:, 1:2])
    left = np.where(taken, 0, level)
    if left.max() > limit and not sea.drowned:
        highest = _events(left == left.max(), strong)
        taken |= highest & abrupt & (left.max() > _LONE * left[~highest].max(initial=0))

    # Interference that is plain in most cells is in the others too.
    sudden = (
        strong & (level > 5 * around) & (np.abs(spells.turn) < 0.7 * abs(sea.turn)) & (abs(sea.turn) > 0.3)
    )
    taken[(certain | sudden).sum(1) >= max(3, level.shape[1] / 2)] = True
    # A target enters and leaves in the middle of a spell. A short recording cannot spare the margin.
    return ndimage.binary_dilation(taken, _ALONG_TIME) if len(level) >= _MANY_SPELLS else taken


def _events(seeds: np.ndarray, strong: np.ndarray) -> np.ndarray:
    """The runs of strong spells that hold a seed."""
    return ndimage.binary_propagation(seeds, _ALONG_TIME, mask=seeds | strong)


def _mostly_steady(steadiness: np.ndarray) -> bool:
    """Whether over half of them are fairly steady, by more than chance would give."""
    steady = np.count_nonzero(steadiness > _FAIRLY_STEADY)
    return steady > len(steadiness) / 2 + 1.5 * np.sqrt(len(steadiness))
