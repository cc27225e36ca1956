"""Any number of changes, in bounded memory, with the samples of a plan that lists them all."""

import json
import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cluttercast import ClutterSource, InputError, load_scenario
from cluttercast.model import history
from cluttercast.model.timeline import Timeline
from support.scenes import CHANGES

SCENE = {"seed": 3, "radar": {"range_cells": 4}, "texture": {"law": "constant"}}


def steered(source, count):
    """The pulses of `count` changes, with a pulse after each."""
    rows = []
    for number in range(count):
        target = {"cell": number % 4, "doppler_hz": number / 7}
        source.change({"target": [target], "speckle.doppler_hz": number % 90})
        rows.append(source.read(1))
    return np.concatenate(rows)


@given(st.lists(st.tuples(st.integers(0, 9), CHANGES), max_size=6), st.integers(0, 9))
def test_one_line_stands_for_all_the_changes_before_it(changes, pulse):
    plan = [{"first_pulse": at, "set": keys} for at, keys in sorted(changes, key=lambda change: change[0])]
    whole = Timeline(load_scenario({**SCENE, "change": plan}))
    later = [change for change in plan if change["first_pulse"] > pulse]
    short = Timeline(load_scenario({**SCENE, "change": [json.loads(whole.at(pulse).line), *later]}))
    assert [short.at(at) for at in range(pulse, 11)] == [whole.at(at) for at in range(pulse, 11)]


@settings(max_examples=40)
@given(st.lists(st.tuples(st.integers(0, 5), CHANGES, st.integers(0, 3)), min_size=4, max_size=14))
def test_changes_in_any_order_give_the_samples_and_truth_of_their_manifest(steps):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(history, "_RECENT", 1)
        source, rows = ClutterSource(SCENE), []
        start = source.snapshot()
        for ahead, keys, pulses in steps:
            source.change(keys, first_pulse=source.position + ahead)
            rows.append(source.read(pulses))
        whole, replay = np.concatenate(rows), ClutterSource(source.manifest())
        assert replay.scenario == source.scenario
        assert len(source.scenario.change) == len(steps)
        assert replay.read(len(whole)).tobytes() == whole.tobytes()
        source.change({"noise": None})
        source.restore(start)
        assert source.read(len(whole)).tobytes() == whole.tobytes()
        source.change({"noise": None})
        assert source.truth(0, len(whole)) == replay.truth(0, len(whole))


def test_past_the_limit_the_manifest_says_from_where_it_is_true(monkeypatch):
    monkeypatch.setattr(history, "MAX_CHANGES", 300)
    source = ClutterSource(SCENE)
    rows = steered(source, 700)
    manifest = source.manifest()
    start, stop = manifest["pulses"]
    assert (manifest["version"], stop) == (2, None)
    assert 500 < start < 650
    replay = ClutterSource(json.loads(json.dumps(manifest)))
    replay.skip(start)
    assert replay.read(700 - start).tobytes() == rows[start:].tobytes()
    assert pickle.loads(pickle.dumps(source)).read(5).tobytes() == replay.read(5).tobytes()
    with pytest.raises(InputError, match="are forgotten"):
        source.truth(0, 1)


def test_a_change_that_has_passed_takes_few_bytes():
    source = ClutterSource(SCENE)
    tracemalloc.start()
    steered(source, 256)
    before = tracemalloc.get_traced_memory()[0]
    steered(source, 1024)
    growth = tracemalloc.get_traced_memory()[0] - before
    tracemalloc.stop()
    assert growth < 100 * 1024


def test_changes_that_wait_are_limited(monkeypatch):
    monkeypatch.setattr(history, "_MOST_WAITING", 3)
    source = ClutterSource(SCENE)
    for pulse in (5, 6, 7):
        source.change({"noise": None}, first_pulse=pulse)
    with pytest.raises(InputError, match="at most 3 changes may wait"):
        source.change({"noise": None})
    assert len(source.scenario.change) == 3


@pytest.mark.parametrize("phases", [[], ["0" * 16] * 2, ["xyz"], [5]])
def test_phases_must_fit_their_change(phases):
    change = {"set": {"speckle": {"doppler_hz": 1}, "target": []}, "phases": phases}
    with pytest.raises(InputError, match="phases"):
        load_scenario({**SCENE, "change": [change]})
