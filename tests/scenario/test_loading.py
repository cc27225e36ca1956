import json
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cluttercast import InputError, Scenario, load_scenario
from cluttercast.scenario import preset_names, scenario_toml
from cluttercast.scenario.overrides import parse_setting

CLEAN = '# Mer agitée\nseed = 3\n[texture]\nlaw = "gamma"\nshape = 0.5\n'
TABLE = {"lags_s": (0, 0.5, 1.5), "values": (1, 0.6, -0.05)}


def saved(tmp_path, data, name="sea.toml"):
    (tmp_path / name).write_bytes(data if isinstance(data, bytes) else data.encode())
    return tmp_path / name


@pytest.mark.parametrize("name", preset_names())
def test_presets_survive_toml_and_json(name):
    scenario = load_scenario(name)
    assert load_scenario(tomllib.loads(scenario_toml(scenario))) == scenario
    assert load_scenario(json.loads(json.dumps(scenario.to_dict()))) == scenario


def test_the_default_preset_is_what_an_empty_file_gives(tmp_path):
    assert load_scenario(saved(tmp_path, "")) == load_scenario()


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(" = ", "\u00a0=\u00a0"),
        CLEAN.upper(),
    ],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(tmp_path, data):
    assert load_scenario(saved(tmp_path, data)) == load_scenario(tomllib.loads(CLEAN))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[speckle]\ndopler_hz = 1", "did you mean speckle.doppler_hz"),
        ("prf_hz = 1", "did you mean radar.prf_hz"),
        ("[radar]\nprf = 1", "did you mean radar.prf_hz"),
        ("[radar]\nprf_hz = nan", "radar.prf_hz must be a finite number"),
        ("[radar]\nprf_hz = true", "radar.prf_hz must be a number"),
        ("[radar]\nrange_cells = 1e12", "radar.range_cells must be at most"),
        ("[radar]\nrange_cells = 65536\npulses_per_frame = 65536", "radar.pulses_per_frame times"),
        ("[texture]\nalpha = 1.9", "halve it to 0.95"),
        ("[texture]\nalpha = 0,95", "line 2.*decimal point"),
        ("[texture]\nlaw = gamma", "double quotes"),
        ("[texture]\nshape = 1", "texture.shape belongs to law gamma"),
        ("[texture]\nrate_hz = 2000", "texture.rate_hz must be at most"),
        ('[texture.acf]\nmodel = "table"\nlags_s = [0, 1]\nvalues = [1, 1.2]', "not an ACF"),
        ('[texture.acf]\nmodel = "table"\nlags_s = [0, 1]\nvalues = [2, 1]', "must be 1 at lag 0"),
        ("[target]\ncell = 1", r"\[\[target\]\]"),
        ("[[target]]\ncell = 1024", r"target\[0\].cell must be below"),
        ("[speckle]\ncorrelation = 0.5", r"\[\[channel\]\]"),
        ("seed = 1\nSeed = 2", "given twice"),
        ("version = 3", "version 3"),
        ("seed = " + "[" * 20 + "]" * 20, "nests"),
        ("seed = " + "[" * 5000, "nests"),
        ("seed = 1\0", "not a text file"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_scenario_gets_one_line_that_names_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message) as caught:
        load_scenario(saved(tmp_path, text))
    assert "\n" not in str(caught.value)


def test_a_missing_file_or_preset_is_named():
    with pytest.raises(InputError, match="did you mean k-sea"):
        load_scenario("ksea")
    with pytest.raises(InputError, match=r"cannot read nowhere\.toml"):
        load_scenario("nowhere.toml")


def overridden(preset, *texts):
    return load_scenario(preset, dict(map(parse_setting, texts)))


def test_a_new_law_or_model_drops_the_old_keys_in_any_order():
    scenario = overridden("paper-2", "texture.shape=2", "texture.law=gamma", "texture.acf.model=white")
    assert (scenario.texture.parameters(), scenario.texture.acf.parameters()) == ({"shape": 2}, {})
    assert overridden("paper-1", "texture.law=ptas").texture.eta == 0.5


