"""A scenario and its seed fix every sample, however the samples are asked for."""

import gc
import os
import threading
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cluttercast import ClutterSource, InputError, load_scenario
from support.commands import cluttercast
from support.scenes import LINES, gamma, scenario_with
from support.varied import CELLS, PULSES, SCENES, TARGETS, scene


@pytest.mark.parametrize("name", SCENES)
@settings(max_examples=15)
@given(
    edges=st.sets(st.integers(0, CELLS), min_size=2, max_size=2),
    threads=st.integers(1, 3),
    moves=st.lists(st.tuples(st.sampled_from(["read", "skip", "restart"]), st.integers(0, 330)), max_size=8),
)
def test_reads_skips_restarts_threads_and_shards_agree(name, edges, threads, moves):
    scenario, whole = scene(name)
    cells = range(*sorted(edges))
    source = ClutterSource(scenario, threads, cells=cells)
    for move, count in [*moves, ("read", 100)]:
        start = source.position
        if move == "restart":
            state = source.snapshot()
            source = ClutterSource(source.manifest(), 4 - threads, cells=cells)
            source.restore(state)
        if move == "skip":
            source.skip(count)
        else:
            wanted = whole[start : start + count, ..., cells.start : cells.stop]
            assert source.read(count).tobytes() == wanted.tobytes()
        assert source.position == start + count


@pytest.mark.parametrize("name", ["whole scene", "lines"])
def test_a_wide_scene_agrees_with_its_shards_across_strips(name):
    scenario = scenario_with(9000, **SCENES[name])
    whole = ClutterSource(scenario).read(1500)
    assert np.array_equal(ClutterSource(scenario, 2, cells=(2001, 7003)).read(1500), whole[:, 2001:7003])


@pytest.mark.parametrize("width_hz", [0, 0.5, 3, 20, 30, 150, 5000])
@pytest.mark.parametrize("component", ["iq", "speckle"])
def test_long_reads_of_a_few_cells_agree_with_the_whole_scene(width_hz, component):
    """Those have time in the lanes. The pulse number outgrows 32 bits on the way."""
    speckle = {"doppler_std_hz": width_hz, "correlation": 0.5}
    keys = {"texture": {"law": "constant"}, "channel": [{}, {"power_db": -3}], "noise": {}, "target": TARGETS}
    scenario = scenario_with(CELLS, speckle=speckle, **keys)

    def made(cells, counts):
        source = ClutterSource(scenario, 2, cells=cells, component=component)
        source.skip(2**32 - 20_000)
        return np.concatenate([source.read(count) for count in counts])

    whole = made((0, 32), [50_000])
    for start, stop in [(0, 1), (5, 6), (14, 19)]:
        assert made((start, stop), [7, 41_000, 3, 8990]).tobytes() == whole[..., start:stop].tobytes()


@pytest.mark.parametrize("preset", ["default", "paper-1", "k-sea"])
def test_a_long_read_of_one_cell_agrees_with_its_draft(preset):
    scenario = load_scenario(preset, {"seed": 1, "radar.range_cells": 1})
    source = ClutterSource(scenario)
    draft = source.draft(70_001)
    assert ClutterSource(scenario).read(70_001).tobytes() == source.finish(draft, draft.pulses).tobytes()


def test_another_process_with_other_blas_threads_gives_the_same_samples(tmp_path):
    wanted = ClutterSource(load_scenario("scene", {"seed": 5})).read(50)
    for threads in ("1", "2"):
        file, environment = tmp_path / f"{threads}.npy", {**os.environ, "OPENBLAS_NUM_THREADS": threads}
        done = cluttercast("render", "scene", "--set", "seed=5", "--pulses", 50, "-o", file, env=environment)
        assert done.returncode == 0, done.stderr
        assert np.array_equal(np.load(file), wanted)


@pytest.mark.parametrize("speckle", [{}, {"component": LINES}], ids=["one line", "lines"])
def test_a_drawn_seed_is_new_and_its_manifest_replays_live_changes(speckle):
    source = ClutterSource({"radar": {"range_cells": 20}, "speckle": speckle})
    assert source.scenario.seed != ClutterSource({"radar": {"range_cells": 20}}).scenario.seed
    parts = []
    for change in (
        {"noise.cnr_db": 3},
        {"target": [{"cell": 4}], "clutter.power_db": 6},
        {"noise": None, "speckle": {"doppler_hz": 7}},
    ):
        parts.append(source.read(37))
        assert source.change(change) == 37 * len(parts)
    parts.append(source.read(37))
    assert np.array_equal(ClutterSource(source.manifest()).read(148), np.concatenate(parts))


@pytest.mark.parametrize("name", ["default", "lines"])
def test_a_source_goes_back_to_its_own_snapshot(name):
    scenario, whole = scene(name)
    source = ClutterSource(scenario)
    source.read(70)
    state = source.snapshot()
    source.read(PULSES)
    source.restore(state)
    assert np.array_equal(source.read(500), whole[70:570])


def test_a_snapshot_continues_with_its_own_fit():
    old = ClutterSource(scenario_with(texture=gamma(2, method="zmnl", rate_hz=50)))
    old.read(777)
    new = ClutterSource(scenario_with(texture=gamma(2, method="ar")))
    new.restore(old.snapshot())
    assert np.array_equal(new.read(2000), old.read(2000))


@pytest.mark.parametrize(
    "damage",
    [
        {"identity": np.arange(5)},
        {"position": np.array(10**6)},
        {"texture0.state": np.zeros((1, 1, 16))},
        {"texture0.recipe.offset": np.zeros(0)},
        {"texture0.recipe.output_table": np.ones(5)},
        {"texture0.recipe.rates": np.full((1, 2), np.nan)},
        {"texture0.recipe.pulses": np.array(0)},
        {"phases": None},
    ],
    ids=lambda damage: next(iter(damage)),
)
def test_a_snapshot_that_does_not_fit_is_refused_and_alters_nothing(damage):
    scenario, whole = scene("default")
    source = ClutterSource(scenario)
    state = {name: value for name, value in {**source.snapshot(), **damage}.items() if value is not None}
    source.read(10)
    with pytest.raises(InputError, match="does not fit"):
        source.restore(state)
    assert np.array_equal(source.read(500), whole[10:510])


def test_worker_threads_end_with_their_source():
    before = set(threading.enumerate())
    source = ClutterSource(scene("default")[0], threads=3)
    source.read(10)
    workers = set(threading.enumerate()) - before
    assert len(workers) == 2
    del source
    deadline = time.monotonic() + 30
    while any(worker.is_alive() for worker in workers) and time.monotonic() < deadline:
        gc.collect()
    assert not any(worker.is_alive() for worker in workers)
