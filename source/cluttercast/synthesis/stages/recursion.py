"""Runs one recipe's recursion, and keeps its latest steps for the pulses to interpolate between."""

import dataclasses
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cluttercast.model.filters import Filter, strides
from cluttercast.model.recipe import LATER_KEYS, Drive, Recipe
from cluttercast.model.scores import FLOOR
from cluttercast.synthesis.kernels.compiling import aligned
from cluttercast.synthesis.kernels.lanes import LANES
from cluttercast.synthesis.kernels.recursion import Sparse, recurse, recurse_on_jumps
from cluttercast.synthesis.kernels.white import TILE
from cluttercast.synthesis.stages.drives import Driver, JumpDriver, drawn_batches, make_drivers
from cluttercast.synthesis.streams import Keys

#: A snapshot keeps this many steps: the tile in use and the one before it.
_LIVE_STEPS = 2 * TILE
#: A call makes about so many tiles, counting each group's apart.
MOST_TILES = 4096


def _sparse_form(recursion: Filter) -> Sparse:
    matrix = np.block(
        [[recursion.a, recursion.b], [recursion.c, np.zeros((len(recursion.c), recursion.b.shape[1]))]]
    )
    rows, columns = np.nonzero(matrix)
    return np.searchsorted(rows, np.arange(len(matrix) + 1)), columns * LANES, matrix[rows, columns]


def _dense_form(recursion: Filter) -> tuple[float, ...] | None:
    """For `recurse_on_jumps`, if the filter is small enough."""
    (order, inputs), matrix = recursion.b.shape, np.zeros((3, 3))
    if order > 2 or inputs > 1 or len(recursion.c) > 1:
        return None
    matrix[:order, :order], matrix[:order, 2:], matrix[2:, :order] = recursion.a, recursion.b, recursion.c
    return tuple(matrix.ravel().tolist())


class _Leg(NamedTuple):
    """A run of steps of one length."""

    drivers: list[Driver]
    sparse: Sparse
    dense: tuple[float, ...] | None


class Recursion:
    """One recipe's state for some groups of 16 cells. Threads may advance separate groups at once."""

    def __init__(self, recipe: Recipe, keys: Keys, scene_cells: int, groups: range) -> None:
        self.recipe, self._keys, self._scene_cells, self._groups = recipe, keys, scene_cells, groups
        self.state = aligned((len(groups), len(recipe.a), LANES), np.float64)
        self.clamps = aligned((len(groups) * LANES,), np.float64)
        #: (output, group, ring row, lane): V over its mean. `step_at` finds a step's row.
        self.steps = aligned((len(recipe.c), len(groups), ring_rows(len(groups)) + 1, LANES), np.float32)
        self._curve = np.where(recipe.output_table < FLOOR, 0, recipe.output_table).astype(np.float32)
        self._leg = self._make_leg(0, recipe.filter, stride=1)

    def _make_leg(self, leg: int, recursion: Filter, stride: int) -> _Leg:
        """For steps that each stand for `stride`. Leg 0 is the run itself; the others warm it up."""
        drivers = make_drivers(self.recipe, partial(self._keys, leg), self._scene_cells, stride)
        return _Leg(drivers, _sparse_form(recursion), None if len(self._curve) else _dense_form(recursion))

    def warm_up(self, part: range) -> None:
        """Bring these groups, counted from the first held, to the stationary state."""
        recipe = self.recipe
        if recipe.drive == Drive.JUMPS:
            means = recipe.b @ (recipe.rates * recipe.sizes).sum(axis=1)
            settled = np.linalg.solve(np.eye(len(recipe.a)) - recipe.a, means)
            self.state[part.start : part.stop] = settled[:, None]
        # The sum of many Johnson inputs has no simple law, so those cannot be taken in strides.
        plan = [(1, recipe.depth)] if len(recipe.input_table) else list(strides(recipe.depth))
        for leg, (stride, count) in reversed(list(enumerate(plan, start=1))):
            self._run(
                part, range(-(-count // TILE)), self._make_leg(leg, recipe.filter.strided(stride), stride)
            )
        self.clamps[part.start * LANES : part.stop * LANES] = 0

    def advance(self, part: range, tiles: range) -> None:
        self._run(part, tiles, self._leg)

    def _run(self, part: range, tiles: range, leg: _Leg) -> None:
        (drivers, matrix, dense), curve, offset = leg, self._curve, self.recipe.offset
        if dense and isinstance(driver := drivers[0], JumpDriver) and driver.plain:
            # Python sees a Ctrl-C only between calls.
            batch = max(1, MOST_TILES // len(part))
            for tile in range(tiles.start, tiles.stop, batch):
                recurse_on_jumps(
                    driver.plain,
                    (part.start, part.stop),
                    self._groups.start,
                    (tile, min(tile + batch, tiles.stop)),
                    self.state,
                    dense,
                    float(offset[0]),
                    self.steps,
                    self.clamps,
                )
            return
        for group, tile, inputs in drawn_batches(drivers, self._groups, part, tiles):
            recurse(inputs, self.state, matrix, offset, curve, self.steps, group, tile * TILE, self.clamps)

    def _live_rows(self, tiles_made: int) -> np.ndarray:
        return np.arange(tiles_made * TILE - _LIVE_STEPS, tiles_made * TILE) % ring_rows(len(self._groups))

    def snapshot(self, tiles_made: int) -> dict[str, np.ndarray]:
        """The state, with the recipe that gives it meaning: a later release may fit differently."""
        saved = {f"recipe.{name}": np.array(value) for name, value in dataclasses.asdict(self.recipe).items()}
        steps = self.steps[:, :, self._live_rows(tiles_made)]
        return {**saved, "state": self.state.copy(), "clamps": self.clamps.copy(), "steps": steps}

    def restored(self, saved: Mapping[str, Any], tiles_made: int) -> "Recursion":
        """One like this that continues from a snapshot. Raises ValueError if that does not fit."""
        names = [key.name for key in dataclasses.fields(Recipe)]
        names = [name for name in names if name not in LATER_KEYS or f"recipe.{name}" in saved]
        recipe = Recipe.from_arrays({name: saved[f"recipe.{name}"] for name in names})
        if recipe.makes_scores != self.recipe.makes_scores:
            raise ValueError("only one of the two has a swell or a turning antenna")
        twin = type(self)(recipe, self._keys, self._scene_cells, self._groups)
        shapes = (twin.state.shape, twin.clamps.shape, (*self.steps.shape[:2], _LIVE_STEPS, LANES))
        if tuple(saved[name].shape for name in ("state", "clamps", "steps")) != shapes:
            raise ValueError("the texture's state has another shape")
        if len(recipe.c) != len(self.recipe.c):
            raise ValueError("the texture has another number of outputs")
        twin.state[:], twin.clamps[:] = saved["state"], saved["clamps"]
        twin.steps[:, :, twin._live_rows(tiles_made)] = saved["steps"]
        return twin


def ring_rows(groups: int) -> int:
    """A power of two. A narrow scene gets a long ring, so that each call has enough to do."""
    return max(2 * _LIVE_STEPS, 1 << (4096 // groups).bit_length())
