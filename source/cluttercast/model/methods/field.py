"""ZMNL for a texture with a swell, or under a turning antenna. `model.field` describes it."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import special

from cluttercast.errors import InputError
from cluttercast.model.correlation import Correlation
from cluttercast.model.distortion import Curve, Distortion
from cluttercast.model.field import Surface, TextureField
from cluttercast.model.filters import Filter
from cluttercast.model.interpolation import at_pulses, far_spectrum, tabulated, unit_weights
from cluttercast.model.law_errors import LawErrors, LawGauge
from cluttercast.model.laws import Constant, Law, Stable
from cluttercast.model.methods.choice import check_laws
from cluttercast.model.methods.zmnl import gaussian_filter
from cluttercast.model.recipe import Drive, Recipe, TextureFit
from cluttercast.model.roughness import clean_cnr_db, clean_cnr_db_under
from cluttercast.model.scan import Scan, lags_within
from cluttercast.model.scores import CEILING, FLOOR, SCORES, Floats
from cluttercast.model.tolerances import BAD_MISS


def fit_field(laws: Sequence[Law], method: str, correlation: Correlation, surface: Surface) -> TextureFit:
    """`correlation` is the local part's, within one pass of the beam."""
    law, scan, waves = laws[0], surface.scan, surface.waves
    if all(isinstance(own, Constant) for own in laws):
        return TextureFit("zmnl", None, LawErrors(0.0, 0.0), 0.0)
    _check(laws, method, "[swell]" if waves else "a turning [antenna]")
    distortion = Distortion(np.asarray) if isinstance(law, Stable) else Distortion(law.at_score, law.variance)
    error = partial(_error, correlation, distortion)
    recursion = gaussian_filter(correlation, distortion, error=error)
    acf_error = error(recursion)
    range_taps, range_error = distortion.range_taps(surface.length_cells)
    if method == "auto" and (worst := max(acf_error, range_error)) > BAD_MISS and not correlation.stepwise:
        raise InputError(
            f"no method gives this texture.law with this texture.acf within {BAD_MISS}: zmnl has ACF error "
            f"{worst:.3f}. Set texture.method to accept a miss"
        )
    turn_taps = scan.turn_taps(distortion) if scan else np.ones(1)
    turn_steps = scan.turn_steps(correlation.clock) if scan and len(turn_taps) > 1 else 0
    stepped, variance = _over_turns(recursion, turn_taps, turn_steps)
    field = TextureField(
        surface=surface,
        distortion=distortion,
        swell_variance=float(distortion.inverse(waves.swell.share)) if waves else 0.0,
        curve=np.clip(law.at_score(SCORES) / law.unit, FLOOR, CEILING),
        weights=tabulated(partial(unit_weights, stepped=stepped)),
        turn_error=_turn_error(scan, correlation, distortion, stepped) if scan and scan.remembers else 0.0,
    )
    recipe = Recipe.of(
        Drive.GAUSSIAN,
        correlation.clock,
        recursion.scaled(1 / math.sqrt(variance)),
        depth=recursion.depth(1e-3),
        offset=np.zeros(1),
        range_taps=range_taps,
        turn_taps=turn_taps,
        turn_steps=turn_steps,
    )
    if scan:
        clean_db = clean_cnr_db_under(law, far_spectrum(recipe.filter, correlation.clock, field.weights))
        details = {"clean_cnr_db": round(clean_db), "turns": len(turn_taps)}
    else:
        details = {"clean_cnr_db": round(clean_cnr_db(law, recursion, correlation.clock))}
    return TextureFit(
        "zmnl",
        recipe,
        _law_errors(law, field),
        max(acf_error, field.turn_error),
        range_acf_error=range_error,
        details=details,
        surface_field=field,
    )


def _check(laws: Sequence[Law], method: str, cause: str) -> None:
    if len(laws) > 1:
        raise InputError(f"texture.acf.model vector_ar cannot go with {cause}; give another model")
    if method not in ("auto", "zmnl"):
        raise InputError(f"texture.method {method} cannot go with {cause}; use auto or zmnl")
    check_laws(laws, method, smooth=True)
    if not (math.isfinite(laws[0].variance) or isinstance(laws[0], Stable)):
        raise InputError(
            f"texture.shape must be above 2 for inverse_gamma to have the ACF that {cause} gives"
        )


def _error(correlation: Correlation, distortion: Distortion, recursion: Filter) -> float:
    """The largest miss of the pulses' ACF, within one pass of the beam."""
    clock, lags = correlation.clock, lags_within(correlation)
    made = distortion(at_pulses(recursion.acf(), clock, lags)).mean(0)
    return float(np.abs(made - correlation.wanted(lags * clock.steps / clock.pulses)).max())


def _over_turns(recursion: Filter, taps: Floats, turn_steps: int) -> tuple[Curve, float]:
    """The ACF and the variance of the filter's output, when its input has these taps a turn apart."""
    within, between = recursion.acf(), np.correlate(taps, taps, "full")
    turns = np.arange(1 - len(taps), len(taps)) * float(turn_steps)

    def covariance(lags: Floats) -> Floats:
        return within(lags[..., None] - turns) @ between

    scale = float(covariance(np.zeros(1))[0])
    variance = scale * (recursion.c @ recursion.covariance() @ recursion.c.T).item()
    return lambda lags: covariance(lags) / scale, variance


def _turn_error(scan: Scan, correlation: Correlation, distortion: Distortion, stepped: Curve) -> float:
    """The largest miss around the lags at which the beam comes back."""
    prf_hz, turns = scan.geometry.prf_hz, np.unique(np.geomspace(1, 128, 40).round())
    lags_s = scan.turn_s * turns[:, None] + np.linspace(-1, 1, 15) / scan.geometry.beams_per_s
    lags = np.rint(lags_s * prf_hz).ravel()
    made = distortion(at_pulses(stepped, correlation.clock, lags)).mean(0)
    return float(np.abs(made - scan.wanted(lags / prf_hz)).max())


def _law_errors(law: Law, field: TextureField) -> LawErrors:
    """Those of the place whose score strays furthest from unit variance."""
    waves = field.surface.waves
    stray = field.swell_variance * waves.stray if waves else 0.0
    gauge = LawGauge(law)
    return gauge.errors(special.ndtr(-law.score(gauge.values * law.unit) / math.sqrt(1 + stray)))
