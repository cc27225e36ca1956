"""An estimate as a commented scenario file, and as a summary for the terminal."""

from pathlib import Path
from typing import Any

from cluttercast.estimate import findings
from cluttercast.estimate.estimating import Estimate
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
    return tables


def _account(found: Estimate) -> list[str]:
    lines = [*findings.corrections(found), "", *findings.law_table(found)]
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
        "noise.cnr_db": "receiver noise and rounding",
    }
    if found.acf and found.acf.shape.quick_share:
        comments["texture.acf"] = str(found.acf.shape)
    title = f"Estimated from {Path(found.name).name}: {findings.overview(found)}."
    return commented_toml(_scenario_tables(found), [title, "", *_account(found), ""], comments)


def summary(found: Estimate) -> str:
    """The account that heads the scenario, and the main keys."""
    scenario = found.scenario
    speckle, texture = scenario.speckle, scenario.texture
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
    lines.append(
        f"Doppler  centre {speckle.doppler_hz:g} Hz, width {speckle.doppler_std_hz:g} Hz, "
        f"{speckle.doppler_per_intensity_hz:+g} Hz per unit of intensity"
    )
    return "\n".join([*lines, "", *_account(found)])
