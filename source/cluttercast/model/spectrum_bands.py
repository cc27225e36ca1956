"""A spectrum table as the power in bands round the circle of Doppler, and how far other powers are from it.

Frequencies are in PRFs from the middle of the table, and the total power is 1. Bands are cyclic: each starts
at its edge, and the last runs on to the first edge of the next turn. Comparing powers rather than densities
keeps the power of a spike, averages a periodogram, and adds up aliases.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special

from cluttercast.model.scores import Floats
from cluttercast.model.shares import PER_DB
from cluttercast.scenario.speckle import NO_POWER_DB, SpectrumTable

#: Densities count down to this far below the peak. Like the other limits in dB it lies just off the round
#: number, which a table may hit exactly, so that rounding does not decide.
DEPTH_DB = 59.999
#: There are at least so many bands round the circle.
_FEWEST = 128
#: A table of fewer rows was drawn and not measured: it has no scatter, and is cut into about so many bands.
_DRAWN_ROWS, _DRAWN_BANDS = 48, 256
#: A fit is made on no more bands than this, which bounds its time.
_MOST = 1536
#: No band is narrower than this share of the spectrum's equivalent width, its power over its peak density.
_FINEST = 1 / 200
#: Bands widen by at most this share of the distance, as the lines must that build a sharp edge.
_GRADE = 0.15
#: A fit is made on bands up to this wide, and on narrower ones where neighbours differ by this much.
_WIDEST, _STEP_DB = 1 / 512, 0.501
#: A larger step between neighbouring bands is a sharp edge.
_CLIFF_DB = 12.001
#: Chance is allowed this many standard deviations.
_CHANCE = 4
#: The standard deviation of the logarithm of a raw periodogram, which scatters most of all spectra.
_PERIODOGRAM = math.pi / math.sqrt(6)


def table_rows(table: SpectrumTable) -> tuple[Floats, Floats]:
    """Rising frequencies in Hz, and levels in dB over the peak, which are -inf where there is no power."""
    hertz, levels = np.array([table.doppler_hz, table.power_db])[:, np.argsort(table.doppler_hz)]
    return hertz, np.where(levels > NO_POWER_DB, levels - levels.max(), -np.inf)


class TableDensity:
    """The table's density, which is an exponential in each piece between two knots."""

    def __init__(self, table: SpectrumTable, prf_hz: float) -> None:
        hertz, levels = table_rows(table)
        self.middle_hz = (hertz[0] + hertz[-1]) / 2
        self.rows = rows = (hertz - self.middle_hz) / prf_hz
        self._spacing = float(np.median(np.diff(rows)))
        logs = PER_DB * levels
        self.scatter = _scatter(logs)
        # An FFT's rows stop one short of the PRF. Two rows half a PRF apart do too, but they are a band.
        if 0 < 1 - np.ptp(rows) <= min(1.5 * self._spacing, 0.13):
            rows, logs = np.append(rows, rows[0] + 1), np.append(logs, logs[0])
        # Straight in dB down to no power would leave a lone row none. So a row holds half way to such a one.
        self._knots = np.interp(np.arange(2 * len(rows) - 1) / 2, np.arange(len(rows)), rows)
        held = np.isinf(logs[:-1] + logs[1:])
        halves = np.where(held, 0, np.diff(np.nan_to_num(logs, neginf=0)) / 2)
        self._starts = np.exp(np.column_stack([logs[:-1], logs[1:] - halves])).ravel()
        self._rises = halves.repeat(2)
        self._sums = np.append(
            0, np.cumsum(np.diff(self._knots) * self._starts * special.exprel(self._rises))
        )
        self.equivalent_width = min(self._sums[-1], 1)
        # A floor under a very narrow peak can be deep and still hold much of the power. Then it counts too.
        self.floor = min(10 ** (-DEPTH_DB / 10) / self._sums[-1], 0.01 / np.ptp(rows))

    def power_below(self, places: Floats) -> Floats:
        """The integral of the aliased density, from a start that cancels in differences."""
        turns, knots = np.round(places), self._knots
        total, reach = turns.copy(), math.ceil(knots[-1] - 0.5)
        for alias in range(-reach, reach + 1):
            inside = np.clip(places - turns + alias, knots[0], knots[-1])
            piece = np.searchsorted(knots[1:-1], inside)
            run, length = inside - knots[piece], np.maximum(knots[piece + 1] - knots[piece], 1e-300)
            part = run * self._starts[piece] * special.exprel(self._rises[piece] * run / length)
            total += (self._sums[piece] + part) / self._sums[-1]
        return total

    def variance(self, places: Floats, widths: Floats | float) -> Floats:
        """What scatter gives the power of bands this wide, over the square of its mean."""
        return np.interp(places, self.rows, self.scatter, period=1) ** 2 * self._spacing / widths


@dataclass(frozen=True)
class Bands:
    #: One more than there are bands, with the last a turn above the first.
    edges: Floats
    power: Floats
    #: Below this power a band need only stay below it.
    floor: Floats
    variance: Floats
    #: Whether the band holds a sharp edge.
    sharp: NDArray[np.bool_]

    def error_db(self, power: Floats) -> float:
        """The worst miss of these powers that chance does not explain, in any band or run of bands."""
        ours, theirs = np.maximum(power, self.floor), np.maximum(self.power, self.floor)
        variance, worst = self.variance * ours**2, 0.0
        while len(ours) > 1:
            worst = max(worst, _beyond_chance(theirs / ours, variance / ours**2).max())
            pairs = np.arange(0, len(ours), 2)
            ours, theirs, variance = (np.add.reduceat(own, pairs) for own in (ours, theirs, variance))
        return float(worst / PER_DB)


