"""An estimate as a commented scenario file, and as a summary for the terminal."""

from pathlib import Path
from typing import Any

from cluttercast.estimate import findings
from cluttercast.estimate.estimating import Estimate
from cluttercast.scenario.speckle import Speckle
from cluttercast.scenario.writing import commented_toml


def _scenario_tables(found: Estimate) -> dict[str, Any]:
    """The keys that were estimated, without the defaults around them."""
    tables = found.scenario.to_dict()
    del tables["radar"]["pulses_per_frame"]
    texture = tables["texture"]
    if texture["method"] == "auto":
        del texture["method"]
    if found.acf is None:
        del texture["acf"]
    if profile := tables["clutter"].get("profile"):
        profile["cells"] = [int(cell) for cell in profile["cells"]]
    if found.scenario.speckle.component:
        tables["speckle"] = _lines_table(found.scenario.speckle)
    return tables


def _lines_table(speckle: Speckle) -> dict[str, Any]:
    components = [own.model_dump(mode="json", exclude_unset=True) for own in speckle.component or ()]
    together = {"together_s": speckle.together_s} if 0 in speckle.wander_times_s else {}
    return {"doppler_hz": speckle.doppler_hz, **together, "component": components}


def _account(found: Estimate) -> list[str]:
    lines = [
        *findings.corrections(found),
        "",
        *findings.law_table(found),
        "",
        *findings.detector_table(found),
    ]
    if shortfalls := findings.shortfalls(found):
        lines += ["", "Not captured, or uncertain:", *(f"- {note}" for note in shortfalls)]
    return lines


def scenario_text(found: Estimate) -> str:
    """The scenario as TOML. It has no seed, so each run draws a new sea."""
    single = len(found.measured.survey.live) == 1
    comments = {
        "radar.range_cells": "the recording has one cell; these are independent" if single else "as recorded",
        "clutter.power_db": "mean |x|^2 in the recording's units, without the noise",
        "clutter.profile": "mean power along range, relative to power_db",
        "texture.law": f"{found.law.title}; misses the levels above by up to {found.law.worst_db:.2f} dB",
        "texture.method": "keeps the law exact; the AR method would not",
        "texture.acf.period_s": "the swell",
        "texture.range_acf.length_cells": "the correlation is exp(-cells / this)",
        "speckle.doppler_hz": f"at the mean intensity; the centroid is {found.measured.centroid_hz:.4g} Hz",
        "speckle.doppler_std_hz": "at any one intensity",
        "speckle.doppler_per_intensity_hz": "the centre moves by this times (V / mean V - 1)",
        "speckle.together_s": "how quickly the series behind together_db changes",
        "speckle.component": "one Doppler line; the strongest comes first",
        "speckle.component.power_db": "its share of the mean power",
        "speckle.component.texture_db": "its gain from weak texture to strong",
        "speckle.component.spread_db": "how much it comes and goes by itself",
        "speckle.component.decorrelation_s": "and how quickly",
        "speckle.component.together_db": "how much it comes and goes with the others",
        "noise.cnr_db": "receiver noise and rounding",
    }
    if found.scenario.speckle.component:
        comments["speckle.doppler_hz"] = "the centroid, from which each line's doppler_hz counts"
    if found.acf and found.acf.shape.quick_share:
        comments["texture.acf"] = str(found.acf.shape)
    title = f"Estimated from {Path(found.name).name}: {findings.overview(found)}."
    return commented_toml(_scenario_tables(found), [title, "", *_account(found), ""], comments)


def summary(found: Estimate) -> str:
    """The account that heads the scenario, and the main keys."""
    scenario = found.scenario
    texture = scenario.texture
    noise = f"CNR {scenario.noise.cnr_db:.1f} dB" if scenario.noise else "no noise found"
    along_range = ", varying along range" if scenario.clutter.profile else ""
    lines = [
        f"{found.name}: {findings.overview(found)}",
        f"Power    {scenario.clutter.power_db:.2f} dB{along_range}; {noise}",
        f"Texture  {found.law.title}"
        + "".join(f", {key} {value:.3g}" for key, value in found.law.keys.items()),
    ]
    if found.acf:
        lines.append(f"ACF      {texture.acf.model}: {found.acf.shape}")
    if texture.range_acf:
        lines.append(f"Range    correlated over {texture.range_acf.length_cells:g} cells")
    return "\n".join([*lines, *_doppler_lines(scenario.speckle), "", *_account(found)])


def _doppler_lines(speckle: Speckle) -> list[str]:
    if not speckle.component:
        return [
            f"Doppler  centre {speckle.doppler_hz:g} Hz, width {speckle.doppler_std_hz:g} Hz, "
            f"{speckle.doppler_per_intensity_hz:+g} Hz per unit of intensity"
        ]
    return [f"Doppler  {len(speckle.component)} lines"] + [
        f"         centre {speckle.doppler_hz + own.doppler_hz:g} Hz, width {own.doppler_std_hz:g} Hz, "
        f"{own.power_db:.1f} dB"
        for own in speckle.component
    ]
