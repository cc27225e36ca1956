import runpy
from dataclasses import astuple

import numpy as np
import pytest
from scipy import signal

from cluttercast.measure.detectors import detector_figures, levels_db, over_surroundings
from support import plain_seas as seas


@pytest.fixture(scope="module")
def noises():
    """A recording and a clone, (segments, pulses), of one law."""
    rng = np.random.default_rng(0)
    return seas.white(rng, (8, 1 << 15)), seas.white(rng, (32, 1 << 15))


def test_a_true_clone_keeps_its_promise(noises):
    figures = detector_figures(*noises)
    # 260 to 520 alarms are promised, and neighbouring bins share them: four standard errors.
    assert [figures.fixed, figures.cfar, figures.matched] == pytest.approx([1, 1, 1], abs=0.35)
    assert max(figures.levels_db, figures.bins_db) < 0.2
    assert abs(figures.skew) < 0.11


def test_a_weak_clone_misleads_only_the_fixed_threshold(noises):
    figures = detector_figures(noises[0], noises[1] / np.sqrt(2))
    assert [figures.levels_db, figures.bins_db] == pytest.approx([3.01, 3.01], abs=0.2)
    assert figures.fixed == pytest.approx(1e-3**0.5 / 1e-3, rel=0.1)
    assert [figures.cfar, figures.matched] == pytest.approx([1, 1], abs=0.35)


def test_brief_tones_that_the_clone_lacks_mislead_every_detector(noises):
    pulses = np.arange(1 << 15)
    figures = detector_figures(noises[0] + 1.5 * (pulses % 2048 < 128) * 1j**pulses, noises[1])
    assert min(figures.fixed, figures.cfar, figures.matched) > 3


def test_a_sawtooth_has_a_skew_of_its_own_sign(noises):
    jumps = np.random.default_rng(1).random(noises[1].shape) < 3e-4
    sawtooth = noises[1] * np.sqrt(signal.lfilter([1], [1, -0.999], jumps) + 1e-3)
    assert detector_figures(noises[0], sawtooth).skew > 2
    assert detector_figures(noises[0], sawtooth[:, ::-1]).skew < -2


def test_missing_samples_cost_only_their_dwells(noises):
    holed = noises[0].copy()
    holed[4:] = np.nan
    assert detector_figures(holed, noises[1]) == detector_figures(noises[0][:4], noises[1])


@pytest.mark.parametrize("dwells", [60, 6000])
def test_levels_and_surroundings_are_what_they_say(dwells):
    power = np.random.default_rng(2).exponential(size=(2, dwells, 3))
    wanted = np.quantile(power.reshape(-1, 3), [0.5, 0.93], axis=0)
    np.testing.assert_allclose(levels_db(power, [0.5, 0.07]), 10 * np.log10(wanted), atol=1e-5)
    around = (power[:, 2:18].mean(1) + power[:, 23:39].mean(1)) / 2
    np.testing.assert_allclose(over_surroundings(power)[:, 2], power[:, 20] / around)


def test_the_figures_are_those_of_an_independent_judge():
    recording = np.load(seas.ipix("spiky30"))
    clone = seas.breaking_sea(np.random.default_rng(3), 1 << 15, 8)
    theirs = runpy.run_path(seas.IPIX.parent / "judge.py")["judge"](recording, clone)
    assert astuple(detector_figures(recording[None], clone.T)) == pytest.approx(
        tuple(theirs.values()), rel=0.01, abs=0.01
    )
