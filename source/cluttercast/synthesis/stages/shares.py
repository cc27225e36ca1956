"""The shares of several Doppler lines: the series that make them wander, and each channel's terms."""

import math

import numpy as np

from cluttercast.model import ClutterModel
from cluttercast.model.shares import Shares, wander_clock, wander_range_taps
from cluttercast.synthesis.cells import HeldCells
from cluttercast.synthesis.kernels.compiling import aligned
from cluttercast.synthesis.kernels.lanes import LANES
from cluttercast.synthesis.kernels.pulses import MOST_PULSES, place_between_steps
from cluttercast.synthesis.kernels.shares import SPLINE_STEPS, ShareView, weigh_steps
from cluttercast.synthesis.kernels.white import TILE
from cluttercast.synthesis.stages.drives import ScaledDriver, drawn_batches
from cluttercast.synthesis.stages.recursion import ring_rows
from cluttercast.synthesis.streams import Stream, stream_key

#: The binary logarithm of an amplitude, for each unit in the natural logarithm of its power.
_TO_AMPLITUDE = 0.5 / math.log(2)


class ShareStage:
    """A series is white steps under a spline, so it follows from the pulse number and its ring is a cache.

    All channels look at one patch of sea, and have the same series. A lone line has no shares to make.
    """

    def __init__(self, model: ClutterModel, seed: int, cells: HeldCells) -> None:
        scenario, self._groups = model.scenario, cells.groups
        times_s, range_acf = model.wander_times_s, scenario.texture.range_acf
        taps = wander_range_taps(range_acf.length_cells if range_acf else 0)
        self._clocks = {
            series: wander_clock(time_s, scenario.radar.prf_hz) for series, time_s in times_s.items()
        }
        self._drivers = {
            series: ScaledDriver(stream_key(seed, Stream.SHARES, series), taps) for series in times_s
        }
        #: By series: the tile after the last that its ring holds, and the tiles that the next call draws.
        self._drawn = dict.fromkeys(times_s, 0)
        self._due: dict[int, range] = {}

        # A series that no line follows stays at zero.
        count, rows = len(model.lines) + 1, ring_rows(len(cells.groups)) // 2 if times_s else 1
        room = rows - TILE - SPLINE_STEPS
        #: The most pulses whose steps fit the rings together.
        self.most_pulses = min(
            [MOST_PULSES] + [room * own.pulses // own.steps for own in self._clocks.values()]
        )
        self._steps = aligned((count, len(cells.groups), rows + 1, LANES), np.float32)
        self._before, self._fractions = (
            np.zeros((count, MOST_PULSES), np.int64),
            np.zeros(MOST_PULSES, np.float32),
        )
        self._weights = np.zeros((count, MOST_PULSES, SPLINE_STEPS), np.float32)
        #: For each channel, what a kernel needs to weigh the lines.
        self.views = [self._view(own.shares) if len(model.lines) > 1 else None for own in model.channels]

    def aim_at(self, pulses: range) -> None:
        """Set `views` to these pulses, once `advance` has been through every part."""
        for series, clock in self._clocks.items():
            step, remainder = divmod(pulses.start * clock.steps, clock.pulses)
            before, count = self._before[series], len(pulses)
            place_between_steps(before, self._fractions, count, step, remainder, clock.steps, clock.pulses)
            weigh_steps(self._weights[series], self._fractions, count)
            last = max(pulses.start, pulses.stop - 1) * clock.steps // clock.pulses + SPLINE_STEPS - 1
            self._due[series] = range(max(self._drawn[series], step // TILE), last // TILE + 1)

    def advance(self, part: range) -> None:
        """Draw the steps that are due for some of the groups. Threads may advance separate parts at once."""
        for series, tiles in self._due.items():
            ring = self._steps[series]
            for group, tile, (steps,) in drawn_batches([self._drivers[series]], self._groups, part, tiles):
                rows = np.arange(tile * TILE, tile * TILE + len(steps)) % (ring.shape[1] - 1)
                by_group = steps.reshape(len(steps), -1, LANES).swapaxes(0, 1)
                ring[group : group + len(by_group), rows] = by_group

    def made(self) -> None:
        for series, tiles in self._due.items():
            self._drawn[series] = tiles.stop

    def forget(self) -> None:
        self._drawn = dict.fromkeys(self._drawn, 0)

    def _view(self, shares: Shares) -> ShareView:
        constants = shares.offsets + shares.curves[:, 0]
        terms = np.column_stack([np.diff(shares.curves), constants, shares.together, shares.spreads])
        widths = np.diff(shares.knots)
        return ShareView(
            terms=(_TO_AMPLITUDE * terms).astype(np.float32),
            ramps=np.column_stack([-1 / widths, -shares.knots[:-1] / widths]).astype(np.float32),
            steps=self._steps,
            before=self._before,
            weights=self._weights,
        )
