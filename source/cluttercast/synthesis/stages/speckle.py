"""The speckle's Doppler lines: each is white noise through a filter, turned by its own Doppler phase."""

import math

import numpy as np

from cluttercast.model import ClutterModel
from cluttercast.model.beam import Beam, Warp
from cluttercast.model.geometry import heading
from cluttercast.model.oscillator import Oscillator
from cluttercast.model.speckle import SpeckleFilter, channel_mixing
from cluttercast.synthesis.cells import HeldCells
from cluttercast.synthesis.kernels.compiling import aligned
from cluttercast.synthesis.kernels.lines import (
    DRAWN,
    RING_START,
    TAPS,
    WEIGHTS_START,
    SpeckleView,
    fill_turns,
    place_in_noise,
)
from cluttercast.synthesis.kernels.pulses import MOST_PULSES
from cluttercast.synthesis.kernels.rows import PAIR
from cluttercast.synthesis.kernels.sweeping import Swing, swing_turns
from cluttercast.synthesis.streams import Stream, stream_key

#: A filter with a hop up to this has all its weights worked out once; a slower one, for each call.
_TABLED_HOP = 1 << 15
#: A changing width is worked out for at least so many pulses, which share the cost of the calls.
_WARPED_PULSES = 2048


class _Warped:
    """The noise samples and the weights of a line whose width changes."""

    def __init__(self, warp: Warp) -> None:
        self._warp, self._known = warp, (range(0), np.zeros(0, np.int64), np.zeros((0, 0), np.float32))

    def at(self, pulses: range) -> tuple[np.ndarray, np.ndarray]:
        known, samples, weights = self._known
        if not known.start <= pulses.start <= pulses.stop <= known.stop:
            known = range(pulses.start, max(pulses.stop, pulses.start + _WARPED_PULSES))
            samples, offsets = self._warp.places(known)
            weights = _weights(Warp.FILTER, offsets).reshape(len(known), -1)
            self._known = known, samples, weights
        rows = slice(pulses.start - known.start, pulses.stop - known.start)
        return samples[rows], weights[rows].ravel()


class SpeckleStage:
    """The noise follows from the pulse number, so its rings are only a cache, and are not saved."""

    def __init__(self, model: ClutterModel, seed: int, cells: HeldCells, *, unit_power: bool) -> None:
        """`unit_power` leaves out the wind's gain, which otherwise comes with the Doppler shift."""
        beam = model.beam
        self._swing = _swing(beam, unit_power)
        self._warps = [_Warped(warp) if (warp := beam.warp(line)) else None for line in model.lines]
        self._designs = designs = [
            Warp.FILTER if warp else design
            for warp, design in zip(self._warps, model.line_filters, strict=True)
        ]
        #: The pulses for each noise sample of the first line.
        self.hop = designs[0].hop
        prf_hz, lines = model.scenario.radar.prf_hz, range(len(designs))
        self._offsets = [Oscillator().retuned(line.offset_hz, prf_hz, pulse=0) for line in model.lines]
        tables = [
            _weights(own, np.arange(own.hop if own.hop <= _TABLED_HOP else MOST_PULSES)) for own in designs
        ]
        self._weights = np.concatenate(tables)
        slots = np.cumsum([0] + [(len(cells.groups) + 1) * own.taps for own in designs])
        self._layout = layout = np.zeros((len(lines), 4), np.int64)
        layout[:, TAPS], layout[:, RING_START] = [own.taps for own in designs], slots[:-1]
        layout[1:, WEIGHTS_START] = np.cumsum([len(table) for table in tables])[:-1]
        places = np.zeros((len(lines), MOST_PULSES, 2), np.int64)
        turns = np.zeros((len(lines) + 1, MOST_PULSES, 2), np.float32)
        self._places, self._turns = list(places), list(turns)
        #: For each channel, what a kernel needs to make the speckle.
        self.views = [
            SpeckleView(
                ring=aligned((slots[-1], PAIR), np.float32),
                weights=self._weights,
                layout=layout,
                places=places,
                turns=turns,
                keys=np.array(
                    [[_key(seed, source, line) for source in range(channel + 1)] for line in lines]
                ),
                mixing=row[: channel + 1].astype(np.complex64),
            )
            for channel, row in enumerate(channel_mixing(model.speckle_correlation))
        ]

    def fill_shift(self, turns: np.ndarray, pulses: range, doppler: Oscillator) -> None:
        """What turns the sum of the lines. A lone line is turned only once, so this includes its centre."""
        _fill(turns, pulses, doppler + self._offsets[0] if len(self._offsets) == 1 else doppler)
        if self._swing:
            swing_turns(turns, pulses.start, len(pulses), self._swing)

    def turn_at(self, pulses: range, doppler: Oscillator) -> None:
        """Set only the Doppler phases of `views` to these pulses."""
        self.fill_shift(self._turns[-1], pulses, doppler)
        if len(self._offsets) > 1:
            for turns, offset in zip(self._turns, self._offsets, strict=False):
                _fill(turns, pulses, offset)

    def aim_at(self, pulses: range, doppler: Oscillator) -> None:
        """Set `views` to these pulses."""
        self.turn_at(pulses, doppler)
        count = len(pulses)
        for line, design in enumerate(self._designs):
            places = self._places[line]
            if warp := self._warps[line]:
                places[:count, 0], weights = warp.at(pulses)
            else:
                place_in_noise(places, pulses.start, count, design.hop)
                if design.hop <= _TABLED_HOP:
                    continue
                weights = _weights(design, places[:count, 1])
            start = self._layout[line, WEIGHTS_START]
            self._weights[start : start + len(weights)], places[:count, 1] = weights, np.arange(count)

    def made(self, pulses: range) -> None:
        """Note that a kernel has been through these pulses, and so has drawn their noise."""
        if pulses:
            for line, design in enumerate(self._designs):
                self._layout[line, DRAWN] = self._places[line][len(pulses) - 1, 0] + design.taps

    def forget(self) -> None:
        self._layout[:, DRAWN] = 0


def _fill(turns: np.ndarray, pulses: range, turning: Oscillator) -> None:
    fill_turns(turns, len(pulses), np.uint64(turning.phase(pulses.start)), np.uint64(turning.increment))


def _swing(beam: Beam, unit_power: bool) -> Swing | None:
    geometry, wind_db = beam.geometry, 0j if unit_power else beam.wind_db
    if not (geometry.turn_deg_s and (beam.doppler_hz or wind_db)):
        return None
    first_look = heading(1, geometry.azimuth_deg(0))
    return Swing(
        increment=np.uint64(geometry.beam.increment),
        turns=beam.doppler_hz / first_look / math.radians(geometry.turn_deg_s),
        nepers=wind_db / first_look * math.log(10) / 20,
    )


def _weights(design: SpeckleFilter, offsets: np.ndarray) -> np.ndarray:
    return np.tile(design.weights(offsets).astype(np.float32), 2).ravel()


def _key(seed: int, channel: int, line: int) -> np.uint64:
    """The first line has the noise that a lone line has."""
    indexes = (channel, line) if line else (channel,)
    return stream_key(seed, Stream.SPECKLE, *indexes)
