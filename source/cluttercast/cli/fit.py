"""`cluttercast fit`"""

import argparse
import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from cluttercast.cli.options import add_scenario_arguments, scenario_from

if TYPE_CHECKING:
    from cluttercast.scenario import Scenario
    from cluttercast.scenario.waveform import Waveform

_INPUT_FITS = {
    "pade": "compound Poisson, by Padé continuation of the cumulant series",
    "nonnegative": "compound Poisson, by non-negative least squares (Padé fell short)",
    "exact": "positive stable, exact",
}


def configure(parser: argparse.ArgumentParser) -> None:
    add_scenario_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(args: argparse.Namespace) -> int:
    scenario = scenario_from(args)
    from cluttercast.model import fit_model

    summary = fit_model(scenario).summary(terms=True)
    if scenario.waveform:
        summary["waveform"] = _described(scenario, scenario.waveform)
    print(json.dumps(summary, indent=2) if args.json else "\n".join(_lines(summary)))
    return 0


def _described(scenario: "Scenario", waveform: "Waveform") -> dict[str, Any]:
    return {
        "model": waveform.model,
        "samples": waveform.length,
        "sample_rate_hz": waveform.sample_rate_hz,
        "interval_samples": scenario.frame_cells,
        "cell_m": waveform.cell_m,
        "echo_samples": scenario.radar.range_cells + waveform.length - 1,
    }


def _waveform_lines(waveform: dict[str, Any]) -> Iterator[str]:
    yield "waveform         {model}, {samples:,} samples at {sample_rate_hz:,.12g} Hz".format(**waveform)
    yield "  an interval has {interval_samples:,} samples of {cell_m:.4g} m".format(**waveform)
    yield "  the echoes of a pulse last {echo_samples:,} samples".format(**waveform)
    yield "  the errors above are those of the cells, before the waveform"


def _beam_lines(beam: dict[str, Any]) -> Iterator[str]:
    yield "beam             {step_deg:.4g}° a pulse, at a wavelength of {wavelength_m:.4g} m".format(**beam)
    yield "  cells of {cell_m:.4g} m from {first_range_m:.6g} m".format(**beam)
    yield "  its turn adds a width of {scan_std_hz:.3g} Hz, and the platform up to {abeam_std_hz:.3g}".format(
        **beam
    )
    yield "  the platform and the wind shift the Doppler by up to {greatest_shift_hz:.4g} Hz".format(**beam)


def _lines(summary: dict[str, Any]) -> Iterator[str]:
    tail = summary["tail_error"]
    yield f"method           {summary['method']}"
    yield f"CDF error        {summary['cdf_error']:.2g}"
    yield f"ACF error        {summary['acf_error']:.2g}"
    yield f"range ACF error  {summary['range_acf_error']:.2g}"
    yield "tail error       " + ("not predicted" if tail is None else f"{tail:.2g} of the false-alarm rate")
    if "spectrum_error_db" in summary:
        yield f"spectrum error   {summary['spectrum_error_db']:.2f} dB"
    yield from _roughness_lines(summary)
    yield from (f"MISS             {miss}" for miss in summary["misses"])
    yield from (f"remark           {remark}" for remark in summary["remarks"])
    yield from _speckle_lines(summary["speckle"])
    if "swell" in summary:
        text = "{wavelength_m:.4g} m long at {speed_m_s:.3g} m/s; its mean share is {mean_share:.2f}"
        yield f"swell            {text.format(**summary['swell'])}"
    if "beam" in summary:
        yield from _beam_lines(summary["beam"])
    if "waveform" in summary:
        yield from _waveform_lines(summary["waveform"])
    for texture in summary["textures"]:
        yield f"\ntexture of channel {', '.join(map(str, texture['channels']))}"
        yield from _texture_lines(texture, summary["rate_hz"])


def _roughness_lines(summary: dict[str, Any]) -> Iterator[str]:
    each = [texture["roughness"] for texture in summary["textures"] if "roughness" in texture]
    if each:
        worst = {key: max((figures[key] for figures in each), key=abs) for key in each[0]}
        yield (
            "roughness        skew {skew:.3g}; jumpiness {jumpiness:.3g} in time and {range_jumpiness:.3g} "
            "in range; {equal_cells:.1%} equal cells"
        ).format(**worst)


def _speckle_lines(speckle: dict[str, Any]) -> Iterator[str]:
    taps, hop, lines = speckle["taps"], speckle["pulses_per_noise_sample"], speckle.get("lines", ())
    text = f"{len(lines)} lines, {taps} taps in all; the widest takes" if len(lines) > 1 else f"{taps} taps;"
    yield f"speckle          {text} noise every {hop:,} pulses"
    if lines:
        yield f"  {'centre, Hz':>14}{'std, Hz':>14}{'share':>14}"
    for line in lines:
        yield f"  {line['doppler_hz']:14.7g}{line['doppler_std_hz']:14.4g}{line['share']:14.4g}"


def _texture_lines(texture: dict[str, Any], rate_hz: float) -> Iterator[str]:
    if texture.get("constant"):
        yield "  constant"
        return
    shape = ", symmetric" if texture.get("symmetric") else ""
    yield f"  filter  order {texture['filter_order']} at {rate_hz:g} Hz{shape}"
    if "johnson_family" in texture:
        yield f"  input   Johnson {texture['johnson_family']}"
    elif "input_fit" in texture:
        yield f"  input   {_INPUT_FITS[texture['input_fit']]}"
    else:
        yield "  input   Gaussian; the output passes through the law's quantile curve"
    for terms in texture.get("inputs", ()):
        yield f"  drift   {terms['drift']:.6g}, with {sum(terms['lambda']):.4g} jumps a step from"
        yield f"  {'a':>14}{'lambda':>14}"
        yield from (f"  {a:14.6g}{rate:14.6g}" for a, rate in zip(terms["a"], terms["lambda"], strict=True))
