"""The three ways to give the speckle's spectrum, and the version of the scenario that each needs."""

import json
import math
import tomllib

import pytest

from cluttercast import InputError, Scenario, load_scenario
from cluttercast.scenario import scenario_toml
from cluttercast.scenario.overrides import parse_setting
from cluttercast.scenario.speckle import NO_POWER_DB, Speckle

ONE_LINE = "[speckle]\ndoppler_hz = 7\ndoppler_std_hz = 9\n"
COMPONENTS = (
    "[speckle]\ndoppler_hz = 7\ntogether_s = 2\n"
    "[[speckle.component]]\ndoppler_hz = 20\n[[speckle.component]]\nspread_db = 3\ntexture_db = 2\n"
)
TABLE = "[speckle]\ndoppler_hz = 7\n[speckle.spectrum]\ndoppler_hz = [0, 50, -50]\npower_db = [0, -9, -inf]\n"
NAMED = '[speckle.spectrum]\nfile = "s.csv"\n'
FORMS = {"doppler_std_hz": ONE_LINE, "component": COMPONENTS, "spectrum": TABLE}
SETTINGS = {
    "doppler_std_hz": ["speckle.doppler_std_hz=0"],
    "component": ["speckle.component.0.power_db=-3"],
    "spectrum": ["speckle.spectrum.doppler_hz=[1, 2]", "speckle.spectrum.power_db=[0, 0]"],
}


def load(text, *settings):
    return load_scenario(tomllib.loads(text), dict(map(parse_setting, settings)))


def manifest_of(tables):
    return {"format": "cluttercast-manifest", "version": 1, "scenario": tables}


def test_version_1_writes_the_keys_that_it_always_wrote():
    written = [("doppler_hz", 30), ("doppler_std_hz", 30), ("doppler_per_intensity_hz", 0)]
    for scenario in (Scenario(), Scenario(speckle=Speckle()), load(""), load("speckle.component = []")):
        assert (scenario.version, list(scenario.to_dict()["speckle"].items())) == (1, written)


@pytest.mark.parametrize(
    ("text", "settings", "version"),
    [
        (ONE_LINE, [], 1),
        (COMPONENTS, [], 2),
        (TABLE, [], 2),
        (f"version = 2\n{ONE_LINE}", [], 2),
        (f"version = 1\n{ONE_LINE}", SETTINGS["spectrum"], 2),
        (f"version = 1\n{COMPONENTS}", ["version=2"], 2),
        (COMPONENTS, ["speckle.component=none"], 2),
        (COMPONENTS, ["speckle.component=none", "version=1"], 1),
    ],
)
def test_the_version(text, settings, version):
    assert load(text, *settings).version == version


@pytest.mark.parametrize("text", FORMS.values())
def test_each_form_survives_toml_a_manifest_and_capitals(text):
    scenario = load(text)
    assert load(scenario_toml(scenario)) == scenario
    assert load_scenario(json.loads(json.dumps(manifest_of(scenario.to_dict()), allow_nan=False))) == scenario
    assert load(text.upper().replace("INF", "inf")) == scenario


def test_minus_infinity_is_no_power():
    assert load(TABLE).speckle.spectrum.power_db == (0, -9, NO_POWER_DB)
    assert load(TABLE, f"speckle.spectrum.power_db.1={-math.inf}").speckle.spectrum.power_db[1] == NO_POWER_DB


@pytest.mark.parametrize(("old", "new"), [(old, new) for old in FORMS for new in FORMS if old != new])
def test_setting_another_form_leaves_nothing_of_the_old(old, new):
    assert load(FORMS[old], *SETTINGS[new]).speckle == load("", *SETTINGS[new]).speckle
    assert load(FORMS[old], "speckle.doppler_hz=4", *SETTINGS[new]).speckle.doppler_hz == 4


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        *[(COMPONENTS, [f"speckle.component={word}"]) for word in ("none", "[]", "false")],
        (COMPONENTS, ["speckle.component.1=none", "speckle.component.0=none"]),
        *[(TABLE, [f"speckle.spectrum={word}"]) for word in ("none", "false")],
    ],
)
def test_removing_a_form_returns_to_the_default_line(text, settings):
    assert load(text, *settings).speckle == Speckle()


