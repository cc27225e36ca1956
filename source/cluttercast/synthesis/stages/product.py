"""Texture times speckle. This stage starts each block, and holds the position that the others follow."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cluttercast.model import ClutterModel
from cluttercast.model.oscillator import Oscillator
from cluttercast.model.timeline import LiveValues
from cluttercast.synthesis.cells import HeldCells
from cluttercast.synthesis.crew import Crew, Job
from cluttercast.synthesis.kernels.compiling import aligned
from cluttercast.synthesis.kernels.finishing import DRAFTED, NoiseView
from cluttercast.synthesis.kernels.lanes import LANES
from cluttercast.synthesis.kernels.pulses import MOST_PULSES, Coupling, Levels, follow_texture, multiply
from cluttercast.synthesis.kernels.traces import MOST_TRACED, trace
from cluttercast.synthesis.kernels.white import TILE
from cluttercast.synthesis.stages.finishing import Draft
from cluttercast.synthesis.stages.noise import SILENCE, NoiseStage
from cluttercast.synthesis.stages.shares import ShareStage
from cluttercast.synthesis.stages.speckle import SpeckleStage
from cluttercast.synthesis.stages.texture import TextureStage

#: A skip returns to Python after about this many texture values, so that it can be interrupted.
_SKIP_BATCH = 1 << 24
_ONE = np.float32(1)
_NOWHERE = np.zeros((0, 1, 1), np.float32)


class _Undo(NamedTuple):
    """The state at `position`: the tiles made, and each array that a move alters beside a copy of it."""

    position: int
    tiles: int
    copies: list[tuple[np.ndarray, np.ndarray]]


class Bookmark(NamedTuple):
    position: int
    phases: np.ndarray


class ProductStage:
    """Writes the product or, for study, the texture or the speckle alone: `factors` names what goes in.

    Kernels alter the state in place, and Ctrl-C or another thread's fork can stop a move half made. So a move
    first copies what it will alter, and sets `position` last. The next call undoes one that never got there.
    """

    only_adds = False

    def __init__(
        self,
        model: ClutterModel,
        texture: TextureStage,
        speckle: SpeckleStage,
        shares: ShareStage,
        *,
        cells: HeldCells,
        crew: Crew,
        factors: str,
    ) -> None:
        self._texture, self._speckle, self._shares = texture, speckle, shares
        self._cells, self._crew, self._factors = cells, crew, factors
        self.position = 0
        #: Receiver noise to draw in the same pass.
        self.noise: NoiseStage | None = None
        self._undo: _Undo | None = None

        scenario, groups, channels = model.scenario, cells.groups, range(len(model.channels))
        self._units = [np.float32(channel.law.unit) for channel in model.channels]
        self._turns = np.float32(scenario.speckle.doppler_per_intensity_hz / scenario.radar.prf_hz)
        self._phases = aligned((len(channels), len(groups) * LANES), np.uint32)
        self._couplings = [Coupling(phases, self._turns) for phases in self._phases]
        held = np.arange(groups.start * LANES, groups.stop * LANES).clip(max=scenario.radar.range_cells - 1)
        gains = aligned(self._phases.shape, np.float32)
        gains[:] = [10 ** (model.gain_db(held, channel) / 20) for channel in channels]
        #: For each channel, the held cells' amplitudes.
        self._gains = list(gains)
        #: From so many pulses on, a few cells of one uncoupled line are made quicker one by one.
        self._least_traced = math.inf
        if len(cells.span) <= MOST_TRACED and len(model.lines) == 1 and not self._turns:
            self._least_traced = 2 * len(cells.span) * speckle.hop * model.line_filters[0].taps

    @property
    def dtype(self) -> type:
        return np.float32 if self._factors == "texture" else np.complex64

    def prepare(self) -> None:
        """Warm the texture up, and load the kernels by making no pulses."""
        self._crew.run(self._texture.warm_up)
        nothing: np.ndarray = np.zeros((0, len(self._gains), len(self._cells.span)), self.dtype)
        self._make(nothing, range(0), LiveValues())
        if self._factors != "texture" and self._least_traced <= MOST_PULSES:
            self._trace(nothing.view(np.float32), range(0), LiveValues())

    def apply(self, block: np.ndarray, pulses: range, live: LiveValues) -> None:
        self._recover()
        for rows, chunk in self._chunks(pulses):
            self._make(block[rows], chunk, live)

    def draft(self, pulses: range) -> Draft:
        """Move on as `apply` would, but leave the live values to a `Finisher`."""
        self._recover()
        shape = len(pulses), len(self._gains), len(self._cells.groups) * DRAFTED
        factors = aligned(shape, np.float32, zeroed=False)
        for rows, chunk in self._chunks(pulses):
            self._multiply(factors[rows], chunk, live=None)
        return Draft(pulses, factors)

    def skip(self, pulses: range) -> None:
        self._recover()
        if self._turns and self._texture.varies:
            # A Doppler phase that follows the texture is a sum over every pulse.
            most = self._texture.most_pulses
            for first in range(0, len(pulses), most):
                chunk = pulses[first : first + most]
                self._move(chunk, self._texture_job(_NOWHERE, chunk))
            return
        tiles = self._texture.tiles_up_to(pulses.stop - 1)
        self._begin_move(tiles)
        if self._texture.varies:
            batch = max(1, _SKIP_BATCH // (TILE * LANES * len(self._cells.groups)))
            for first in range(0, len(tiles), batch):
                self._crew.run(partial(self._texture.advance, tiles=tiles[first : first + batch]))
        self._end_move(tiles, position=pulses.stop)

    @property
    def horizon(self) -> int:
        """Moves that stop at this pulse or before it can be taken back."""
        self._recover()
        return self._texture.horizon

    def mark(self) -> Bookmark:
        return Bookmark(self.position, self._phases.copy())

    def rewind(self, mark: Bookmark, position: int) -> None:
        """Go back to a pulse at or after the mark. No move since that may have passed the horizon."""
        self._recover()
        self._forget()
        self._phases[:], self.position = mark.phases, mark.position
        self.skip(range(mark.position, position))

    def snapshot(self) -> dict[str, np.ndarray]:
        self._recover()
        return {
            "position": np.array(self.position),
            "phases": self._phases.copy(),
            **self._texture.snapshot(),
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Raises KeyError or ValueError, and alters nothing, if the snapshot does not fit."""
        self._recover()
        position, phases = int(saved["position"]), saved["phases"]
        if position < 0 or phases.shape != self._phases.shape:
            raise ValueError("its parts disagree")
        self._texture.restore(saved, position)
        self._forget()
        self._phases[:], self.position = phases, position

    def _chunks(self, pulses: range) -> Iterator[tuple[slice, range]]:
        most = min(self._texture.most_pulses, self._shares.most_pulses)
        for first in range(0, len(pulses), most):
            yield slice(first, first + most), pulses[first : first + most]

    def _make(self, block: np.ndarray, pulses: range, live: LiveValues) -> None:
        if self._factors == "texture":
            self._move(pulses, self._texture_job(block, pulses))
        elif len(pulses) >= self._least_traced:
            self._trace(block.view(np.float32), pulses, live)
        else:
            self._multiply(block.view(np.float32), pulses, live)

    def _levels(self, channel: int, live: LiveValues | None) -> Levels:
        textured = self._factors == "iq"
        return Levels(
            textured, self._gains[channel], np.float32(live.gain) if live and textured else _ONE, not live
        )

    def _noise(self, channel: int, pulses: range, live: LiveValues | None) -> NoiseView:
        return self.noise.view(channel, pulses, live) if live and self.noise else SILENCE

    def _trace(self, out: np.ndarray, pulses: range, live: LiveValues) -> None:
        def job(part: range) -> None:
            for channel in range(len(self._gains)):
                trace(
                    out,
                    self._cells.strip(channel, part),
                    pulses.start,
                    self._texture.views[channel],
                    self._speckle.views[channel],
                    self._speckle.hop,
                    self._levels(channel, live),
                    self._noise(channel, pulses, live),
                )

        self._texture.aim_at(pulses)
        self._speckle.turn_at(pulses, live.doppler)
        self._move(pulses, job)

    def _multiply(self, out: np.ndarray, pulses: range, live: LiveValues | None) -> None:
        """Without `live` values, it writes a draft."""

        def job(part: range) -> None:
            self._shares.advance(part)
            for channel in range(len(self._gains)):
                multiply(
                    out,
                    self._cells.strip(channel, part),
                    self._texture.views[channel],
                    self._speckle.views[channel],
                    self._shares.views[channel],
                    self._couplings[channel],
                    self._levels(channel, live),
                    self._noise(channel, pulses, live),
                )

        self._texture.aim_at(pulses)
        self._speckle.aim_at(pulses, live.doppler if live else Oscillator())
        self._shares.aim_at(pulses)
        self._move(pulses, job)
        self._speckle.made(pulses)
        self._shares.made()

    def _texture_job(self, out: np.ndarray, pulses: range) -> Job:
        self._texture.aim_at(pulses)

        def job(part: range) -> None:
            for channel, texture in enumerate(self._texture.views):
                strip = self._cells.strip(channel, part)
                follow_texture(
                    out, strip, len(pulses), texture, self._couplings[channel], self._units[channel]
                )

        return job

    def _move(self, pulses: range, job: Job) -> None:
        """Each thread makes the steps that its part needs for these pulses, and then does `job` on it."""
        tiles = self._texture.tiles_up_to(pulses.stop - 1)

        def advance_and_work(part: range) -> None:
            self._texture.advance(part, tiles)
            job(part)

        self._begin_move(tiles)
        self._crew.run(advance_and_work)
        self._end_move(tiles, position=pulses.stop)

    def _begin_move(self, tiles: range) -> None:
        altered = self._texture.altered_by(tiles)
        if self._turns:
            altered.append(self._phases)
        self._undo = _Undo(self.position, tiles.start, [(array, array.copy()) for array in altered])

    def _end_move(self, tiles: range, position: int) -> None:
        self._texture.tiles = tiles.stop
        self.position = position
        self._undo = None

    def _recover(self) -> None:
        if self._undo and self._undo.position == self.position:
            self._crew.wait()
            for array, copy in self._undo.copies:
                array[:] = copy
            self._texture.tiles = self._undo.tiles
            self._forget()
        self._undo = None

    def _forget(self) -> None:
        self._speckle.forget()
        self._shares.forget()