def test_overrides_reach_lists_and_remove_tables():
    scenario = overridden(
        "scene", "target.0.cell=7", "target[2].scr_db=1", "noise=none", "texture.range_acf=false"
    )
    assert [target.cell for target in scenario.target] == [7, 400, 0]
    assert (scenario.noise, scenario.texture.range_acf) == (None, None)
    assert overridden("default", "noise.cnr_db=3", "noise=none").noise is None
    assert len(overridden("scene", "target=[{cell=1}]").target) == 1


@pytest.mark.parametrize(
    "text", ["seed", "=1", "target.cell=1", "target.5.cell=1", "radar.prf_hz.x=1", "a..b=1"]
)
def test_a_malformed_override_is_refused(text):
    with pytest.raises(InputError):
        overridden("default", text)


@pytest.mark.parametrize(
    "data",
    [
        "0,1\n0.5,0.6\n1.5,-0.05\n",
        "Texture ACF\n\nLag (s);ACF\n0;1\n0,5;0,6\n1,5;-0,05\n;\n".encode("utf-16"),
        '"lag","acf"\r\n"0","1"\r\n"0,5","0,6"\r\n"1,5","-0,05"',
        "# measured\n0\t1\n5e-1\t.6  # peak\n1.5\t\u22120.05",
        "0 1\n0,5 0,6\n1,5 -0,05",
        "acf, lag\n1, 0\n0.6, 0.5\n-0.05, 1.5",
    ],
)
def test_an_acf_file_is_found_beside_its_scenario_and_taken_in(tmp_path, data):
    saved(tmp_path, data, "acf.csv")
    scenario = load_scenario(saved(tmp_path, '[texture.acf]\nmodel = "table"\nfile = "acf.csv"'))
    assert scenario.texture.acf.parameters() == TABLE


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("0,1\n0,5,0,6", "line 2.*semicolons"),
        ("0,1\n1,n/a", "line 2"),
        ("lag,acf\n0,nan\n1,0\n2,0", "line 2"),
        ("lag,acf\n#N/A,1.0\n1,0.5\n2,0", "line 2.*#N/A"),
        ("lag,acf\nNaN,1\n1,0.5\n2,0", "line 2.*NaN"),
        ("lag_pulses,acf\n0,1\n5,0", "in pulses"),
    ],
)
def test_an_ambiguous_acf_file_is_refused(tmp_path, data, message):
    acf = {"model": "table", "file": str(saved(tmp_path, data, "acf.csv"))}
    with pytest.raises(InputError, match=message):
        load_scenario({"texture": {"acf": acf}})


def test_a_manifest_may_not_name_a_file(tmp_path):
    acf = {"model": "table", "file": str(saved(tmp_path, "0,1\n1,0", "acf.csv"))}
    with pytest.raises(InputError, match="manifest"):
        load_scenario({"format": "cluttercast-manifest", "version": 1, "scenario": {"texture": {"acf": acf}}})


KEYS = sorted(Scenario._dotted_keys())
WORDS = st.sampled_from(["table", "gamma", "vector_ar", "ar", "pas", "0", ""])
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | WORDS,
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from([key.rpartition(".")[2] for key in KEYS]), inner, max_size=3)
    ),
    max_leaves=6,
)


@settings(max_examples=600)
@given(st.dictionaries(st.sampled_from(KEYS), VALUES, max_size=3), st.booleans())
def test_any_tables_load_and_round_trip_or_raise_an_input_error(values, as_overrides):
    try:
        scenario = load_scenario("scene", values) if as_overrides else load_scenario(values)
    except InputError:
        return
    assert load_scenario(tomllib.loads(scenario_toml(scenario))) == scenario


@pytest.mark.parametrize(
    "key", ["\ud83d", "clutter.\ud83d", "texture.law", "radar.prf_hz", "target.0.\udcff"]
)
def test_half_of_a_surrogate_pair_is_refused_like_any_wrong_text(key):
    with pytest.raises(InputError):
        load_scenario("default", {key: "\ud83d"})
