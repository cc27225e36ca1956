"""`cluttercast picture`: what is drawn where."""

import numpy as np
import pytest
from matplotlib.image import imread

from cluttercast import ClutterSource, InputError
from cluttercast.cli.main import main
from cluttercast.picture import expose
from support.scenes import scenario_with

FLAT = {"law": "constant"}


def test_an_exposure_is_the_mean_power_of_one_turn():
    scenario = scenario_with(1100, texture=FLAT, antenna={"rpm": 50, "beamwidth_deg": 5})
    exposure, power = expose(ClutterSource(scenario)), np.abs(ClutterSource(scenario).read(1200)) ** 2
    assert (exposure.pulse_edges[-1], exposure.cell_edges[-1], exposure.power.shape) == (
        1200,
        1100,
        (144, 512),
    )
    for row, column in [(0, 0), (114, 7), (143, 511)]:
        pulses, cells = (
            slice(*exposure.pulse_edges[row : row + 2]),
            slice(*exposure.cell_edges[column : column + 2]),
        )
        assert exposure.power[row, column] == pytest.approx(power[pulses, cells].mean(), rel=1e-5)


def test_raw_samples_are_shown_compressed():
    waveform = {"model": "lfm", "sample_rate_hz": 100e3, "length_s": 6e-4, "bandwidth_hz": 100e3}
    scenario = scenario_with(90, texture=FLAT, waveform=waveform, target=[{"cell": 70, "scr_db": 50}])
    power = expose(ClutterSource(scenario), seconds=0.02).power
    assert power.shape == (20, 90)
    assert power[:, 70] == pytest.approx(1e5, rel=0.03)


@pytest.mark.parametrize(("azimuth_deg", "right", "up"), [(45, 1, 1), (135, 1, -1), (315, -1, 1)])
def test_north_is_up_and_bearings_run_clockwise(tmp_path, azimuth_deg, right, up):
    keys = [
        "texture.law=constant",
        "radar.range_cells=12",
        "radar.first_range_m=0",
        "antenna.beamwidth_deg=9",
    ]
    keys += [
        f"target=[{{range_m=120, azimuth_deg={azimuth_deg}, scr_db=60}}]",
        "antenna.azimuth_deg=200",
        "seed=1",
    ]
    assert main(["picture", *(f"--set={key}" for key in keys), "-o", str(tmp_path / "turn.png")]) == 0
    pixels = imread(tmp_path / "turn.png")[:, :760]
    is_bright = (pixels[..., 0] > 0.9) & (pixels[..., 1] > 0.8) & (pixels[..., 2] < 0.7)
    is_ring = (pixels[..., 0] < 0.4) & (pixels[..., 2] > 0.9)
    for found in (is_bright, is_ring):
        y, x = np.argwhere(found).mean(axis=0)
        assert (right * (x - 390), up * (416 - y)) == pytest.approx((172, 172), abs=15)


def test_what_cannot_be_drawn_is_refused_and_nothing_is_overwritten(tmp_path, capsys):
    taken = tmp_path / "taken.png"
    taken.write_text("mine")
    assert main(["picture", "-o", str(taken)]) == main(["picture", "-o", str(tmp_path / "sea.jpg")]) == 2
    assert (taken.read_text(), "must end in .png" in capsys.readouterr().err) == ("mine", True)
    with pytest.raises(InputError, match="lower --seconds"):
        expose(ClutterSource(scenario_with(texture=FLAT)), seconds=1e7)
