"""What a fit says in words: its misses, its remarks and its advice."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from cluttercast.model.laws import Law, Stable
from cluttercast.model.recipe import MOST_TURNS
from cluttercast.model.tolerances import ACF_TOLERANCE, CDF_TOLERANCE, CLAMP_TOLERANCE, TAIL_TOLERANCE

if TYPE_CHECKING:
    from cluttercast.model.fitted import ClutterModel

#: From this version of the scenario on, `auto` shuns a rough texture.
SMOOTH_VERSION = 2
#: Past this, a sample ACF of 25,000 independent textures is apt to be off by more than its tolerance.
_HUGE_KURTOSIS = 1000
#: A swell that keeps less than this part of its share, over the scene, earns a remark.
_MOSTLY_RESOLVED = 0.9


def misses_of(model: "ClutterModel") -> list[str]:
    checks = (
        (model.cdf_error, CDF_TOLERANCE, "the texture's CDF is off by up to {:.2g} (tolerance {:g})"),
        (model.acf_error, ACF_TOLERANCE, "the texture's ACF is off by up to {:.2g} (tolerance {:g})"),
        (model.range_acf_error, ACF_TOLERANCE, "the range ACF is off by up to {:.2g} (tolerance {:g})"),
        (
            model.tail_error or 0,
            TAIL_TOLERANCE,
            "false-alarm rates are off by up to {:.0%} (tolerance {:.0%})",
        ),
        (model.clamped_fraction, CLAMP_TOLERANCE, "a share {:.2g} of texture values is clamped at zero"),
    )
    misses = [text.format(error, limit) for error, limit, text in checks if error > limit]
    chosen_for_field = model.surface and not model.scenario.texture.rate_hz
    if not chosen_for_field and min(model.acf_error, model.correlation.interpolation_error) > ACF_TOLERANCE:
        misses.append("texture.rate_hz is so low that interpolating to the pulses smooths the texture")
    if any(
        fit.details.get("turns") == MOST_TURNS and fit.surface_field.turn_error > ACF_TOLERANCE
        for fit in model.textures
        if fit.surface_field
    ):
        misses.append(
            f"texture.acf outlasts the {MOST_TURNS} turns of the antenna that the texture remembers"
        )
    if model.tail_error is None:
        misses.append("false-alarm rates are not predicted for this method")
    quickest_s = min(model.wander_times_s.values(), default=math.inf)
    if quickest_s * model.scenario.radar.prf_hz < 4:
        misses.append("a share that decorrelates in under 4 pulses changes more slowly than was asked")
    if model.rough and _promises_smoothness(model):
        misses.append(f"{_roughness(model)}; no smooth method is as true to the law and the ACFs")
    return misses + (model.spectrum.misses if model.spectrum else [])


def remarks_on(model: "ClutterModel") -> list[str]:
    remarks = [splash_of(model), *_of_swell(model), _of_sailing(model), *_of_geometry(model)]
    if not model.correlation.white or model.scenario.texture.range_acf:
        remarks += [_of_sample_acf(own.law, model.textures[own.texture].method) for own in model.channels]
    if model.rough and not _promises_smoothness(model):
        remarks.append(advice_on(model) or _roughness(model))
    return list(dict.fromkeys(filter(None, remarks)))


def advice_on(model: "ClutterModel") -> str | None:
    if _promises_smoothness(model) or model.scenario.texture.method != "auto" or not model.rough:
        return None
    pairs = zip(model.textures, model.smooth_textures(), strict=True)
    if not any(fit.rough and not later.rough for fit, later in pairs):
        return None
    return f"{_roughness(model)}; version = {SMOOTH_VERSION} in the scenario gives a smooth one"


def splash_of(model: "ClutterModel") -> str | None:
    """No miss, since any texture with this ACF has it."""
    noise = model.scenario.noise
    clean_db = min(fit.details.get("clean_cnr_db", math.inf) for fit in model.textures)
    if not (noise and noise.cnr_db > clean_db and _promises_smoothness(model)) or model.correlation.white:
        return None
    cause = "the beam moves on" if model.surface and model.surface.scan else "texture.acf falls"
    return (
        f"{cause} so fast that above a CNR of about {clean_db} dB the texture adds false "
        f"alarms outside the clutter's band, and noise.cnr_db is {noise.cnr_db:g}"
    )


def _promises_smoothness(model: "ClutterModel") -> bool:
    return model.scenario.version >= SMOOTH_VERSION and model.scenario.texture.method == "auto"


def _roughness(model: "ClutterModel") -> str:
    faults = ", ".join(next(fit.roughness.faults for fit in model.textures if fit.rough))
    return f"the texture is rough, which can add false alarms outside the clutter's band: {faults}"


def _of_swell(model: "ClutterModel") -> Iterator[str]:
    if not (swell := model.scenario.swell):
        return
    if (share := model.swell_share) < _MOSTLY_RESOLVED * swell.share:
        yield (
            f"the beam and the cells average part of the swell away: its share is {share:.2f} over the "
            f"scene, not {swell.share:g}, and the local part makes up the rest"
        )


def _of_sailing(model: "ClutterModel") -> str | None:
    remembers = any(fit.details.get("turns", 1) > 1 for fit in model.textures)
    if not (remembers and model.surface and model.surface.geometry.velocity):
        return None
    return "the texture's local part lasts from turn to turn in the same cell: it moves with the platform"


def _of_geometry(model: "ClutterModel") -> Iterator[str]:
    scenario, geometry, profile = model.scenario, model.beam.geometry, model.scenario.clutter.profile
    if geometry.step_deg > geometry.beamwidth_deg:
        yield f"the beam turns {geometry.step_deg:.3g}° a pulse, more than its width: it can miss a target"
    if geometry.turn_deg_s and any(target.range_m is None for target in scenario.target):
        yield "a target that is given by its cell has no bearing, so the turning beam sees it all round"
    if profile and profile.cell_m and not scenario.waveform:
        for key in ("first_range_m", "cell_m"):
            if (own := getattr(profile, key)) != (radars := getattr(geometry, key)):
                yield f"clutter.profile.{key} ({own:g}) is not radar.{key} ({radars:g})"


def _of_sample_acf(law: Law, method: str) -> str:
    if isinstance(law, Stable) and method == "zmnl":
        return "the law has no variance, so no ACF: the ACFs and their errors are those of its normal scores"
    if math.isinf(law.variance):
        return "the law has no variance, so no ACF: the ACF error is the filter's, and no run will show it"
    # Every spike out of a linear filter has the same shape, so its height cancels from a sample ACF.
    if method != "zmnl" or not law.variance or law.kurtosis <= _HUGE_KURTOSIS:
        return ""
    cause = "no fourth moment" if math.isinf(law.kurtosis) else f"a kurtosis of {law.kurtosis:.3g}"
    return (
        f"a run is unlikely to show the ACF within its predicted error: the law has {cause}, so a sample "
        "ACF settles very slowly and mostly reads too high; `verify` measures that of log V"
    )
