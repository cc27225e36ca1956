"""Raw samples are the scene's cells convolved with the waveform, and then noise."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from cluttercast import ClutterSource, InputError, load_scenario
from support.receivers import cells_of, convolved, matched, receiver


def any_waveform(interval, cells, length, **keys):
    i, q = np.random.default_rng(length).standard_normal((2, length))
    return receiver(interval, cells, **{"waveform": {"model": "file", "i": i, "q": q}} | keys)


@settings(max_examples=25, deadline=None)
@given(interval=st.integers(1, 400), cells=st.integers(1, 500), length=st.integers(1, 300))
@example(interval=9000, cells=8000, length=1000)
@example(interval=3000, cells=3000, length=16)
def test_rows_are_numpys_convolution_of_the_cells(interval, cells, length):
    change = {"first_pulse": 5, "set": {"clutter.power_db": 6, "speckle.doppler_hz": -200}}
    scenario = any_waveform(
        interval, cells, length, channel=[{}, {}], change=[change], target=[{"cell": cells - 1}]
    )
    raw, scene = ClutterSource(scenario).read(12), cells_of(scenario, 12)
    for channel in range(2):
        expected = convolved(scene[:, channel], scenario.waveform.samples(), interval)
        assert np.abs(raw[:, channel] - expected).max() < 2e-6 * np.abs(scene).max() * np.sqrt(
            1 + cells / interval
        )


@settings(max_examples=12, deadline=None)
@given(
    shape=st.sampled_from(
        [(3000, 3000, 40), (2000, 4500, 13), (50, 30, 170), (900, 100, 100), (700, 9000, 1)]
    ),
    cuts=st.lists(st.floats(0, 1), min_size=2, max_size=2),
)
def test_windows_side_by_side_are_the_whole_bit_for_bit(shape, cuts):
    scenario = any_waveform(*shape, noise={})
    edges = sorted({0, shape[0], *(round(cut * shape[0]) for cut in cuts)})
    parts = [ClutterSource(scenario, cells=window).read(20) for window in pairwise(edges)]
    assert np.hstack(parts).tobytes() == ClutterSource(scenario).read(20).tobytes()


def test_a_narrow_window_makes_only_the_cells_that_reach_it():
    source = ClutterSource(receiver(100_000, 100_000, 100), cells=(0, 50))
    first, last = source._chain._waveform.spans
    assert (first.start, last.stop) == (0, 100_000)
    assert len(first) + len(last) < 5000


def test_an_impulse_gives_the_cells_and_their_noise_themselves():
    scenario = receiver(64, 64, **{"waveform.model": "impulse", "noise": {}})
    assert np.array_equal(ClutterSource(scenario).read(40), cells_of(scenario, 40))


def test_noise_comes_after_the_waveform_and_is_white_over_the_whole_interval():
    noisy, clean = (
        ClutterSource(receiver(400, 50, noise=noise)).read(500) for noise in ({"cnr_db": 10}, None)
    )
    noise = noisy - clean
    assert not clean[:, 89:].any()
    assert np.abs(np.mean(np.abs(noise) ** 2, axis=0) / 0.1 - 1).max() < 5 / np.sqrt(500)
    assert np.abs(np.mean(np.abs(np.fft.fft(noise)) ** 2, axis=0) / 40 - 1).max() < 5 / np.sqrt(500)


@pytest.mark.parametrize(("cell", "delay", "start"), [(70, 0, 70), (470, 2, 70), (195, 0, 195)])
def test_a_matched_filter_finds_a_target_where_the_truth_says(cell, delay, start):
    target = {"cell": cell, "doppler_hz": 250, "scr_db": 80}
    scenario = receiver(200, 500, target=[target], **{"waveform.model": "barker"})
    source = ClutterSource(scenario)
    output = matched(source.read(40), scenario.waveform.samples())
    entry = source.truth(4, 32)[0]
    assert (entry["cell"], entry["delay_pulses"], entry["echo_cell"]) == (cell, delay, start)
    power = np.abs(np.fft.fft(output[4:36], axis=0) / 32) ** 2
    assert np.unravel_index(power.argmax(), power.shape) == (8, start)
    assert power.max() == pytest.approx(entry["power"], rel=1e-3)
    assert power[8, start - 12 : start : 2] == pytest.approx([1e8 / 13**2] * 6, rel=0.02)


@settings(max_examples=15, deadline=None)
@given(cell=st.integers(0, 149), length=st.sampled_from([1, 20, 130]), first=st.integers(0, 59))
def test_the_truth_lists_exactly_the_samples_that_hold_an_echo(cell, length, first):
    target = {"cell": cell, "scr_db": 100, "cells_per_s": -300, "start_s": 0.003, "end_s": 0.021}
    window = range(first, min(first + 15, 60))
    source = ClutterSource(receiver(60, 150, length, target=[target]), cells=window)
    listed = np.zeros((32, 60), bool)
    for entry in source.truth(0, 32, frame=8):
        rows = range(entry["first_pulse"], entry["first_pulse"] + entry["pulses"])
        assert rows[0] // 8 == rows[-1] // 8
        assert window.start - length < entry["echo_cell"] < window.stop
        listed[rows, max(entry["echo_cell"], 0) : entry["echo_cell"] + length] = True
    assert np.array_equal(np.abs(source.read(32)) > 30, listed[:, window])


def test_texture_and_speckle_stay_the_scenes_cells():
    scenario = receiver()
    for component in ("texture", "speckle"):
        ours, plain = (
            ClutterSource(own, component=component).read(5)
            for own in (scenario, load_scenario(scenario, {"waveform": None}))
        )
        assert ours.shape == (5, 150)
        assert np.array_equal(ours, plain)
    with pytest.raises(InputError, match="within 0:200"):
        ClutterSource(scenario, cells=(0, 201))
