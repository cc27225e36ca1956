"""The white inputs of a recursion, drawn for any tiles of steps and any cells."""

from collections.abc import Iterator
from functools import partial
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from cluttercast.model.recipe import Drive, Recipe
from cluttercast.synthesis.kernels import jumps, white
from cluttercast.synthesis.kernels.compiling import aligned
from cluttercast.synthesis.kernels.lanes import LANES
from cluttercast.synthesis.streams import Keys

#: A term with more jumps than this in a step is cheaper as one Poisson and one gamma variate.
_DENSE_RATE = 32.0
#: Inputs are drawn about this many at a time, which stays in the cache and keeps calls few.
_BATCH = 1 << 16


class Driver(Protocol):
    #: How many cells to the left an input's value can depend on.
    reach: int

    def fill(self, inputs: np.ndarray, first_tile: int, first_cell: int) -> None:
        """Write the input to (step, cell)."""


class JumpDriver:
    """A compound-Poisson input."""

    def __init__(
        self, rates: np.ndarray, sizes: np.ndarray, *, run_length: float, cells: int, keys: Keys
    ) -> None:
        dense = (rates > _DENSE_RATE) & (not run_length)
        sparse = (rates > 0) & ~dense
        self._dense_rates, self._dense_sizes = rates[dense], sizes[dense]
        rate = float(rates[sparse].sum())
        shares = np.cumsum(rates[sparse])[:-1] / rate
        self._sparse = jumps.SparseJumps(
            key=keys(0),
            rate=rate,
            bounds=np.minimum(np.rint(shares * 2**32), 2**32 - 1).astype(np.uint32),
            size_halves=sizes[sparse].view(np.uint32),
            run_length=run_length,
            # Tiles are as wide as a run, so that few need visiting, and no wider than a narrow scene.
            span=1 << int(max(run_length, min(cells, LANES)) - 1).bit_length(),
        )
        self._cells, self._dense_key = cells, keys(1)
        #: The whole input, if it is only jumps that have no runs.
        self.plain = None if run_length or dense.any() else self._sparse
        self.reach = int(jumps.LONGEST_RUN * run_length)

    def fill(self, inputs: np.ndarray, first_tile: int, first_cell: int) -> None:
        cells = min(inputs.shape[1], self._cells - first_cell)
        if self._sparse.run_length:
            jumps.scatter_runs(inputs, first_tile, first_cell, cells, self._sparse)
        else:
            jumps.scatter_jumps(inputs, first_tile, first_cell, self._sparse)
        if len(self._dense_rates):
            jumps.add_dense_jumps(
                inputs,
                self._dense_key,
                first_tile,
                first_cell,
                cells,
                rates=self._dense_rates,
                sizes=self._dense_sizes,
            )


class ScaledDriver:
    """A Gaussian input, or a stable one if `alpha` is below 2, filtered along range and bent by `curve`."""

    def __init__(self, key: np.uint64, taps: np.ndarray, alpha: float = 2.0, curve: ArrayLike = ()) -> None:
        self._key, self._taps, self._alpha, self._curve = key, taps, alpha, np.asarray(curve, np.float32)
        self.reach = -(-(len(taps) - 1) // LANES) * LANES

    def fill(self, inputs: np.ndarray, first_tile: int, first_cell: int) -> None:
        steps, width = inputs.shape
        plain = self.reach == 0 and self._taps[0] == 1
        drawn = inputs if plain else aligned((steps, self.reach + width), np.float64, zeroed=False)
        if self._alpha == 2:
            white.fill_gaussian(drawn, self._key, first_tile, first_cell - self.reach)
        else:
            white.fill_stable(drawn, self._key, first_tile, first_cell - self.reach, self._alpha)
        if not plain:
            white.filter_along_range(inputs, drawn, self._taps)
        if len(self._curve):
            white.apply_curve(inputs, self._curve)


def make_drivers(recipe: Recipe, keys: Keys, cells: int, stride: int) -> list[Driver]:
    """One for each input of the recipe's filter, for steps that each stand for `stride`."""
    if recipe.drive != Drive.JUMPS:
        # The sum of many such steps has the law of one, scaled.
        taps = recipe.range_taps * stride ** (1 / recipe.alpha)
        return [ScaledDriver(keys(0, 0), taps, alpha=recipe.alpha, curve=recipe.input_table)]
    return [
        JumpDriver(
            rates * stride, sizes, run_length=recipe.run_length, cells=cells, keys=partial(keys, index)
        )
        for index, (rates, sizes) in enumerate(zip(recipe.rates, recipe.sizes, strict=True))
    ]


def drawn_batches(
    drivers: list[Driver], groups: range, part: range, tiles: range
) -> Iterator[tuple[int, int, np.ndarray]]:
    """The inputs for a part of the held `groups`, as (first group, first tile, (input, step, cell)).

    Each batch is written over the last.
    """
    if not tiles:
        return
    # A strip redraws what lies within reach to its left, so it is kept much wider than that.
    reach = drivers[0].reach
    strip = min(len(part), max(_BATCH // white.TILE, 4 * reach) // LANES)
    batch = min(len(tiles), max(1, _BATCH // (white.TILE * (strip * LANES + reach))))
    memory = aligned((len(drivers) * batch * white.TILE * strip * LANES,), np.float64, zeroed=False)
    for group in range(part.start, part.stop, strip):
        width = min(strip, part.stop - group) * LANES
        for tile in range(tiles.start, tiles.stop, batch):
            count = min(batch, tiles.stop - tile) * white.TILE
            inputs = memory[: len(drivers) * count * width].reshape(len(drivers), count, width)
            for driver, plane in zip(drivers, inputs, strict=True):
                driver.fill(plane, tile, groups[group] * LANES)
            yield group, tile, inputs
