"""Runs a texture's recursion, and keeps its latest steps for the pulses to interpolate between."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from cluttercast.model.filters import Filter, stages
from cluttercast.model.recipe import Drive, Recipe
from cluttercast.model.scores import CEILING, FLOOR
from cluttercast.synthesis.compiling import aligned, kernel, scratch
from cluttercast.synthesis.drive_kernels import TILE, read_curve
from cluttercast.synthesis.drives import Input, make_inputs
from cluttercast.synthesis.lanes import LANES, element, filled, fma, if_less, load, narrow, store

#: Inputs are drawn about this many at a time, which stays in the cache and keeps calls few.
_BATCH = 1 << 16
#: A snapshot keeps this many steps: the tile in use and the one before it.
_LIVE_STEPS = 2 * TILE

#: Where each row's entries start, their columns as offsets in lanes, and their values.
Sparse = tuple[np.ndarray, np.ndarray, np.ndarray]


@kernel
def _recurse(
    inputs: np.ndarray,
    state: np.ndarray,
    matrix: Sparse,
    offset: np.ndarray,
    curve: np.ndarray,
    steps: np.ndarray,
    first_group: int,
    first_step: int,
    clamps: np.ndarray,
) -> None:
    """Advance the groups that `inputs` (input, step, cell) covers, and write each output to its ring.

    The sparse matrix has a row for each state, over (old state, input), then one for each output, over the
    new state. `steps` is (output, group, ring row, lane).
    """
    starts, columns, factors = matrix
    sources, count, width = inputs.shape
    outputs, groups, rows, _ = steps.shape
    order = state.shape[1]
    half = (order + sources) * LANES
    work = scratch(2 * half, np.float64)
    for local in range(width // LANES):
        group, old, new, clamped = first_group + local, 0, half, filled(0.0)
        for row in range(order):
            store(work, row * LANES, load(state, (group * order + row) * LANES))
        for step in range(count):
            for source in range(sources):
                value = load(inputs, (source * count + step) * width + local * LANES)
                store(work, old + (order + source) * LANES, value)
            for row in range(order + outputs):
                origin, total = (old if row < order else new), filled(0.0)
                for entry in range(element(starts, row), element(starts, row + 1)):
                    total = fma(load(work, origin + element(columns, entry)), element(factors, entry), total)
                if row < order:
                    store(work, new + row * LANES, total)
                    continue
                if len(curve):
                    texture = read_curve(curve, narrow(total))
                else:
                    total = total + element(offset, row - order)
                    clamped = clamped + if_less(total, 0.0, 1.0, if_less(total, CEILING, 0.0, 1.0))
                    texture = narrow(if_less(total, FLOOR, 0.0, if_less(total, CEILING, total, CEILING)))
                place = ((row - order) * groups + group) * rows + ((first_step + step) & (rows - 1))
                store(steps, place * LANES, texture)
            old, new = new, old
        for row in range(order):
            store(state, (group * order + row) * LANES, load(work, old + row * LANES))
        store(clamps, group * LANES, load(clamps, group * LANES) + clamped)


def _sparse(recursion: Filter) -> Sparse:
    matrix = np.block(
        [[recursion.a, recursion.b], [recursion.c, np.zeros((len(recursion.c), recursion.b.shape[1]))]]
    )
    rows, columns = np.nonzero(matrix)
    return np.searchsorted(rows, np.arange(len(matrix) + 1)), columns * LANES, matrix[rows, columns]


class TextureStream:
    """One recipe's state for some groups of 16 cells. Threads may advance separate groups at once."""

    def __init__(self, recipe: Recipe, seed: int, index: int, scene_cells: int, groups: range) -> None:
        self.recipe, self._identity, self._groups = recipe, (seed, index, scene_cells), groups
        self.state = aligned((len(groups), len(recipe.a), LANES), np.float64)
        self.clamps = aligned((len(groups) * LANES,), np.float64)
        #: (output, group, step modulo the ring's length, lane): V over its mean.
        self.steps = aligned((len(recipe.c), len(groups), ring_rows(len(groups)), LANES), np.float32)
        self._curve = np.where(recipe.output_table < FLOOR, 0, recipe.output_table).astype(np.float32)
        self._running = make_inputs(recipe, *self._identity, stage=0, stride=1), _sparse(recipe.filter)

    def warm_up(self, part: range) -> None:
        """Bring these groups, counted from the first held, to the stationary state."""
        recipe = self.recipe
        if recipe.drive == Drive.JUMPS:
            means = recipe.b @ (recipe.rates * recipe.sizes).sum(axis=1)
            settled = np.linalg.solve(np.eye(len(recipe.a)) - recipe.a, means)
            self.state[part.start : part.stop] = settled[:, None]
        # The sum of many Johnson inputs has no simple law, so those cannot be taken in strides.
        plan = [(1, recipe.depth)] if len(recipe.input_table) else list(stages(recipe.depth))
        for stage, (stride, count) in reversed(list(enumerate(plan, start=1))):
            inputs = make_inputs(recipe, *self._identity, stage=stage, stride=stride)
            self._run(part, range(-(-count // TILE)), inputs, _sparse(recipe.filter.strided(stride)))
        self.clamps[part.start * LANES : part.stop * LANES] = 0

    def advance(self, part: range, tiles: range) -> None:
        self._run(part, tiles, *self._running)

    def _run(self, part: range, tiles: range, inputs: list[Input], matrix: Sparse) -> None:
        # A strip redraws what lies within reach to its left, so it is kept much wider than that.
        strip = min(len(part), max(_BATCH // TILE, 4 * inputs[0].reach) // LANES)
        batch = min(len(tiles), max(1, _BATCH // (TILE * (strip * LANES + inputs[0].reach))))
        memory = aligned((len(inputs) * batch * TILE * strip * LANES,), np.float64, zeroed=False)
        for group in range(part.start, part.stop, strip):
            width = min(strip, part.stop - group) * LANES
            for tile in range(tiles.start, tiles.stop, batch):
                count = min(batch, tiles.stop - tile) * TILE
                values = memory[: len(inputs) * count * width].reshape(len(inputs), count, width)
                for source, plane in zip(inputs, values, strict=True):
                    source.fill(plane, tile, self._groups[group] * LANES)
                _recurse(
                    *(values, self.state, matrix, self.recipe.offset, self._curve),
                    *(self.steps, group, tile * TILE, self.clamps),
                )

    def _live_rows(self, tiles_made: int) -> np.ndarray:
        return np.arange(tiles_made * TILE - _LIVE_STEPS, tiles_made * TILE) % self.steps.shape[2]

    def snapshot(self, tiles_made: int) -> dict[str, np.ndarray]:
        """The state, with the recipe that gives it meaning: a later release may fit differently."""
        saved = {f"recipe.{name}": np.array(value) for name, value in dataclasses.asdict(self.recipe).items()}
        steps = self.steps[:, :, self._live_rows(tiles_made)]
        return {**saved, "state": self.state.copy(), "clamps": self.clamps.copy(), "steps": steps}

    def restored(self, saved: Mapping[str, Any], tiles_made: int) -> "TextureStream":
        """A stream like this one that continues from a snapshot. Raises ValueError if that does not fit."""
        recipe = Recipe.from_arrays(
            {key.name: saved[f"recipe.{key.name}"] for key in dataclasses.fields(Recipe)}
        )
        stream = TextureStream(recipe, *self._identity, self._groups)
        shapes = (stream.state.shape, stream.clamps.shape, (*self.steps.shape[:2], _LIVE_STEPS, LANES))
        if tuple(saved[name].shape for name in ("state", "clamps", "steps")) != shapes:
            raise ValueError("the texture's state has another shape")
        if len(recipe.c) != len(self.recipe.c):
            raise ValueError("the texture has another number of outputs")
        stream.state[:], stream.clamps[:] = saved["state"], saved["clamps"]
        stream.steps[:, :, stream._live_rows(tiles_made)] = saved["steps"]
        return stream


def ring_rows(groups: int) -> int:
    """A power of two. A narrow scene gets a long ring, so that each call has enough to do."""
    return max(2 * _LIVE_STEPS, 1 << (4096 // groups).bit_length())
