"""Raw samples that plain NumPy made pass, and each fault in them fails the check that is there for it."""

from functools import cache

import numpy as np
import pytest

from cluttercast import ClutterSource, InputError
from cluttercast.recording import create_recording
from cluttercast.verify import verify
from support.receivers import cells_of, convolved, receiver

PULSES = 2000
KEYS = {
    "texture": {"law": "gamma", "shape": 3, "acf.decorrelation_s": 0.5},
    "noise.cnr_db": 20,
    "target": [{"cell": 60, "scr_db": 30, "doppler_hz": 200}],
}


@cache
def scenario():
    return receiver(400, 300, 20, **KEYS)


def made(pulse=None, late=0, gain=1, noise=lambda white: white, **keys):
    cells = cells_of(receiver(400, 300, 20, **KEYS | {"noise.cnr_db": 200} | keys), PULSES)
    white = np.random.default_rng(1).standard_normal((PULSES, 800)).view(complex) * np.sqrt(0.01 / 2)
    echoes = convolved(cells, scenario().waveform.samples() if pulse is None else pulse, 400)
    return (gain * np.roll(echoes, late) + noise(white)).astype(np.complex64)


def judged(folder, rows, asked=None):
    np.save(folder / "rows.npy", rows)
    result = verify(asked or scenario(), folder / "rows.npy")
    return result, {check.name: check.status for check in result.checks}


def test_true_samples_pass_and_what_is_not_checked_is_named(tmp_path):
    result, statuses = judged(tmp_path, made().ravel())  # one run of samples, as a receiver stores it
    assert result.passed, result
    unchecked = {name for name, status in statuses.items() if name.startswith("raw") and status != "pass"}
    assert unchecked == {"raw intensity law"}
    assert result.untested == ["law", "ACF"]


@pytest.mark.parametrize(
    ("fault", "check"),
    [
        ({"gain": 1.25}, "raw power"),
        ({"late": 3}, "raw noise"),
        ({"noise": lambda white: 1.03 * white}, "raw noise"),
        ({"noise": lambda white: (white + np.roll(white, 1)) / np.sqrt(2)}, "raw noise"),
        ({"noise": lambda white: 0.1 * white / np.abs(white)}, "raw noise law"),
        (
            {"pulse": receiver(400, 300, 20, **{"waveform.bandwidth_hz": 240e3}).waveform.samples()},
            "raw spectrum",
        ),
        ({"pulse": receiver(400, 300, 20).waveform.samples().conj()}, "raw target power"),
        ({"speckle.doppler_std_hz": 36}, "raw Doppler spectrum"),
        ({"target.0.doppler_hz": 230}, "raw target Doppler"),
    ],
)
def test_a_fault_fails(tmp_path, fault, check):
    assert judged(tmp_path, made(**fault))[1][check] == "fail"


@pytest.mark.parametrize("counts", [40, 65, 300])
def test_true_samples_pass_as_integers_too(tmp_path, counts):
    with create_recording(
        tmp_path / "a.sigmf-meta", prf_hz=1000, sample_type="ci16_le", scale=1 / counts
    ) as writer:
        writer.write(made())
    assert verify(scenario(), tmp_path / "a.sigmf-meta").passed


def test_gaussian_clutter_has_its_law_checked_through_a_change_and_a_second_trip(tmp_path):
    change = [{"first_pulse": 700, "set": {"clutter.power_db": 30}}]
    keys = {"speckle.doppler_std_hz": 300, "change": change}
    steady, spiky = (
        receiver(100, 170, 10, texture=law, **keys)
        for law in ({"law": "constant"}, {"law": "gamma", "shape": 0.5})
    )
    result, statuses = judged(tmp_path, ClutterSource(steady).read(PULSES), steady)
    assert (result.verdict, statuses["raw intensity law"]) == ("pass", "pass")
    assert judged(tmp_path, ClutterSource(spiky).read(PULSES), steady)[1]["raw intensity law"] == "fail"


def test_an_impulse_is_judged_as_the_cells_are(tmp_path):
    asked, other = (
        receiver(80, 64, **{"waveform.model": "impulse", "texture": KEYS["texture"] | {"shape": shape}})
        for shape in (3, 0.5)
    )
    statuses = judged(tmp_path, ClutterSource(other).read(PULSES) + 0.01, asked)[1]
    assert (statuses["intensity law"], statuses["raw silence"]) == ("fail", "fail")


def test_a_waveform_that_outlasts_the_interval_passes_only_on_its_cells(tmp_path):
    asked = receiver(16, 64, 40, texture={"law": "constant"})
    assert judged(tmp_path, ClutterSource(asked).read(PULSES), asked)[0].verdict == "inconclusive"
    assert verify(asked, pulses=PULSES).verdict == "pass"


def test_raw_samples_are_not_held_to_a_scenario_without_their_waveform(tmp_path):
    with create_recording(tmp_path / "a.sigmf-meta", prf_hz=1000, sample_rate_hz=400e3) as writer:
        writer.write(np.ones((4, 400), np.complex64))
    with pytest.raises(InputError, match="raw samples of a waveform at 400000 Hz"):
        verify("default", tmp_path / "a.sigmf-meta")
