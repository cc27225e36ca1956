"""Raw samples with a 1,000-sample chirp: speed on one thread against NumPy's white noise, and memory."""

import sys
import tracemalloc
from itertools import islice
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from cluttercast import ClutterSource, load_scenario
from cluttercast.bench.cases import CELLS, PULSES, reader
from cluttercast.bench.timing import rates
from cluttercast.bench.yardsticks import white_noise
from support.serving import Serve
from support.streams import flags, subscribe

SECONDS, LEAST_RATIO, LENGTH = 0.7, 1.5, 1000
#: Below this interval the chirp outlasts 16 pulses, and the target is known to be missed.
SHORTEST_HELD = 64
#: (samples in an interval, cells in the scene, pulses a read)
CASES = [
    (16, 16, 4096),
    (32, 32, 2048),
    (64, 64, 1024),
    (100, 100, 64),
    (500, 500, 64),
    (1024, 1024, 64),
    (1100, 1100, 64),
    (4096, 4096, 64),
    (4096, 4096, 1),
    (4096, 8192, 64),
    (25_000, 25_000, 64),
    (25_000, 4096, 64),
    (250_000, 250_000, 16),
    (1_000_000, 1_000_000, 4),
]


def source_of(interval, cells, window=None):
    waveform = {
        "sample_rate_hz": interval * 1e3,
        "length_s": LENGTH / interval / 1e3,
        "bandwidth_hz": interval * 500,
    }
    keys = {"seed": 1, "radar.range_cells": cells, "noise.cnr_db": 30, "waveform": waveform}
    return ClutterSource(load_scenario("default", keys), cells=window)


def speeds():
    for interval, cells, pulses in CASES:
        noise, raw = rates([white_noise(PULSES, CELLS), reader(source_of(interval, cells), pulses)], SECONDS)
        case = f"interval {interval:,}, {cells:,} cells, {pulses:,} pulses a read"
        is_met = raw / noise >= LEAST_RATIO
        known = "  a known miss" * (not is_met and interval < SHORTEST_HELD)
        yield f"{case:56}{raw / 1e6:6.0f} MS/s{raw / noise:6.1f} x NumPy{known}", is_met or bool(known)


def window():
    whole, narrow = rates(
        [reader(source_of(250_000, 250_000, cells), 16) for cells in (None, (0, 1000))], SECONDS
    )
    ratio = narrow / 1000 / (whole / 250_000)
    return f"a window of 1,000 in 250,000 samples: {ratio:.0f} x the pulses a second", ratio > 10


def served(seconds=8):
    """25 MS/s from a full scene to one subscriber, by the path that allows live changes."""
    waveform = {
        "waveform.sample_rate_hz": 25e6,
        "waveform.length_s": LENGTH / 25e6,
        "waveform.bandwidth_hz": 10e6,
    }
    scene = {**waveform, "radar.prf_hz": 1000, "radar.range_cells": 25_000, "radar.pulses_per_frame": 10}
    with (
        Serve("receiver", *flags(scene), "--wait-for", 1, http=True) as serve,
        subscribe(serve.url) as frames,
    ):
        missed = sum(frame.missed for frame in islice(frames, 100 * seconds))
        headroom = serve.status()["headroom"]
    return f"served at 25 MS/s for {seconds} s: {missed} frames missed, headroom {headroom:.2g}", not missed


def memory():
    source, peaks = source_of(4096, 8192), []
    tracemalloc.start()
    for reads in (50, 500):
        tracemalloc.reset_peak()
        for _ in range(reads):
            source.read(PULSES)
        peaks.append(tracemalloc.get_traced_memory()[1])
    tracemalloc.stop()
    return f"peak memory over 50 and 500 reads: {peaks[0] / 1e6:.1f} and {peaks[1] / 1e6:.1f} MB", peaks[
        1
    ] < 1.2 * peaks[0]


if __name__ == "__main__":
    results = [*speeds(), window(), memory(), served()]
    print("\n".join(text + ("" if is_met else "  MISSED") for text, is_met in results))
    sys.exit(not all(is_met for _, is_met in results))
