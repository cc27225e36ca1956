"""`verify` on recordings that hold a manifest."""

import pytest

from cluttercast import ClutterSource, InputError
from cluttercast.recording import create_recording
from cluttercast.verify import verify
from support.seas import PULSES, named, read, sea

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def record(path, scenario, spans, cells=None, component="iq", **options):
    source = ClutterSource(scenario, cells=cells, component=component)
    options |= {"manifest": source.manifest(), "first_cell": source.cells.start, "component": component}
    with create_recording(path, prf_hz=scenario.radar.prf_hz, **options) as writer:
        for first, count in spans:
            source.skip(first - source.position)
            writer.write(source.read(count), first_pulse=first)
    return path


def test_our_own_heavy_tailed_texture_is_held_to_the_acf_of_its_logarithm(tmp_path):
    scenario, path = sea("pareto"), tmp_path / "a.sigmf-meta"
    with create_recording(path, prf_hz=1000, manifest=ClutterSource(scenario).manifest()) as writer:
        writer.write(read(sea("pareto", **{"texture.acf.decorrelation_s": 0.05})))
    assert "texture ACF through IQ" in named(verify(samples=path), "fail")


def test_a_shard_with_changes_and_gaps_fails_for_the_gaps_alone(tmp_path):
    spans = [(640, 3000), (3704, 2000), (6000, 3000)]
    result = verify(samples=record(tmp_path / "a.sigmf-meta", sea("changes"), spans, range(30, 100)))
    assert named(result, "fail") == {"sequence"}
    assert "360 pulses" in str(result)
    assert "target power" in named(result, "pass")
    assert (result.pulses, result.cells) == (8000, range(30, 100))


@pytest.mark.parametrize(("name", "scale"), [("spiky k", 1 / 327), ("profile", 1 / 100), ("k", 1 / 25)])
def test_integer_samples_pass(tmp_path, name, scale):
    path = record(tmp_path / "a.sigmf-meta", sea(name), [(0, PULSES)], sample_type="ci16_le", scale=scale)
    result = verify(samples=path)
    # The profile leaves too few cells strong enough for an ACF.
    assert result.verdict == ("inconclusive" if name == "profile" else "pass"), str(result)
    assert ("too faint" in " ".join(result.notes)) == (name == "profile")


def test_clipping_fails_the_tail_and_is_named(tmp_path):
    path = record(tmp_path / "a.sigmf-meta", sea("k"), [(0, PULSES)], sample_type="ci16_le", scale=2 / 32768)
    result = verify(samples=path)
    assert "intensity tail" in named(result, "fail")
    assert "clipped" in str(result)


@pytest.mark.parametrize(
    ("component", "name", "check"),
    [
        ("texture", "changes", "texture law"),
        ("speckle", "changes", "Doppler width"),
        ("speckle", "coupled", "intensity law"),
    ],
)
def test_a_component_alone_is_judged_as_such(tmp_path, component, name, check):
    scenario = sea(name)
    result = verify(samples=record(tmp_path / "a.sigmf-meta", scenario, [(0, PULSES)], component=component))
    assert result.passed, str(result)
    assert check in named(result, "pass")


def test_a_named_scenario_outranks_the_manifest(tmp_path):
    path = record(tmp_path / "a.sigmf-meta", sea("targets", seed=9), [(0, PULSES)])
    assert verify(sea("targets", seed=1), path).passed
    assert not verify(samples=path, overrides={"speckle.doppler_hz": 0}).passed
    for key, value in [("radar.prf_hz", 2000), ("radar.range_cells", 100), ("channel", [{}, {}])]:
        with pytest.raises(InputError, match=key):
            verify(sea("k", **{key: value}), path)
