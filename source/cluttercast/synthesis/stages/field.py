"""Fields at the pulses: each texture's local part, the swell that all share, and the law's curve."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from cluttercast.model.clock import Clock
from cluttercast.model.field import TextureField
from cluttercast.model.interpolation import ROOM_TAPS, SWELL_TAPS, tabulated, weights_at
from cluttercast.model.oscillator import TURN
from cluttercast.model.recipe import Recipe
from cluttercast.model.swell import Waves
from cluttercast.synthesis.kernels.compiling import aligned
from cluttercast.synthesis.kernels.field import QUAD, LocalView, Reading, blend, make_local, weigh_pulses
from cluttercast.synthesis.kernels.lanes import LANES
from cluttercast.synthesis.kernels.swell import SwellView, make_swell
from cluttercast.synthesis.kernels.white import TILE
from cluttercast.synthesis.stages.recursion import MOST_TILES, Recursion, ring_rows
from cluttercast.synthesis.streams import Keys, Stream, stream_key

#: A stretch's cells, times the beam's standard deviation in radians, stay within this. The step from one
#: stretch's gains to the next is then under a fifth of a wave's own change from cell to cell.
_STRETCH = 0.3


class LocalRecursion(Recursion):
    """Makes a field's local part, as normal scores. Its filter's modes are independent of each other."""

    def __init__(self, recipe: Recipe, keys: Keys, scene_cells: int, groups: range) -> None:
        super().__init__(recipe, keys, scene_cells, groups)
        a, b, c = recipe.a, recipe.b[:, 0], recipe.c[0]
        joined = np.append(np.diag(a, 1) != 0, False)
        pairs = [(one, one + int(joined[one])) for one in range(len(a)) if not joined[one - 1]]
        factors = [
            [a[i, i], a[i, j], a[j, i], a[j, j], b[i], b[j], c[i], c[j]]
            if i != j
            else [a[i, i], 0, 0, a[i, i], b[i], b[i], c[i], 0]
            for i, j in pairs
        ]
        self._view = LocalView(
            key=keys(0, 0, 0),
            turn_taps=recipe.turn_taps,
            turn_steps=recipe.turn_steps,
            range_taps=recipe.range_taps.astype(np.float32),
            pairs=np.array(pairs),
            factors=np.array(factors),
        )

    def warm_up(self, part: range) -> None:
        """The next turn remembers the steps before the first, so they are the run's own."""
        self.advance(part, range(-self.recipe.depth // TILE, 0))

    def advance(self, part: range, tiles: range) -> None:
        # Python sees a Ctrl-C only between calls.
        batch, ends = max(1, MOST_TILES // len(part)), (part.start, part.stop)
        for tile in range(tiles.start, tiles.stop, batch):
            some = tile, min(tile + batch, tiles.stop)
            make_local(self.steps[0], self.state, self._view, ends, self._groups.start, some)


def _with_rises(curve: np.ndarray) -> np.ndarray:
    """Each entry holds a value and the rise to the next, so that one load fetches both."""
    values = curve.astype(np.float32)
    return np.column_stack([values, np.diff(values, append=values[-1])]).view(np.uint64).ravel()


class _Reader:
    """Reads a ring whose steps follow a clock. Pulse 0 weighs the steps from `lead` on."""

    def __init__(
        self, steps: np.ndarray, table: np.ndarray, clock: Clock, *, most: int, lead: int = 0
    ) -> None:
        self._table, self._clock, self._lead = np.ascontiguousarray(table), clock, lead
        quads, span = most // QUAD, table.shape[1] - (1 - QUAD) * clock.steps // clock.pulses
        self.reading = Reading(
            steps, np.zeros((quads, 2), np.int64), np.zeros((quads, span, QUAD), np.float32)
        )

    def aim_at(self, pulses: range) -> None:
        steps, per = self._clock.steps, self._clock.pulses
        step, remainder = divmod(pulses.start * steps, per)
        weigh_pulses(self.reading, self._table, len(pulses), (step + self._lead, remainder, steps, per))


class FieldBlender:
    """It has no state: the swell follows from the step's number, and its ring is only a cache."""

    def __init__(self, fields: Mapping[int, TextureField], seed: int, *, clock: Clock, groups: range) -> None:
        self._fields, self._clock, self._first_group = fields, clock, groups.start
        self.most_pulses = most = ring_rows(len(groups)) // 2
        #: By texture, (group, pulse, lane): V over its mean, at the pulses aimed at.
        self.values = {index: aligned((len(groups), most + 1, LANES), np.float32) for index in fields}
        self._curves = {index: _with_rises(field.curve) for index, field in fields.items()}
        self._locals: dict[int, _Reader] = {}
        self._swells: dict[int, tuple[_Reader, _Reader]] = {}
        self._pulses = range(0)

        surface = next(iter(fields.values())).surface
        self._swell = None
        if surface.waves:
            self._swell_clock = surface.waves.clock
            self._swell = self._swell_view(surface.waves, seed, len(groups))
            reader = partial(_Reader, clock=self._swell_clock, most=most)
            swell, room = (tabulated(partial(weights_at, taps=taps)) for taps in (SWELL_TAPS, ROOM_TAPS))
            for plane, (index, field) in enumerate(fields.items(), start=1):
                self._swells[index] = (
                    reader(self._swell.steps[0], math.sqrt(field.swell_variance) * swell),
                    reader(self._swell.steps[plane], room, lead=(SWELL_TAPS - ROOM_TAPS) // 2),
                )

    def follow(self, recursions: Mapping[int, Recursion]) -> None:
        """Take the local parts from these."""
        self._locals = {
            index: _Reader(recursions[index].steps[0], field.weights, self._clock, most=self.most_pulses)
            for index, field in self._fields.items()
        }

    def aim_at(self, pulses: range) -> None:
        self._pulses = pulses
        for index, local in self._locals.items():
            for reader in (local, *self._swells.get(index, ())):
                reader.aim_at(pulses)

    def blend(self, part: range) -> None:
        """Fill `values` for some of the groups. Threads may blend separate parts at once."""
        pulses, ends = self._pulses, (part.start, part.stop)
        if self._swell:
            clock = self._swell_clock
            first, last = (pulse * clock.steps // clock.pulses for pulse in (pulses.start, pulses.stop - 1))
            make_swell(self._swell, ends, self._first_group, (first, last + SWELL_TAPS if pulses else first))
        for index, local in self._locals.items():
            swell = tuple(reader.reading for reader in self._swells.get(index, ())) or None
            blend(self.values[index], ends, len(pulses), local.reading, swell, self._curves[index])

    def _swell_view(self, waves: Waves, seed: int, groups: int) -> SwellView:
        clock, geometry = self._swell_clock, waves.geometry
        rows = 1 << (self.most_pulses * clock.steps // clock.pulses + SWELL_TAPS).bit_length()
        turn = geometry.beam.increment * clock.pulses // clock.steps
        # Pulse 0 lies on the step before the middle of those that it weighs.
        origin = geometry.beam.origin - (SWELL_TAPS // 2 - 1) * turn
        turns = waves.encounter / (2 * np.pi * clock.rate_hz)
        return SwellView(
            wavenumbers=np.column_stack([waves.wavenumbers.real, waves.wavenumbers.imag, waves.arcs])
            / (2 * np.pi),
            increments=np.array([round(own * TURN) % TURN for own in turns.tolist()], np.uint64),
            beam=np.array([origin % TURN, turn % TURN], np.uint64),
            beam_std=waves.beam_std,
            first_range_m=float(geometry.first_range_m),
            cell_m=float(geometry.cell_m),
            stretch=next((cells for cells in (32, 16, 8, 4) if cells * waves.beam_std <= _STRETCH), 2),
            key=stream_key(seed, Stream.SWELL),
            knot_steps=max(round(waves.knot_s * clock.rate_hz), 1),
            variances=np.array([field.swell_variance for field in self._fields.values()]),
            steps=aligned((1 + len(self._fields), groups, rows + 1, LANES), np.float32),
            held=np.full((rows, groups), -1),
            lanes=np.arange(LANES, dtype=np.uint32),
        )
