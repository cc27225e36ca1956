"""The cases that `bench` measures."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from cluttercast.bench import yardsticks
from cluttercast.bench.timing import Job, rates
from cluttercast.scenario import Scenario, load_scenario
from cluttercast.scenario.fields import MAX_CELLS
from cluttercast.synthesis import ClutterSource

#: The standard case, from which each row changes one thing.
CELLS, PULSES, WIDTH = 4096, 64, 0.03

#: Capacity is measured with frames of at most this many samples.
_LARGEST_FRAME = 1 << 23


@dataclass(frozen=True)
class Row:
    group: str
    case: str
    samples_per_s: float
    #: Over the rate of NumPy's white noise, measured in turns with this row.
    times_numpy: float


@dataclass(frozen=True)
class Capacity:
    samples_per_s: float
    measured_at_cells: int
    #: The cells that could be made in real time, with nothing left for sending them.
    real_time_cells: int


def reader(source: ClutterSource, pulses: int) -> Job:
    return lambda: source.read(pulses).size


def clutter(
    preset: str = "default", cells: int = CELLS, pulses: int = PULSES, threads: int = 1, **keys: Any
) -> Job:
    """Reads of the standard case; `keys` are tables to override."""
    standard = {"seed": 1, "radar.range_cells": cells, "speckle.doppler_std_hz": 1000 * WIDTH}
    scenario = load_scenario(load_scenario(preset, standard), keys)
    # The cases are fixed, so the misses of their fits are no news.
    return reader(ClutterSource(scenario, threads, quiet=True), pulses)


def _groups() -> Iterator[tuple[str, dict[str, Job]]]:
    yield (
        "standard",
        {
            "full clutter": clutter(),
            "the whole scene": clutter("scene"),
            "the paper's steps, plainly": yardsticks.paper_steps(PULSES, CELLS // 8, WIDTH),
            "memory copy": yardsticks.memory_copy(PULSES, CELLS),
        },
    )
    sizes = (1, 16, 256, 4096, 65536)
    yield "cells", {f"{n:,}": clutter(cells=n, pulses=max(PULSES, 16384 // n)) for n in sizes}
    yield "pulses per frame", {f"{n:,}": clutter(pulses=n) for n in (1, 8, 64, 512)}
    widths = (0, 0.003, 0.03, 0.1, 1)
    yield "Doppler width / PRF", {f"{w:g}": clutter(speckle={"doppler_std_hz": 1000 * w}) for w in widths}
    methods = {method: clutter(texture={"method": method}) for method in ("ar", "zmnl", "johnson")}
    yield "method", {**methods, "ar at the PRF (paper-1)": clutter("paper-1")}
    counts = sorted({1, 2, min(os.cpu_count() or 1, 64)})
    yield "threads, 512 pulses per frame", {str(n): clutter(pulses=512, threads=n) for n in counts}


def survey(seconds: float) -> Iterator[Row]:
    """Measure each case for about `seconds`."""
    for group, jobs in _groups():
        yardstick, *measured = rates([yardsticks.white_noise(PULSES, CELLS), *jobs.values()], seconds)
        found = dict(zip(jobs, measured, strict=True))
        if group == "standard":
            found["NumPy's white noise"] = yardstick
            if rate := yardsticks.gnu_radio_rate(seconds):
                found["GNU Radio's noise source"] = rate
        yield from (Row(group, case, rate, rate / yardstick) for case, rate in found.items())


def capacity(scenario: Scenario, threads: int, seconds: float) -> Capacity:
    """Wide scenes outgrow the caches, so the rate is measured again nearer the size that it suggests."""
    radar = scenario.radar

    def measured(cells: int) -> Capacity:
        with ClutterSource(
            load_scenario(scenario, {"radar.range_cells": cells, "seed": 1}), threads
        ) as source:
            (rate,) = rates([reader(source, radar.pulses_per_frame)], 2 * seconds)
        return Capacity(rate, len(source.cells), int(rate / radar.prf_hz / scenario.channels))

    first = measured(radar.range_cells)
    if scenario.waveform:  # The sample rate sets the size of a frame.
        return first
    wider = min(
        first.real_time_cells, _LARGEST_FRAME // (radar.pulses_per_frame * scenario.channels), MAX_CELLS
    )
    return measured(wider) if wider > radar.range_cells else first