def test_setting_within_a_form_keeps_the_rest():
    speckle = load(COMPONENTS, "speckle.component.1.power_db=-6", "Speckle.Component[2].Doppler_Hz=5").speckle
    assert [(own.doppler_hz, own.power_db) for own in speckle.component] == [(20, 0), (0, -6), (5, 0)]
    assert (speckle.doppler_hz, speckle.together_s) == (7, 2)
    assert load(ONE_LINE, "speckle.doppler_std_hz=none", "speckle.component=[]").speckle.doppler_hz == 7


def table(hertz, levels):
    return f"[speckle.spectrum]\ndoppler_hz = {hertz}\npower_db = {levels}"


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        (f"version = 1\n{TABLE}", [], "speckle.spectrum needs version = 2"),
        (f"version = 1\n{COMPONENTS}", ["seed=1"], "speckle.component needs version = 2"),
        (COMPONENTS, ["version=1"], "needs version = 2"),
        ("version = 3\n[waveform]", [], "reads versions 1 to 2"),
        ("[speckle.component]\ndoppler_hz = 1", [], r"under \[\[speckle.component\]\]"),
        (
            f"{ONE_LINE}[[speckle.component]]",
            ["seed=1"],
            "doppler_std_hz cannot stand beside speckle.component",
        ),
        (f"{TABLE}[[speckle.component]]", [], "spectrum cannot stand beside"),
        ("", SETTINGS["component"] + SETTINGS["doppler_std_hz"], "cannot stand beside"),
        ("speckle.together_s = 1", [], "is for components"),
        ("speckle.spread_db = 1", [], "did you mean speckle.component.spread_db"),
        ("speckle.file = 's.csv'", [], "or speckle.spectrum.file"),
        ("[spectrum]", [], "did you mean speckle.spectrum"),
        ("[[speckle.components]]", [], "did you mean speckle.component"),
        ("[[speckle.component]]\n" * 17, [], "limit of 16"),
        (
            "[[speckle.component]]\ntexture_db = [1, 2]",
            [],
            r"component\[0\].texture_db must be one number or",
        ),
        ("[[speckle.component]]\nspread_db = 31", [], "at most 30"),
        ("", ["speckle.component.1.power_db=-6"], "the next is speckle.component.0"),
        ("[speckle.spectrum]", [], "needs the lists doppler_hz and power_db, or file"),
        ("speckle.spectrum.file = 3", [], "name of a file"),
        (f"{NAMED}doppler_hz = [1, 2]\npower_db = [0, 0]", [], "not both"),
        (f"{NAMED}doppler_hz = [1, 2]", [], "not both"),
        ("", ["speckle.spectrum.file=s.csv", *SETTINGS["spectrum"]], "not both"),
        (NAMED, ["speckle.spectrum.power_db.1=-3"], "not both"),
        (table([0], [0]), [], "at least 2"),
        (table([0, 1], [0]), [], "has 1 entries but doppler_hz has 2"),
        (table([0, 1, 0], [0, 0, 0]), [], "has 0 twice"),
        (table([0, 1], "[-inf, -inf]"), [], "no power"),
        (table([0, 1], "[0, nan]"), [], r"power_db\[1\] must be a finite number"),
        (table([0, 1], "[0, inf]"), [], "finite"),
        (table([0, 1e5], [0, 0]), [], "16 times radar.prf_hz"),
    ],
)
def test_refusals_name_the_cause(text, settings, message):
    with pytest.raises(InputError, match=message):
        load(text, *settings)


def test_a_spectrum_file_is_found_taken_in_and_replaced(tmp_path, monkeypatch):
    (tmp_path / "sea").mkdir()
    for name, text in {"sea/a.toml": NAMED, "sea/s.csv": "5,-1\n6,-2", "other.csv": "7,-3\n8,-4"}.items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)

    def written(source, *settings):
        return load_scenario(source, dict(map(parse_setting, settings))).to_dict()["speckle"]["spectrum"]

    assert written("sea/a.toml") == {"doppler_hz": [5, 6], "power_db": [-1, -2]}
    assert written("sea/a.toml", *SETTINGS["spectrum"]) == {"doppler_hz": [1, 2], "power_db": [0, 0]}
    for source in ("sea/a.toml", "scene", load(TABLE), manifest_of(load(TABLE).to_dict())):
        assert written(source, "speckle.spectrum.file=other.csv")["doppler_hz"] == [7, 8]
    with pytest.raises(InputError, match=r"speckle\.spectrum\.file cannot stand in a manifest"):
        load_scenario(manifest_of({"Speckle.Spectrum.File": "other.csv"}))
