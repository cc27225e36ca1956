"""Clutter and receiver noise for a span of cells: the state that lasts from one block to the next."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cluttercast.model import ClutterModel
from cluttercast.model.speckle import channel_mixing
from cluttercast.model.timeline import LiveValues
from cluttercast.synthesis.compiling import aligned
from cluttercast.synthesis.crew import Crew
from cluttercast.synthesis.drive_kernels import TILE
from cluttercast.synthesis.lanes import LANES
from cluttercast.synthesis.pulse_kernels import (
    Levels,
    Share,
    SpeckleState,
    TextureState,
    follow_texture,
    plan_pulses,
    synthesize,
)
from cluttercast.synthesis.streams import Stream, stream_key
from cluttercast.synthesis.texture import TextureStream, ring_rows

#: Blocks are made at most this many pulses at a time.
_CHUNK = 8192
#: A speckle filter with a hop up to this has all its weights worked out once.
_TABLED_HOP = 1 << 15
#: A skip returns to Python after about this many texture values, so that it can be interrupted.
_SKIP_BATCH = 1 << 24
_NO_OUTPUT = np.zeros((0, 1, 1), np.float32)


class _Undo(NamedTuple):
    """The state at `position`: the tiles made, and each array that a move alters beside a copy of it."""

    position: int
    tiles: int
    copies: list[tuple[np.ndarray, np.ndarray]]


class Clutter:
    """Cells are held in whole groups of 16, aligned with the scene, whatever span is asked for.

    Kernels alter the state in place, and Ctrl-C or another thread's fork can stop a move half made. So a move
    first copies what it will alter, and sets `position` last. The next call undoes one that never got there.
    """

    def __init__(self, model: ClutterModel, seed: int, cells: range, threads: int, component: str) -> None:
        self._model, self._component, self._cells = model, component, cells
        self._groups = groups = range(cells.start // LANES, -(-cells.stop // LANES))
        self._first_lane = cells.start % LANES
        self.crew = Crew(len(groups), threads)
        self.position = 0
        self._undo: _Undo | None = None
        scenario, channels = model.scenario, range(len(model.channels))

        self._textures = {
            index: TextureStream(fit.recipe, seed, index, scenario.radar.range_cells, groups)
            for index, fit in enumerate(model.textures)
            if fit.recipe is not None
        }
        self._clock = model.correlation.clock.steps, model.correlation.clock.pulses
        #: Tiles of steps made so far.
        self._tiles = 0
        self._constant = np.ones((len(groups), 1, LANES), np.float32)

        self._speckle_keys = np.array([stream_key(seed, Stream.SPECKLE, channel) for channel in channels])
        self._mixing = channel_mixing(model.speckle_correlation).astype(np.complex64)
        self._rings = aligned((len(channels), len(groups) + 1, model.speckle.taps, 2 * LANES), np.float32)
        #: The speckle's noise is in the rings up to this sample. They are a cache, and so are not saved.
        self._drawn = 0
        self._weights = self._weights_at(np.arange(model.speckle.hop * (model.speckle.hop <= _TABLED_HOP)))
        self._coupling = np.float32(scenario.speckle.doppler_per_intensity_hz / scenario.radar.prf_hz)
        self._phases = aligned((len(channels), len(groups) * LANES), np.uint32)

        held = np.minimum(
            np.arange(groups.start * LANES, groups.stop * LANES), scenario.radar.range_cells - 1
        )
        self._gains = aligned((len(channels), len(held)), np.float32)
        self._gains[:] = [10 ** (model.gain_db(held, channel) / 20) for channel in channels]
        self._noise_keys = [stream_key(seed, Stream.NOISE, channel) for channel in channels]

    @property
    def clamped(self) -> int:
        own = slice(self._first_lane, self._first_lane + len(self._cells))
        return int(sum(texture.clamps[own].sum() for texture in self._textures.values()))

    def prepare(self, settings: LiveValues) -> None:
        """Warm up the recursion and load the kernels, so that the first block is as quick as any."""
        for texture in self._textures.values():
            self.crew.run(texture.warm_up)
        dtype = np.float32 if self._component == "texture" else np.complex64
        self._chunk(np.zeros((0, len(self._gains), len(self._cells)), dtype), 0, settings)

    def fill(self, out: np.ndarray, settings: LiveValues) -> None:
        """Write the next pulses to `out`, (pulse, channel, cell)."""
        self._recover()
        while len(out):
            count = self._chunk_length(len(out))
            self._chunk(out[:count], count, settings)
            out = out[count:]

    def skip(self, pulses: int, settings: LiveValues) -> None:
        self._recover()
        stop = self.position + pulses
        # A Doppler phase that follows the texture is a sum over every pulse.
        while self._coupling and self._textures and self.position < stop:
            self._chunk(None, self._chunk_length(stop - self.position), settings)
        made, needed = self._tiles, self._tiles_for(stop - 1)
        batch = max(1, _SKIP_BATCH // (TILE * LANES * len(self._groups)))
        # Unlike a chunk, a skip can go right round the rings, over the steps that are in use.
        laps = needed - made > (ring_rows(len(self._groups)) - 2 * TILE) // TILE
        self._begin_move(advances=needed > made, laps=laps)
        for first in range(made, needed, batch) if self._textures else ():
            tiles = range(first, min(first + batch, needed))
            self.crew.run(partial(self._advance, tiles=tiles))
        self._end_move(tiles=max(made, needed), position=stop)

    def _begin_move(self, *, advances: bool, laps: bool = False) -> None:
        altered = [self._phases] if self._coupling else []
        for texture in self._textures.values() if advances else ():
            altered += [texture.state, texture.clamps, *([texture.steps] if laps else [])]
        self._undo = _Undo(self.position, self._tiles, [(array, array.copy()) for array in altered])

    def _end_move(self, *, tiles: int, position: int) -> None:
        self._tiles = tiles
        self.position = position
        self._undo = None

    def _recover(self) -> None:
        if self._undo and self._undo.position == self.position:
            self.crew.wait()
            for array, copy in self._undo.copies:
                array[:] = copy
            self._tiles, self._drawn = self._undo.tiles, 0
        self._undo = None

    def _weights_at(self, offsets: np.ndarray) -> np.ndarray:
        return np.tile(self._model.speckle.weights(offsets).astype(np.float32), 2)

    def _advance(self, part: range, tiles: range) -> None:
        for texture in self._textures.values() if tiles else ():
            texture.advance(part, tiles)

    def _tiles_for(self, pulse: int) -> int:
        """How many tiles hold the steps on both sides of this pulse."""
        steps, pulses = self._clock
        return (pulse * steps // pulses + 1) // TILE + 1

    def _chunk_length(self, wanted: int) -> int:
        """The most pulses whose steps fit the textures' rings together."""
        steps, pulses = self._clock
        return min(wanted, _CHUNK, (ring_rows(len(self._groups)) - 2 * TILE) * pulses // steps)

    def _chunk(self, out: np.ndarray | None, count: int, settings: LiveValues) -> None:
        speckle, first_pulse = self._model.speckle, self.position
        first_sample, offset = divmod(first_pulse, speckle.hop)
        first_step, remainder = divmod(first_pulse * self._clock[0], self._clock[1])
        doppler = np.uint64(settings.doppler.phase(first_pulse)), np.uint64(settings.doppler.step)
        places, values = np.empty((count, 3), np.int64), np.empty((count, 3), np.float32)
        plan_pulses(places, values, offset, speckle.hop, *doppler, remainder, *self._clock)
        made = self._tiles
        tiles = range(made, max(made, self._tiles_for(first_pulse + count - 1)))
        speckled, whole = out is not None and self._component != "texture", self._component == "iq"
        samples = _NO_OUTPUT if out is None else out.view(np.float32)
        weights = self._weights
        if speckled and speckle.hop > _TABLED_HOP:
            weights = self._weights_at(places[:, 1])
            places[:, 1] = np.arange(count)
        noise = weights, first_sample, max(self._drawn, first_sample), self._speckle_keys
        gains = np.float32(settings.gain if whole else 1), np.float32(settings.noise_gain * whole)

        def job(part: range) -> None:
            self._advance(part, tiles)
            for index, channel in enumerate(self._model.channels):
                share = Share(index, part.start, part.stop, self._groups.start, self._first_lane)
                texture = self._textures.get(channel.texture)
                steps = texture.steps[channel.output] if texture else self._constant
                state = TextureState(steps, first_step, self._phases[index], self._coupling)
                if speckled:
                    own = SpeckleState(self._rings[index], *noise, self._mixing[index, : index + 1])
                    levels = Levels(whole, self._gains[index], *gains, self._noise_keys[index], first_pulse)
                    synthesize(samples, share, places, values, own, state, levels)
                else:
                    follow_texture(samples, share, places, values, state, np.float32(channel.law.unit))

        self._begin_move(advances=bool(tiles))
        self.crew.run(job)
        if speckled and count:
            self._drawn = first_sample + int(places[-1, 0]) + speckle.taps
        self._end_move(tiles=tiles.stop, position=first_pulse + count)

    def snapshot(self) -> dict[str, np.ndarray]:
        self._recover()
        tiles = self._tiles
        saved = {"position": np.array(self.position), "tiles": np.array(tiles), "phases": self._phases.copy()}
        for index, texture in self._textures.items():
            saved |= {f"texture{index}.{name}": value for name, value in texture.snapshot(tiles).items()}
        return saved

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Raises KeyError or ValueError, and alters nothing, if the snapshot does not fit."""
        self._recover()
        position, tiles = int(saved["position"]), int(saved["tiles"])
        textures = {}
        for index, texture in self._textures.items():
            prefix = f"texture{index}."
            own = {
                name.removeprefix(prefix): value for name, value in saved.items() if name.startswith(prefix)
            }
            textures[index] = texture.restored(own, tiles)
        clocks = {(texture.recipe.steps, texture.recipe.pulses) for texture in textures.values()}
        steps, pulses = clocks.pop() if clocks else self._clock
        if clocks or position < 0 or saved["phases"].shape != self._phases.shape:
            raise ValueError("its parts disagree")
        if textures and not -1 <= tiles - position * steps // pulses // TILE <= 2:
            raise ValueError("its texture is not at its position")
        self._phases[:] = saved["phases"]
        self._textures, self._clock = textures, (steps, pulses)
        self.position, self._tiles, self._drawn = position, tiles, 0
