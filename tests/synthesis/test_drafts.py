"""A draft and its finish give what a read gives."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cluttercast import ClutterSource
from support.varied import CELLS, SCENES, scene


@pytest.mark.parametrize("name", SCENES)
@settings(max_examples=10)
@given(
    edges=st.sets(st.integers(0, CELLS), min_size=2, max_size=2),
    threads=st.integers(1, 3),
    counts=st.lists(st.integers(0, 700), min_size=1, max_size=4),
    cuts=st.lists(st.floats(0, 1), max_size=3),
)
def test_any_split_of_any_draft_equals_a_read(name, edges, threads, counts, cuts):
    scenario, whole = scene(name)
    cells = range(*sorted(edges))
    source = ClutterSource(scenario, threads, cells=cells)
    drafts = [source.draft(count) for count in counts]
    assert source.position == sum(counts)
    for draft in reversed(drafts):
        marks = [draft.pulses.start + round(cut * len(draft.pulses)) for cut in sorted([0, *cuts, 1])]
        for start, stop in itertools.pairwise(marks):
            made, wanted = (
                source.finish(draft, range(start, stop)),
                whole[start:stop, ..., cells.start : cells.stop],
            )
            assert (made.shape, made.tobytes()) == (wanted.shape, wanted.tobytes())
    assert np.array_equal(source.read(50), whole[sum(counts) :][:50, ..., cells.start : cells.stop])


@pytest.mark.parametrize("name", ["whole scene", "two channels", "lines"])
def test_a_change_made_after_the_draft_is_in_its_finish(name):
    drafter, reader = (ClutterSource(scene(name)[0]) for _ in range(2))
    draft = drafter.draft(200)
    keys = {"clutter.power_db": -7, "speckle.doppler_hz": 123, "noise.cnr_db": 4, "target": [{"cell": 8}]}
    reader.change(keys, first_pulse=77)
    drafter.history.add(reader.history.timeline.changes[0])
    assert drafter.finish(draft, draft.pulses).tobytes() == reader.read(200).tobytes()


def test_one_thread_finishes_while_another_drafts():
    scenario, whole = scene("whole scene")
    source = ClutterSource(scenario, threads=2)
    with ThreadPoolExecutor(1) as drafting:
        drafts = drafting.map(source.draft, [30] * 100)
        made = [source.finish(draft, range(at, at + 1)) for draft in drafts for at in draft.pulses]
    assert np.concatenate(made).tobytes() == whole.tobytes()
