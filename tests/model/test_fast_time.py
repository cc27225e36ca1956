"""The mean power of raw samples, and what rests on it: thresholds and the scale of ci16."""

import numpy as np
import pytest

from cluttercast import ClutterSource, InputError, load_scenario
from cluttercast.model.thresholds import threshold_report
from cluttercast.service.payload import ci16_scale
from support.receivers import receiver

GAUSSIAN = {"texture.law": "constant", "speckle.doppler_std_hz": 1000, "noise.cnr_db": 10}


@pytest.mark.parametrize(("cells", "sample"), [(130, 5), (130, 35), (130, 49), (10, 45), (10, None)])
def test_a_threshold_in_gaussian_clutter_gives_its_rate(cells, sample):
    scenario = receiver(50, cells, 20, **GAUSSIAN, **{"clutter.edge": [{"cell": 7, "step_db": 6}]})
    report = threshold_report(scenario, 0.05, sample)
    rate = np.mean(np.abs(ClutterSource(scenario).read(20_000)[:, report["cell"]]) ** 2 > report["threshold"])
    assert rate == pytest.approx(0.05, abs=4 * np.sqrt(0.05 / 20_000))


def test_an_impulse_has_the_threshold_of_its_cell_and_a_sum_of_textures_has_none():
    scenario = receiver(**{"waveform.model": "impulse", "clutter.profile": {}})
    plain = threshold_report(load_scenario(scenario, {"waveform": None}), 1e-4, 90)
    assert threshold_report(scenario, 1e-4, 90)["threshold"] == pytest.approx(plain["threshold"])
    with pytest.raises(InputError, match="sums the textures of 40 cells"):
        threshold_report(receiver(), 1e-4, 90)
    with pytest.raises(InputError, match="outlasts the pulse interval"):
        threshold_report(receiver(30, **GAUSSIAN), 1e-4)
    with pytest.raises(InputError, match="always 0"):
        threshold_report(receiver(), 1e-4, 195)


@pytest.mark.parametrize(("cells", "length", "slack"), [(500, 20, 1.1), (2, 40, 1.1), (50, 200, 8)])
def test_the_scale_of_ci16_follows_the_strongest_raw_sample(cells, length, slack):
    keys = {"texture.law": "constant", "speckle.doppler_std_hz": 100, "waveform.bandwidth_hz": 0}
    source = ClutterSource(receiver(50, cells, length, **keys))
    measured = np.mean(np.abs(source.read(20_000)) ** 2, axis=0).max()
    assert 0.9 < (32767 * ci16_scale(source, 0, None)) ** 2 / measured < slack
