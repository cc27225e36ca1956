"""Gathers a stretch of pulses into few enough rows and columns for a picture."""

import math
from typing import Any, NamedTuple

import numpy as np

from cluttercast.errors import InputError
from cluttercast.measure.compression import Compressor
from cluttercast.measure.power import intensity
from cluttercast.model.geometry import Geometry
from cluttercast.synthesis import ClutterSource

_MOST_ROWS, _MOST_COLUMNS, _MOST_SAMPLES, _READ_SAMPLES = 2048, 512, 2 * 10**10, 1 << 20
#: A ship's radar averages the pulses of part of a beamwidth, which calms the speckle.
_ROWS_A_BEAM = 2
_STARING_ROWS, _STARING_S = 600, 60.0


class Exposure(NamedTuple):
    geometry: Geometry
    #: Mean power, as (row, column), and the pulse and the cell at which each starts and the last ends.
    power: np.ndarray
    pulse_edges: np.ndarray
    cell_edges: np.ndarray
    truth: list[dict[str, Any]]


def expose(source: ClutterSource, *, seconds: float | None = None, channel: int = 0) -> Exposure:
    """From the source's next pulse on: one turn of its antenna, or so many seconds if that stares."""
    scenario, first = source.scenario, source.position
    geometry, compress = Geometry.of(scenario), Compressor(scenario, len(source.cells))
    source.model.check_channel(channel)
    pulses, rows = math.ceil((seconds or _STARING_S) * geometry.prf_hz), _STARING_ROWS
    if geometry.turn_deg_s:
        if seconds:
            raise InputError("the picture of a turning antenna is one turn, so it takes no --seconds")
        pulses = math.ceil(360 / geometry.step_deg)
        rows = min(math.ceil(_ROWS_A_BEAM * 360 / geometry.beamwidth_deg), _MOST_ROWS)
    if (samples := pulses * len(source.cells) * source.channels) > _MOST_SAMPLES:
        cure = "raise antenna.rpm" if geometry.turn_deg_s else "lower --seconds"
        raise InputError(
            f"the picture would take {samples:.3g} samples; the limit is {_MOST_SAMPLES:.3g}; {cure}"
        )
    # With a waveform, the samples beyond the scene's cells hold only noise.
    cells = min(len(source.cells), max(scenario.radar.range_cells - source.cells.start, 1))
    pulse_edges, cell_edges = _edges(pulses, rows), _edges(cells, _MOST_COLUMNS)

    def read(count: int) -> np.ndarray:
        return source.read(count).reshape(count, source.channels, len(source.cells))[:, channel]

    sums, truth, held = np.zeros((len(pulse_edges) - 1, len(cell_edges) - 1)), [], read(compress.lag)
    block = max(_READ_SAMPLES // len(source.cells), 1)
    for start in range(0, pulses, block):
        count = min(block, pulses - start)
        iq = np.concatenate([held, read(count)])
        power, held = intensity(compress(iq)[:, :cells].astype(np.complex128)), iq[count:]
        places = np.searchsorted(pulse_edges, np.arange(start, start + count), side="right") - 1
        own, starts = np.unique(places, return_index=True)
        sums[own] += np.add.reduceat(np.add.reduceat(power, starts), cell_edges[:-1], axis=1)
        truth += source.truth(first + start, count)
    counts = np.outer(np.diff(pulse_edges), np.diff(cell_edges))
    return Exposure(geometry, sums / counts, first + pulse_edges, source.cells.start + cell_edges, truth)


def _edges(count: int, most: int) -> np.ndarray:
    return np.linspace(0, count, min(count, most) + 1).round().astype(int)
