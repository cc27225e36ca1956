"""Scenarios with a waveform, and what plain NumPy makes of their cells."""

import numpy as np

from cluttercast import ClutterSource, load_scenario


def receiver(interval=200, cells=150, length=40, **keys):
    """A chirp over half the band, at a PRF of 1 kHz. `keys` are overrides."""
    waveform = {
        "sample_rate_hz": interval * 1e3,
        "length_s": length / interval / 1e3,
        "bandwidth_hz": interval * 500,
    }
    radar = {"range_cells": cells, "pulses_per_frame": 16}
    return load_scenario({"version": 2, "seed": 7, "radar": radar, "waveform": waveform}, keys)


def convolved(cells, pulse, interval):
    """The receiver's stream as rows, from (pulses, cells)."""
    stream = np.zeros(len(cells) * interval + cells.shape[1], complex)
    for number, row in enumerate(cells):
        stream[number * interval : number * interval + len(row)] += row
    return np.convolve(stream, pulse)[: len(cells) * interval].reshape(len(cells), interval)


def cells_of(scenario, pulses):
    return ClutterSource(load_scenario(scenario, {"waveform": None})).read(pulses)


def matched(rows, pulse):
    """The filter's output, with each echo's peak at the sample where the echo starts."""
    return np.correlate(rows.ravel(), pulse, "full")[len(pulse) - 1 :].reshape(rows.shape)
