"""The echoes of earlier pulses survive every way of moving a source."""

import copy
import sys
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cluttercast import ClutterSource, InputError, load_scenario
from support.receivers import receiver
from support.scenes import AR2, gamma

WINDOW = (0, 30)


def scene(long=False):
    """The window needs several spans of cells, or else the waveform lasts four intervals."""
    keys = {
        "texture": gamma(2, acf=AR2),
        "noise": {},
        "target": [{"cell": 25}],
        "speckle.doppler_per_intensity_hz": 9,
    }
    return receiver(32, 40, 120, **keys) if long else receiver(600, 1200, 13, **keys)


@cache
def whole(long=False):
    return ClutterSource(scene(long), cells=WINDOW).read(2500)


MOVES = st.tuples(
    st.sampled_from(["read", "sip", "skip", "draft", "restore", "copy", "change"]), st.integers(0, 300)
)


@settings(max_examples=20, deadline=None)
@given(moves=st.lists(MOVES, max_size=9), threads=st.integers(1, 3), long=st.booleans())
def test_any_way_through_gives_the_samples_of_one_long_read(moves, threads, long):
    source, pieces = ClutterSource(scene(long), threads, cells=WINDOW), []
    for move, count in [*moves, ("read", 6)]:
        start = source.position
        if move == "read":
            pieces.append((start, source.read(count)))
        elif move == "sip":  # long enough to be read ahead
            pieces += [(start + n, source.read(1)) for n in range(count)]
        elif move == "skip":
            source.skip(count * count // 60)
        elif move == "draft":
            draft, middle = source.draft(count), start + count // 2
            source.skip(count % 3)
            pieces.append((middle, source.finish(draft, range(middle, start + count))))
            pieces.append((start, source.finish(draft, range(start, middle))))
        elif move == "restore":
            saved = source.snapshot()
            source.read(count)
            source.restore(saved)
        elif move == "copy":
            source = copy.deepcopy(source)
        else:
            source.change({"clutter.power_db": count % 20, "target": [{"cell": count % 40}]})
    expected = ClutterSource(source.manifest(), cells=WINDOW).read(source.position)
    for start, rows in pieces:
        assert rows.tobytes() == expected[start : start + len(rows)].tobytes()


def test_a_change_after_a_draft_and_its_snapshot_reaches_the_tail():
    source = ClutterSource(scene(long=True), cells=WINDOW)
    source.draft(20)
    saved = source.snapshot()
    changed = load_scenario(
        scene(long=True), {"change": [{"first_pulse": 18, "set": {"clutter.power_db": 20}}]}
    )
    resumed = ClutterSource(changed, cells=WINDOW)
    resumed.restore(saved)
    assert np.array_equal(resumed.read(5), ClutterSource(changed, cells=WINDOW).read(25)[20:])


def test_changes_are_remembered_for_as_long_as_their_echoes_last():
    source, rows = ClutterSource(receiver(4, 900, 3)), []
    for pulse in range(300):
        source.change({"clutter.power_db": pulse % 7})
        rows.append(source.read(1))
    assert np.array_equal(np.concatenate(rows), ClutterSource(source.manifest()).read(300))


def interrupted(job, line):
    """Raise KeyboardInterrupt at that line of the package's own. False if the job ended first."""
    left = line

    def trace(frame, event, _):
        nonlocal left
        if "cluttercast" not in frame.f_globals.get("__name__", ""):
            return None
        left -= event == "line"
        if left < 0:
            raise KeyboardInterrupt
        return trace

    sys.settrace(trace)
    try:
        job()
    except KeyboardInterrupt:
        return True
    finally:
        sys.settrace(None)
    return False


@pytest.mark.parametrize("move", ["read", "skip", "sip"])
def test_ctrl_c_at_any_line_leaves_a_source_that_goes_on_truly(move):
    source = ClutterSource(scene(), cells=WINDOW)
    source.read(50)
    saved, line, was_cut = source.snapshot(), 0, True
    while was_cut:
        source.restore(saved)
        for _ in range(16 * (move == "sip")):  # The next read of one pulse reads ahead.
            source.read(1)
        job = {
            "read": lambda: source.read(70),
            "skip": lambda: source.skip(70),
            "sip": lambda: source.read(1),
        }[move]
        was_cut, line = interrupted(job, line), line + 11
        start = source.position
        assert np.array_equal(source.read(4), whole()[start : start + 4]), line
    assert line > 300


def test_a_snapshot_that_does_not_fit_alters_nothing():
    source, other = ClutterSource(scene(), cells=WINDOW), ClutterSource(scene(), cells=WINDOW)
    source.read(10)
    other.read(500)
    for saved in (
        other.snapshot() | {"span1.tail": np.zeros(3)},
        ClutterSource(scene(True), cells=WINDOW).snapshot(),
    ):
        with pytest.raises(InputError, match="does not fit"):
            source.restore(saved)
    assert np.array_equal(source.read(5), whole()[10:15])
