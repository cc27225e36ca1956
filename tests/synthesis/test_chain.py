"""Receiver noise comes after the echoes, whether or not the product's kernel draws it."""

import numpy as np
import pytest

from cluttercast import ClutterSource, load_scenario
from cluttercast.synthesis import chain
from support.scenes import scenario_with


class Amplifier:
    """Takes the targets' place in the chain, and reads the block as a waveform would."""

    only_adds = False

    def __init__(self, gain):
        self._gain = gain

    def prepare(self):
        pass

    def apply(self, block, pulses, live):
        block *= self._gain


def amplified(monkeypatch, gain, scenario, **options):
    with monkeypatch.context() as patch:
        patch.setattr(chain, "TargetStage", lambda *_: Amplifier(gain))
        return ClutterSource(scenario, **options).read(150)


NOISY = scenario_with(600, noise={"cnr_db": 3}, channel=[{}, {}])


@pytest.mark.parametrize("options", [{}, {"threads": 3}, {"cells": range(21, 590)}])
def test_noise_added_apart_is_the_noise_that_the_product_draws(monkeypatch, options):
    apart = amplified(monkeypatch, 1, NOISY, **options)
    np.testing.assert_array_equal(apart, ClutterSource(NOISY, **options).read(150))


def test_a_stage_between_works_on_the_echoes_and_not_on_the_noise(monkeypatch):
    clutter = ClutterSource(load_scenario(NOISY, {"noise": None})).read(150)
    noise = ClutterSource(NOISY).read(150) - clutter
    assert np.mean(np.abs(noise) ** 2) == pytest.approx(10**-0.3, rel=0.02)
    np.testing.assert_allclose(amplified(monkeypatch, 4, NOISY), 4 * clutter + noise, atol=1e-4)
