"""The generator's targets for speed, threads, shards and growth, as ratios in one run."""

import multiprocessing
import statistics
import sys
import tracemalloc
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from cluttercast import ClutterSource, load_scenario
from cluttercast.bench.cases import CELLS, PULSES, clutter, reader
from cluttercast.bench.timing import rates
from cluttercast.bench.yardsticks import white_noise
from support.scenes import SWELL, gamma

SECONDS = 1.5


def ratio(first, second):
    a, b = rates([first, second], SECONDS)
    return a / b


def rate_in_step(barrier, results, pulses, rounds):
    job = clutter(pulses=pulses)
    for _ in range(rounds):
        barrier.wait()
        results.put(rates([job], SECONDS / 10)[0])


def thread_scaling(pulses, rounds=31):
    """The rates of two threads and of two processes, over that of one thread."""
    context = multiprocessing.get_context("spawn")
    barrier, results = context.Barrier(3), context.Queue()
    workers = [
        context.Process(target=rate_in_step, args=(barrier, results, pulses, rounds)) for _ in range(2)
    ]
    for worker in workers:
        worker.start()
    jobs, found = [clutter(pulses=pulses), clutter(pulses=pulses, threads=2)], []
    for _ in range(rounds):
        barrier.wait()
        processes = results.get() + results.get()
        one, two = rates(jobs, SECONDS / 10)
        found.append((two / one, processes / one))
    for worker in workers:
        worker.join()
    return [statistics.median(column) for column in zip(*found, strict=True)]


def peak_memory(cells):
    tracemalloc.start()
    job = clutter(cells=cells)
    for _ in range(20):
        job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def checks():
    """(what, figure, lowest, highest)."""
    noise, standard = white_noise(PULSES, CELLS), clutter()
    yield "full clutter / NumPy's white noise", ratio(standard, noise), 6, None
    yield "whole scene, ZMNL / NumPy's white noise", ratio(clutter("scene"), noise), 1.5, None
    by_ar = clutter("scene", texture={"law": "ptas", "acf": {"model": "exponential"}})
    yield "whole scene, AR / NumPy's white noise", ratio(by_ar, noise), 1.5, None
    for name, preset, texture in (
        ("default", "default", {}),
        ("k-sea", "k-sea", {}),
        ("swell", "default", gamma(1, acf=SWELL)),
        ("range correlation", "k-sea", {"range_acf": {"length_cells": 8}}),
        ("paper-1", "paper-1", {}),
        ("K at the PRF", "paper-1", gamma(1)),
    ):
        ar, zmnl = (clutter(preset, texture={**texture, "method": method}) for method in ("ar", "zmnl"))
        yield f"cost of ZMNL / AR, {name}", ratio(ar, zmnl), None, 1.5
    for pulses in (PULSES, 8 * PULSES):
        threads, processes = thread_scaling(pulses)
        what = f"two threads / one, {pulses} pulses a frame (two processes: {processes:.2f})"
        yield what, threads, min(1.6, 0.85 * processes), None
    wide = load_scenario("scene", {"seed": 1, "radar.range_cells": 16 * CELLS})
    shard = reader(ClutterSource(wide, cells=(30_001, 30_001 + CELLS)), PULSES)
    yield (
        "cost of a shard of a scene 16 times as wide / a scene its size",
        ratio(clutter("scene"), shard),
        None,
        1.2,
    )
    yield "time at ten times the cells", 10 * ratio(standard, clutter(cells=10 * CELLS)), None, 15
    yield "memory at ten times the cells", peak_memory(10 * CELLS) / peak_memory(CELLS), None, 11


def main():
    missed = False
    for what, figure, lowest, highest in checks():
        met = figure >= lowest if highest is None else figure <= highest
        target = f"at least {lowest:.3g}" if highest is None else f"at most {highest:.3g}"
        print(f"{'ok  ' if met else 'MISS'} {figure:6.2f}  {what}; target {target}", flush=True)
        missed |= not met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
