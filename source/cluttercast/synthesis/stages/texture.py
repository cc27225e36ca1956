"""The texture: slow recursions, which are made in tiles of steps and read between the steps."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from cluttercast.model import ClutterModel
from cluttercast.model.interpolation import LOCAL_TAPS
from cluttercast.synthesis.cells import HeldCells
from cluttercast.synthesis.kernels.lanes import LANES
from cluttercast.synthesis.kernels.pulses import MOST_PULSES, TextureView, place_between_steps
from cluttercast.synthesis.kernels.white import TILE
from cluttercast.synthesis.stages.field import FieldBlender, LocalRecursion
from cluttercast.synthesis.stages.recursion import Recursion, ring_rows
from cluttercast.synthesis.streams import Stream, stream_key


class TextureStage:
    """Every channel's texture. A constant one has no recursion.

    A field's recursions make only its local part. It is blended at every pulse, and viewed as steps.
    """

    def __init__(self, model: ClutterModel, seed: int, cells: HeldCells) -> None:
        self._channels, self._lanes = model.channels, cells.lanes
        self._recursions = {
            index: (LocalRecursion if fit.surface_field else Recursion)(
                fit.recipe,
                keys=partial(stream_key, seed, Stream.TEXTURE, index),
                scene_cells=model.scenario.radar.range_cells,
                groups=cells.groups,
            )
            for index, fit in enumerate(model.textures)
            if fit.recipe is not None
        }
        self._steps, self._pulses = model.correlation.clock.steps, model.correlation.clock.pulses
        #: The steps that can be made without writing over those in use.
        self._room = ring_rows(len(cells.groups)) - 2 * TILE
        self._constant = np.ones((len(cells.groups), 2, LANES), np.float32)
        self._tiles, self._blend_is_due = 0, False
        self._before, self._fractions = np.zeros(MOST_PULSES, np.int64), np.zeros(MOST_PULSES, np.float32)
        fields = {index: fit.surface_field for index, fit in enumerate(model.textures) if fit.surface_field}
        self._blender: FieldBlender | None = None
        #: How many steps a pulse reads beyond the one before it.
        self._reach = 1
        if fields:
            self._blender = FieldBlender(fields, seed, clock=model.correlation.clock, groups=cells.groups)
            self._before[:], self._reach = np.arange(MOST_PULSES), LOCAL_TAPS - 1
        #: For each channel, what a kernel needs to read the texture.
        self.views = self._make_views()

    @property
    def tiles(self) -> int:
        """Tiles of steps made so far. The product sets it once all threads have made them, to end a move."""
        return self._tiles

    @tiles.setter
    def tiles(self, made: int) -> None:
        self._tiles, self._blend_is_due = made, False

    @property
    def varies(self) -> bool:
        return bool(self._recursions)

    @property
    def clamped(self) -> int:
        return int(sum(recursion.clamps[self._lanes].sum() for recursion in self._recursions.values()))

    @property
    def most_pulses(self) -> int:
        """The most pulses whose steps fit the rings together."""
        most = self._blender.most_pulses if self._blender else MOST_PULSES
        return min(self._room * self._pulses // self._steps, most)

    @property
    def horizon(self) -> int:
        """The first pulse that needs another tile."""
        return -((self._reach - self.tiles * TILE) * self._pulses // self._steps)

    def tiles_up_to(self, pulse: int) -> range:
        """The tiles still to make before all the steps that this pulse reads are there."""
        needed = (pulse * self._steps // self._pulses + self._reach) // TILE + 1
        return range(self.tiles, max(self.tiles, needed))

    def altered_by(self, tiles: range) -> list[np.ndarray]:
        """The arrays whose present values are lost in making these tiles."""
        altered = []
        for recursion in self._recursions.values():
            if tiles:
                altered += [recursion.state, recursion.clamps]
            if len(tiles) > self._room // TILE:
                altered.append(recursion.steps)
        return altered

    def warm_up(self, part: range) -> None:
        for recursion in self._recursions.values():
            recursion.warm_up(part)

    def advance(self, part: range, tiles: range) -> None:
        """Make these tiles for some of the groups. Threads may advance separate parts at once."""
        if tiles:
            for recursion in self._recursions.values():
                recursion.advance(part, tiles)
        if self._blender and self._blend_is_due:
            self._blender.blend(part)

    def aim_at(self, pulses: range) -> None:
        """Set `views` to these pulses, once `advance` has been through every part."""
        if self._blender:
            self._blender.aim_at(pulses)
            self._blend_is_due = True
            return
        step, remainder = divmod(pulses.start * self._steps, self._pulses)
        place_between_steps(
            self._before, self._fractions, len(pulses), step, remainder, self._steps, self._pulses
        )

    def _make_views(self) -> list[TextureView]:
        if self._blender:
            self._blender.follow(self._recursions)
        views = []
        for channel in self._channels:
            steps = self._constant
            if recursion := self._recursions.get(channel.texture):
                steps = (
                    self._blender.values[channel.texture]
                    if self._blender
                    else recursion.steps[channel.output]
                )
            views.append(TextureView(steps, self._before, self._fractions))
        return views

    def snapshot(self) -> dict[str, np.ndarray]:
        saved = {"tiles": np.array(self.tiles)}
        for index, recursion in self._recursions.items():
            saved |= {
                f"texture{index}.{name}": value for name, value in recursion.snapshot(self.tiles).items()
            }
        return saved

    def restore(self, saved: Mapping[str, Any], position: int) -> None:
        """Raises KeyError or ValueError, and alters nothing, if the snapshot does not fit."""
        tiles, recursions = int(saved["tiles"]), {}
        for index, recursion in self._recursions.items():
            prefix = f"texture{index}."
            own = {
                name.removeprefix(prefix): value for name, value in saved.items() if name.startswith(prefix)
            }
            recursions[index] = recursion.restored(own, tiles)
        clocks = {(recursion.recipe.steps, recursion.recipe.pulses) for recursion in recursions.values()}
        if len(clocks) > 1:
            raise ValueError("its parts disagree")
        steps, pulses = clocks.pop() if clocks else (self._steps, self._pulses)
        if self._blender and (steps, pulses) != (self._steps, self._pulses):
            raise ValueError("its texture has another rate")
        if recursions and not -1 <= tiles - position * steps // pulses // TILE <= 2:
            raise ValueError("its texture is not at its position")
        self._recursions, self._steps, self._pulses, self.tiles = recursions, steps, pulses, tiles
        self.views = self._make_views()
