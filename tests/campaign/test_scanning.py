"""Campaigns and thresholds under a turning antenna."""

import numpy as np
import pytest

from cluttercast import ClutterSource, run_campaign
from cluttercast.model.thresholds import threshold_report
from support.scenes import gamma, scenario_with


def test_a_target_counts_within_the_beam_and_its_skirts_are_not_scored():
    antenna, target = {"rpm": 60, "beamwidth_deg": 3.5}, {"range_m": 1060, "azimuth_deg": 18, "scr_db": 60}
    scenario = scenario_with(8, texture={"law": "constant"}, antenna=antenna, target=[target])
    campaign = run_campaign(scenario, lambda iq: np.abs(iq) > 10, trials=2, pulses=100)
    # At 0.36° a pulse, 9 are within half a beamwidth, and 43 within the 2.23 where the echo is 120 dB down.
    assert campaign.counts.tolist() == [[0, 800 - 43, 9, 9]] * 2


def test_the_threshold_follows_the_wind():
    antenna, wind = {"rpm": 600, "beamwidth_deg": 8}, {"from_deg": 72, "upwind_db": 10}
    scenario = scenario_with(
        512, texture=gamma(2, acf={"decorrelation_s": 0.02}), antenna=antenna, wind=wind, noise={"cnr_db": 3}
    )
    power = np.abs(ClutterSource(scenario).read(100 * 40).reshape(40, 100, -1)) ** 2
    for pulse in (20, 45, 70):
        level = threshold_report(scenario, 0.05, azimuth_deg=3.6 * pulse)["threshold"]
        assert np.mean(power[:, pulse] > level) == pytest.approx(0.05, abs=0.006)
