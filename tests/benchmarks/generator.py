"""The generator's targets for speed, threads, shards and growth, as ratios in one run."""

import io
import json
import multiprocessing
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import tracemalloc
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from cluttercast import ClutterSource, load_scenario
from cluttercast.bench.cases import CELLS, PULSES, WIDTH, clutter, reader
from cluttercast.bench.timing import rates
from cluttercast.bench.yardsticks import white_noise
from support.scenes import SWELL, gamma

SECONDS = 1.5
ROOT = Path(__file__).resolve().parents[2]
RELEASE = "668498b"
#: (what, preset, cells, pulses a read, the least speed-up over the release)
SPEED_UPS = [
    ("standard case", "default", CELLS, PULSES, 1.3),
    ("scene", "scene", CELLS, PULSES, 1.5),
    ("read(1) at 1,024 cells", "default", 1024, 1, 6),
    ("one cell, long reads", "default", 1, 1 << 16, 5),
    ("one cell, long reads, paper-1", "paper-1", 1, 1 << 16, 5),
    ("AR recursion at the PRF, paper-1", "paper-1", CELLS, PULSES, 2),
]
SEVEN_LINES = [
    {"doppler_hz": 50 * n - 150, "doppler_std_hz": 1000 * WIDTH, "spread_db": 3, "texture_db": n % 3}
    for n in range(7)
]

#: Runs under either version. It answers a case with a digest of its first samples, and an empty line with a
#: turn's reads in a second of processor time.
TIMER = """
import hashlib, json, os, sys, time
import cluttercast
assert cluttercast.__file__.startswith(os.environ["PYTHONPATH"])
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
for line in sys.stdin:
    if line.strip():
        preset, keys, pulses = json.loads(line)
        source = cluttercast.ClutterSource(cluttercast.load_scenario(preset, keys))
        print(hashlib.sha256(source.read(max(pulses, 1000))).hexdigest(), flush=True)
        continue
    source.read(pulses)
    start, reads, batch = time.process_time(), 0, 100 if pulses == 1 else 1
    while (elapsed := time.process_time() - start) < 0.03:
        for _ in range(batch):
            source.read(pulses)
        reads += batch
    print(reads / elapsed, flush=True)
"""


def timer(source):
    environment = {**os.environ, "PYTHONPATH": str(source), "OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", TIMER], env=environment, text=True, **pipes)


def ask(process, line=""):
    print(line, file=process.stdin, flush=True)
    return process.stdout.readline()


def speed_ups(rounds=61):
    """Today's code and the release take short turns on one core, so that other load strikes both alike."""
    archive = subprocess.run(
        ["git", "archive", RELEASE, "source"], cwd=ROOT, stdout=subprocess.PIPE, check=True
    )
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        with timer(Path(folder, "source")) as released, timer(ROOT / "source") as today:
            for what, preset, cells, pulses, least in SPEED_UPS:
                keys = {"seed": 1, "radar.range_cells": cells, "speckle.doppler_std_hz": 1000 * WIDTH}
                case = json.dumps([preset, keys, pulses])
                assert ask(today, case) == ask(released, case), f"{what}: the samples are not the release's"
                turns = [float(ask(today)) / float(ask(released)) for _ in range(rounds)]
                yield f"speed-up over the release, {what}", statistics.median(turns), least, None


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
    yield from speed_ups()
    noise, standard = white_noise(PULSES, CELLS), clutter()
    yield "full clutter / NumPy's white noise", ratio(standard, noise), 6, None
    yield "whole scene, ZMNL / NumPy's white noise", ratio(clutter("scene"), noise), 1.5, None
    by_ar = clutter("scene", texture={"law": "ptas", "acf": {"model": "exponential"}})
    yield "whole scene, AR / NumPy's white noise", ratio(by_ar, noise), 1.5, None
    lines = clutter(speckle={"doppler_std_hz": None, "component": SEVEN_LINES})
    yield "seven Doppler lines / one", ratio(lines, standard), 0.1, None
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
        yield what, threads, 1.6, None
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