def _beyond_chance(ratios: Floats, variance: Floats) -> Floats:
    """In natural logarithms. A mean of periodograms is a gamma variable, whose cube root is near Gaussian."""
    variance = np.minimum(variance, _PERIODOGRAM**2)
    low, high = (1 - variance / 9 + sign * _CHANCE * np.sqrt(variance) / 3 for sign in (-1, 1))
    return np.log(np.maximum(np.maximum(ratios / high**3, low**3 / ratios), 1))


def _scatter(logs: Floats) -> Floats:
    """Each row's standard deviation over its mean, as it would be if the rows were independent.

    Third differences leave out any Gaussian, and their median leaves out spikes and edges. A window or zero
    padding ties neighbouring rows together, so a long table is also looked at in runs of rows.
    """
    rows, found = np.arange(len(logs)), np.zeros(len(logs))
    for run in (1, 2, 4, 8, 16):
        powers = np.exp(logs[: len(logs) // run * run]).reshape(-1, run).mean(axis=1)
        live = np.flatnonzero(powers > 10 ** (-DEPTH_DB / 10))
        if len(live) < _DRAWN_ROWS * min(run, 2):
            break
        # The weights 1, 3, 3, 1 have a sum of squares of 20, and a Gaussian's median size is 0.6745.
        sizes = np.abs(np.diff(np.log(powers[live]), 3)) / math.sqrt(20) / 0.6745
        usual = np.median(sizes)
        if not 1e-3 < usual < 1.5 * _PERIODOGRAM:
            return np.zeros(len(logs))  # No measurement is so smooth or so rough, so every row is meant.
        # A real sea's spectrum scatters more where a few bursts make it.
        near = ndimage.median_filter(sizes, max(len(sizes) // 32, 8) * 2 + 1).clip(usual, 4 * usual)
        found = np.maximum(found, math.sqrt(run) * np.interp(rows, run * live[2:-1], near))
    return found


def _halved_edges(places: Floats, widths: Floats) -> Floats:
    """Edges from halving the circle, until bands are about as wide as is asked at each place or near it."""
    places = places - np.round(places)
    order = np.argsort(places)
    places, widths = np.concatenate([places[order] + turn for turn in (-1, 0, 1)]), np.tile(widths[order], 3)
    from_left = np.minimum.accumulate(widths - _GRADE * places)
    from_right = np.minimum.accumulate((widths + _GRADE * places)[::-1])[::-1]
    width = 1 / _FEWEST
    starts = np.arange(-0.5, 0.5, width)
    edges = [starts, np.array([0.5])]
    while len(starts):
        middles = starts + width / 2
        after = np.searchsorted(places, middles)
        asked = np.minimum(from_left[after - 1] + _GRADE * middles, from_right[after] - _GRADE * middles)
        starts, width = starts[width > math.sqrt(2) * asked], width / 2
        edges.append(starts + width)
        starts = np.append(starts, starts + width)
    return np.sort(np.concatenate(edges))


def _bands(density: TableDensity, edges: Floats) -> Bands:
    """The two bands at a sharp edge are joined, which gives Gaussians a row's width to fall in."""
    levels = np.log(np.maximum(np.diff(density.power_below(edges)) / np.diff(edges), density.floor))
    steep = np.abs(levels - np.roll(levels, 1)) > PER_DB * _CLIFF_DB
    # Within a long slope or a comb the edges stay, or all its bands would become one.
    kept = np.flatnonzero(~steep | (np.roll(steep, 1) & np.roll(steep, -1)))
    edges = edges[kept]
    edges = np.append(edges, edges[0] + 1)
    widths = np.diff(edges)
    return Bands(
        edges=edges,
        power=np.diff(density.power_below(edges)),
        floor=density.floor * widths,
        variance=density.variance(edges[:-1] + widths / 2, widths),
        sharp=np.roll(steep, -1)[kept],
    )


def bands_of(density: TableDensity) -> tuple[Bands, Bands]:
    """Bands about a row wide, to judge a fit by, and fewer to make it on: wide where the table is level."""
    count = len(density.rows)
    parts = _DRAWN_BANDS // (count - 1) if count < _DRAWN_ROWS else 1
    places = np.interp(np.arange((count - 1) * parts + 1) / parts, np.arange(count), density.rows)
    least = max(_FINEST * density.equivalent_width, 1e-14)
    fine = _halved_edges((places[:-1] + places[1:]) / 2, np.maximum(np.diff(places), least))

    # At each fine edge, find the least width at which the bands on its two sides differ. Far narrower ones
    # are asked for there, which keeps the fine bands for some way round a sharp edge.
    sums, places = density.power_below(fine), fine[:-1]
    widths, width = np.full(len(places), _WIDEST), _WIDEST
    while width >= np.diff(fine).min():
        ends = places + np.array([[-width], [0], [width]])
        sides = np.diff(np.round(ends) + np.interp(ends - np.round(ends), fine, sums), axis=0)
        low, high = np.sort(np.maximum(sides, density.floor * width), axis=0)
        chance = _CHANCE * np.sqrt(2 * density.variance(places, width))
        widths[np.log(high / low) > PER_DB * _STEP_DB + chance] = width / 8
        width /= 2
    while len(coarse := np.intersect1d(fine, _halved_edges(places, widths))) > _MOST:
        widths = np.maximum(widths, 2 * widths.min())
    return _bands(density, fine), _bands(density, coarse)
