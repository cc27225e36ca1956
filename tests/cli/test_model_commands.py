"""`fit`, `threshold` and `presets`, run as a user runs them."""

import json
import math

import pytest

from cluttercast.cli.main import main
from support.commands import cluttercast
from support.scenes import REFERENCE


def test_fit_prints_the_model_as_json():
    done = cluttercast("fit", "--json")
    fit = json.loads(done.stdout)
    assert (done.returncode, fit["method"], fit["misses"]) == (0, "ar", [])
    assert 0 < fit["cdf_error"] <= 0.002
    assert 0 < fit["acf_error"] <= 0.01


def test_fit_states_a_miss():
    done = cluttercast("fit", "paper-2")
    assert done.returncode == 0
    assert "MISS             the texture's CDF is off by up to" in done.stdout


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (["law=inverse_gamma", "shape=2.5"], "no fourth moment"),
        (["law=lognormal", "sigma=1.5"], "kurtosis of 1.01e+04"),
        (["law=pas"], "no variance"),
        (["law=inverse_gamma", "shape=2.5", "acf.model=white"], None),
        (["law=inverse_gamma", "shape=8"], None),
        (["law=gamma", "shape=0.1"], None),
    ],
)
def test_fit_remarks_on_an_acf_that_no_run_will_show(capsys, keys, words):
    flags = [f"--set=texture.{key}" for key in keys]
    assert main(["fit", *flags, "--json"]) == 0
    fit = json.loads(capsys.readouterr().out)
    assert fit["misses"] == []
    remarks = [remark for remark in fit["remarks"] if "ACF" in remark]
    assert [words in remark for remark in remarks] == ([True] if words else [])
    main(["fit", *flags])
    assert capsys.readouterr().out.count("remark") == len(fit["remarks"])


def test_threshold_agrees_with_the_reference():
    done = cluttercast("threshold", "--set", "clutter.power_db=10", "--pfa", "1e-6", "--json")
    wanted_db = 10 + REFERENCE["ptas"][1]["threshold_db_over_mean_intensity"]["1e-06"]
    assert 10 * math.log10(json.loads(done.stdout)["threshold"]) == pytest.approx(wanted_db, abs=0.01)


def test_threshold_allows_for_noise_and_the_cell():
    keys = ["texture.law=constant", "noise.cnr_db=0", "clutter.edge=[{cell=5, step_db=10}]"]
    done = cluttercast("threshold", *(f"--set={key}" for key in keys), "--pfa=1e-9", "--cell=5", "--json")
    assert json.loads(done.stdout)["threshold"] == pytest.approx(11 * math.log(1e9))


def test_a_printed_preset_is_a_scenario(tmp_path):
    assert "k-sea" in cluttercast("presets").stdout
    (tmp_path / "sea.toml").write_text(cluttercast("presets", "k-sea").stdout)
    assert cluttercast("fit", tmp_path / "sea.toml").stdout == cluttercast("fit", "k-sea").stdout != ""


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (["fit", "--set", "texture.alpha=1.9"], "halve"),
        (["fit", "paper-1", "--set", "texture.acf.coefficients=[1.5]"], "unstable"),
        (["threshold", "--pfa", "2"], "--pfa"),
        (["presets", "calm"], "calm"),
    ],
)
def test_bad_input_exits_with_2_and_one_line(args, cause):
    done = cluttercast(*args)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert cause in done.stderr
