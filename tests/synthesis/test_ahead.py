"""Reading ahead shows in nothing but the speed."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cluttercast import ClutterSource
from cluttercast.synthesis.stages.product import ProductStage
from support.varied import SCENES, scene

EVENTS = ["change", "later change", "skip", "snapshot", "restore", "draft", "copy", "nothing"]


@pytest.mark.parametrize("name", SCENES)
@settings(max_examples=8)
@given(
    runs=st.lists(
        st.tuples(st.integers(0, 3), st.integers(0, 120), st.sampled_from(EVENTS)), min_size=2, max_size=4
    )
)
def test_runs_of_short_reads_agree_with_one_long_read_each(name, runs):
    short, long = (ClutterSource(scene(name)[0], cells=(3, 40)) for _ in range(2))
    first = short.snapshot()
    for size, reads, event in runs:
        made = b"".join(short.read(size).tobytes() for _ in range(reads))
        assert made == long.read(size * reads).tobytes()
        assert (short.position, short.clamped) == (long.position, long.clamped)
        if event == "snapshot":
            np.testing.assert_equal(short.snapshot(), long.snapshot())
        if event == "copy":
            short = pickle.loads(pickle.dumps(short))
        for source in (short, long):
            if event in ("change", "later change"):
                keys = {"speckle.doppler_hz": reads, "clutter.power_db": size}
                source.change(keys, first_pulse=source.position + 2 * (event != "change"))
            elif event == "restore":
                source.restore(first)
            elif event in ("skip", "draft"):
                getattr(source, event)(size)


@pytest.mark.parametrize("size", [1, 40])
def test_a_caller_owns_its_rows_and_keeps_little_else_alive(size):
    scenario, whole = scene("default")
    source = ClutterSource(scenario)
    for start in range(0, 2000, size):
        rows = source.read(size)
        assert np.array_equal(rows, whole[start : start + size])
        assert (rows if rows.base is None else rows.base).nbytes < 5 * rows.nbytes
        rows[:] = np.nan


@pytest.fixture
def moves(monkeypatch):
    """The length of each block that a product makes."""
    lengths, apply = [], ProductStage.apply

    def counted(self, block, pulses, live):
        lengths.append(len(pulses))
        apply(self, block, pulses, live)

    monkeypatch.setattr(ProductStage, "apply", counted)
    return lengths


def test_steady_reads_share_their_blocks(moves):
    source = ClutterSource(scene("default")[0])
    for _ in range(3000):
        source.read(1)
    assert len(moves) < 100


@pytest.mark.parametrize(("period", "most_wasted"), [(1, 0), (10, 0), (17, 1 / 8), (300, 1 / 8)])
def test_changes_throw_little_work_away(moves, period, most_wasted):
    source = ClutterSource(scene("default")[0])
    for pulse in range(3 * period):
        if pulse % period == 0:
            source.change({"clutter.power_db": pulse % 7})
        source.read(1)
    assert sum(moves) <= 3 * period * (1 + most_wasted)
