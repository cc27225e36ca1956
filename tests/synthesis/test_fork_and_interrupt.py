"""A source gives its own samples after a fork or an interrupt, wherever that falls."""

import gc
import itertools
import multiprocessing
import pickle
import sys
import threading
from functools import cache

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numba.core import event

from cluttercast import ClutterSource
from cluttercast.model import fitting
from cluttercast.synthesis.stages import product
from support.scenes import AR2, LINES, gamma, scenario_with

# Python warns of any fork in a process with threads.
pytestmark = pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
needs_fork = pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")


@cache
def scene(coupling=0, lines=False, scanning=False):
    """The recursion runs at the PRF, so a few thousand pulses go right round its ring."""
    speckle = {"doppler_per_intensity_hz": coupling, "component": LINES[1:] if lines else None}
    tables = {"speckle": speckle, "noise": {}, "antenna": scanning and {}, "swell": scanning and {}}
    scenario = scenario_with(32 if lines else 256, texture=gamma(2, acf=AR2), **tables)
    return scenario, ClutterSource(scenario).read(3000)


def assert_goes_on(source, whole):
    start = source.position
    assert np.array_equal(source.read(500), whole[start : start + 500])


def in_child(job):
    child = multiprocessing.get_context("fork").Process(target=job)
    child.start()
    child.join(60)
    status = child.exitcode
    child.kill()
    assert status == 0, "the child hangs" if status is None else "the child failed"


@needs_fork
def test_a_threaded_source_goes_on_in_a_child_a_grandchild_and_the_parent():
    scenario, whole = scene()
    source = ClutterSource(scenario, threads=3)
    source.read(70)

    def child():
        assert_goes_on(source, whole)
        assert threading.active_count() == 3
        in_child(lambda: assert_goes_on(source, whole))

    in_child(child)
    assert_goes_on(source, whole)


@needs_fork
def test_a_child_may_close_or_drop_its_sources():
    scenario, whole = scene()
    sources = [ClutterSource(scenario, threads=2) for _ in range(2)]

    def child():
        sources.pop()
        gc.collect()
        sources[0].close()
        assert_goes_on(sources[0], whole)
        assert threading.active_count() == 1

    in_child(child)
    for source in sources:
        assert_goes_on(source, whole)


class Pause:
    """Holds the first thread that calls it, so that a fork falls there."""

    def __init__(self, seconds=60):
        self.reached, self.over, self._seconds = threading.Event(), threading.Event(), seconds

    def __call__(self):
        if not self.reached.is_set():
            self.reached.set()
            self.over.wait(self._seconds)

    def before(self, function):
        def paused(*arguments, **options):
            self()
            return function(*arguments, **options)

        return paused

    def fork(self, *, busy, child):
        thread = threading.Thread(target=busy)
        thread.start()
        try:
            assert self.reached.wait(60)
            in_child(child)
        finally:
            self.over.set()
            thread.join()


@needs_fork
def test_a_fork_while_another_thread_reads(monkeypatch):
    scenario, whole = scene(coupling=20)
    source, pause = ClutterSource(scenario, threads=2), Pause()
    monkeypatch.setattr(product, "multiply", pause.before(product.multiply))
    pause.fork(busy=lambda: source.read(200), child=lambda: assert_goes_on(source, whole))
    assert source.position == 200
    assert_goes_on(source, whole)


@needs_fork
def test_a_fork_while_another_thread_compiles():
    pause = Pause(seconds=0.3)  # The fork waits for it.

    class Listener(event.Listener):
        def on_start(self, _):
            pause()

        def on_end(self, _):
            pass

    def compile_one():
        assert numba.njit(lambda: 7)() == 7

    with event.install_listener("numba:compile", Listener()):
        pause.fork(busy=compile_one, child=compile_one)


@needs_fork
def test_a_fork_while_another_thread_fits(monkeypatch):
    pause = Pause(seconds=0.3)  # The fork waits for it.
    monkeypatch.setattr(fitting, "fit_texture", pause.before(fitting.fit_texture))
    pause.fork(
        busy=lambda: fitting.fit_model(scenario_with(texture=gamma(2.03125, method="zmnl"))),
        child=lambda: fitting.fit_model(scenario_with(texture=gamma(2.0625, method="zmnl"))),
    )


def interrupted(call, line):
    """Run `call`, and raise Ctrl-C's exception at that line of the source's code. Tell if it got there."""
    lines = itertools.count()

    def trace(frame, what, _):
        if what == "line" and next(lines) == line:
            raise KeyboardInterrupt
        return trace if frame.f_globals["__name__"].startswith("cluttercast.synthesis") else None

    previous = sys.gettrace()
    sys.settrace(trace)
    try:
        call()
    except KeyboardInterrupt:
        return True
    finally:
        sys.settrace(previous)
    return False


@pytest.mark.parametrize(
    ("move", "pulses", "keys"),
    [
        ("read", 200, {}),
        ("read", 200, {"coupling": 20}),
        ("read", 2000, {"lines": True}),
        ("read", 200, {"scanning": True}),
        ("skip", 1500, {}),
        ("skip", 90, {"coupling": 20}),
    ],
)
def test_an_interrupt_at_any_line_leaves_the_source_true_to_its_position(move, pulses, keys):
    scenario, whole = scene(**keys)
    source = ClutterSource(scenario, threads=2)
    source.read(70)
    state = source.snapshot()
    for line in itertools.count():
        if not interrupted(lambda: getattr(source, move)(pulses), line):
            break
        assert_goes_on(source, whole)
        source.restore(state)
    assert line > 50


@pytest.mark.parametrize("then", ["read", "snapshot"])
@pytest.mark.parametrize("reads", [16, 17, 33, 34])
def test_an_interrupt_in_reading_ahead_or_in_taking_that_back(reads, then):
    scenario, whole = scene(coupling=20)
    source = ClutterSource(scenario)
    state = source.snapshot()

    def moves():
        source.read(1)
        source.read(1)
        source.skip(1)

    for line in itertools.count():
        source.restore(state)
        for _ in range(reads):
            source.read(1)
        if not interrupted(moves, line):
            break
        if then == "snapshot":
            source.restore(source.snapshot())
        start = source.position
        assert reads <= start <= reads + 3
        assert np.array_equal(source.read(1), whole[start : start + 1])
        assert_goes_on(source, whole)
    assert line > 50


@settings(max_examples=30)
@given(lines=st.lists(st.integers(0, 200), min_size=2, max_size=4), then=st.sampled_from(["close", "save"]))
def test_interrupts_in_a_row_spoil_neither_a_snapshot_nor_a_closed_source(lines, then):
    scenario, whole = scene(coupling=20)
    source = ClutterSource(scenario, threads=3)
    for line in lines:
        interrupted(lambda: source.read(600), line)
    if then == "close":
        source.close()
    else:
        state, source = source.snapshot(), ClutterSource(scenario)
        source.restore(state)
    assert_goes_on(source, whole)


def test_a_source_that_is_sent_to_another_process_goes_on_from_its_pulse():
    source = ClutterSource(
        {"radar": {"range_cells": 40}, "target": [{"cell": 9}]}, threads=2, cells=range(5, 30)
    )
    source.read(100)
    source.change({"speckle.doppler_hz": 70}, first_pulse=120)
    sent = pickle.loads(pickle.dumps(source))
    np.testing.assert_array_equal(sent.read(64), source.read(64))
