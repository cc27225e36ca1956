"""Runs one recipe's recursion, and keeps its latest steps for the pulses to interpolate between."""

import dataclasses
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from cluttercast.model.filters import Filter, strides
from cluttercast.model.recipe import Drive, Recipe
from cluttercast.model.scores import FLOOR
from cluttercast.synthesis.kernels.compiling import aligned
from cluttercast.synthesis.kernels.lanes import LANES
from cluttercast.synthesis.kernels.recursion import Sparse, recurse
from cluttercast.synthesis.kernels.white import TILE
from cluttercast.synthesis.stages.drives import Driver, drawn_batches, make_drivers
from cluttercast.synthesis.streams import Keys

#: A snapshot keeps this many steps: the tile in use and the one before it.
_LIVE_STEPS = 2 * TILE


def _sparse_form(recursion: Filter) -> Sparse:
    matrix = np.block(
        [[recursion.a, recursion.b], [recursion.c, np.zeros((len(recursion.c), recursion.b.shape[1]))]]
    )
    rows, columns = np.nonzero(matrix)
    return np.searchsorted(rows, np.arange(len(matrix) + 1)), columns * LANES, matrix[rows, columns]


class Recursion:
    """One recipe's state for some groups of 16 cells. Threads may advance separate groups at once."""

    def __init__(self, recipe: Recipe, keys: Keys, scene_cells: int, groups: range) -> None:
        self.recipe, self._keys, self._scene_cells, self._groups = recipe, keys, scene_cells, groups
        self.state = aligned((len(groups), len(recipe.a), LANES), np.float64)
        self.clamps = aligned((len(groups) * LANES,), np.float64)
        #: (output, group, step modulo the ring's length, lane): V over its mean.
        self.steps = aligned((len(recipe.c), len(groups), ring_rows(len(groups)), LANES), np.float32)
        self._curve = np.where(recipe.output_table < FLOOR, 0, recipe.output_table).astype(np.float32)
        self._drivers, self._matrix = self._make_drivers(leg=0, stride=1), _sparse_form(recipe.filter)

    def _make_drivers(self, leg: int, stride: int) -> list[Driver]:
        """For steps that each stand for `stride`. Leg 0 is the run itself; the others warm it up."""
        keys = partial(self._keys, leg)
        return make_drivers(self.recipe, keys, self._scene_cells, stride)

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
            tiles, matrix = range(-(-count // TILE)), _sparse_form(recipe.filter.strided(stride))
            self._run(part, tiles, self._make_drivers(leg, stride), matrix)
        self.clamps[part.start * LANES : part.stop * LANES] = 0

    def advance(self, part: range, tiles: range) -> None:
        self._run(part, tiles, self._drivers, self._matrix)

    def _run(self, part: range, tiles: range, drivers: list[Driver], matrix: Sparse) -> None:
        curve, offset = self._curve, self.recipe.offset
        for group, tile, inputs in drawn_batches(drivers, self._groups, part, tiles):
            recurse(inputs, self.state, matrix, offset, curve, self.steps, group, tile * TILE, self.clamps)

    def _live_rows(self, tiles_made: int) -> np.ndarray:
        return np.arange(tiles_made * TILE - _LIVE_STEPS, tiles_made * TILE) % self.steps.shape[2]

    def snapshot(self, tiles_made: int) -> dict[str, np.ndarray]:
        """The state, with the recipe that gives it meaning: a later release may fit differently."""
        saved = {f"recipe.{name}": np.array(value) for name, value in dataclasses.asdict(self.recipe).items()}
        steps = self.steps[:, :, self._live_rows(tiles_made)]
        return {**saved, "state": self.state.copy(), "clamps": self.clamps.copy(), "steps": steps}

    def restored(self, saved: Mapping[str, Any], tiles_made: int) -> "Recursion":
        """One like this that continues from a snapshot. Raises ValueError if that does not fit."""
        recipe = Recipe.from_arrays(
            {key.name: saved[f"recipe.{key.name}"] for key in dataclasses.fields(Recipe)}
        )
        twin = Recursion(recipe, self._keys, self._scene_cells, self._groups)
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
