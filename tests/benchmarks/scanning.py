"""The speed and memory of a scanning scene, as ratios in one run."""

import sys
import tracemalloc

from cluttercast import ClutterSource, load_scenario
from cluttercast.bench.cases import CELLS, PULSES, reader
from cluttercast.bench.timing import rates

SECONDS = 1.0
SCANNING = {
    "version": 2,
    "seed": 1,
    "radar": {"range_cells": CELLS, "prf_hz": 2000, "cell_m": 7.5, "first_range_m": 150},
    "texture": {"law": "gamma", "shape": 1.5, "range_acf": {"length_cells": 3}},
    "antenna": {"rpm": 24, "beamwidth_deg": 1.2},
    "swell": {},
    "noise": {},
}
#: (what, changed keys, the least rate over that of the preset `scene`)
CASES = [
    ("PRF 2000", {}, 0.5),
    ("PRF 2000, under way in a wind", {"platform.speed_m_s": 8, "wind.upwind_db": 6}, 0.5),
    ("PRF 1000", {"radar.prf_hz": 1000}, 0.5),
    ("PRF 1000 and 15 m cells", {"radar.prf_hz": 1000, "radar.cell_m": 15}, 0.5),
    ("no swell", {"swell": False}, 0.5),
    ("staring", {"antenna.rpm": 0}, 0.5),
    ("3.75 m cells, so that more of them resolve the swell", {"radar.cell_m": 3.75}, 0.5),
    ("a local part that lasts 8 s", {"texture.acf.decorrelation_s": 8}, None),
]


def job(base, keys):
    return reader(ClutterSource(load_scenario(base, keys)), PULSES)


def growth(turns=4):
    """The peak of memory over some more turns, over that of the first."""
    tracemalloc.start()
    read, peaks = job(SCANNING, {}), []
    for count in (1, turns):
        tracemalloc.reset_peak()
        for _ in range(count * 5000 // PULSES):
            read()
        peaks.append(tracemalloc.get_traced_memory()[1])
    tracemalloc.stop()
    return peaks[1] / peaks[0]


def main():
    scene, missed = job("scene", {"seed": 1, "radar.range_cells": CELLS}), False
    marine = ("the preset marine", "marine", {"seed": 1, "radar.range_cells": CELLS}, 0.5)
    for what, base, keys, least in [marine, *((what, SCANNING, keys, least) for what, keys, least in CASES)]:
        own, plain = rates([job(base, keys), scene], SECONDS)
        met = own / plain >= (least or 0)
        target = f"; target at least {least}" if least else ""
        print(f"{'ok  ' if met else 'MISS'} {own / plain:6.2f}  scanning / scene, {what}{target}", flush=True)
        missed |= not met
    flat = (grown := growth()) <= 1.02
    print(
        f"{'ok  ' if flat else 'MISS'} {grown:6.2f}  memory in later turns / the first; target at most 1.02"
    )
    return int(missed or not flat)


if __name__ == "__main__":
    sys.exit(main())
