"""Fits each texture law to the measured intensity levels, and picks one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from cluttercast.errors import InputError
from cluttercast.estimate.fits.levels import (
    Cells,
    Transform,
    density_transform,
    levels_db,
    ptas_transform,
)
from cluttercast.estimate.statistics.measurement import Measurement

#: The shares of samples at whose levels a fit is judged.
HEADLINE = np.array([0.5, 0.1, 0.01, 0.001])
_SHARES = np.array([0.9, 0.75, 0.5, 0.25, 0.1, 0.03, 0.01, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 1e-6])
#: Beyond this miss the cost grows as its fourth power, so that the worst level rules.
_KNEE_DB = 0.4
#: A plainer law does about as well if its misfit is within this factor, plus this many decibels.
_FACTOR, _MARGIN_DB = 1.5, 0.01
#: It is never preferred at the price of more than this at its worst level.
_SIMPLICITY_DB = 0.15


@dataclass(frozen=True)
class _Family:
    """A law with unit mean, in coordinates that suit an optimiser."""

    title: str
    transform: Callable[..., Transform]
    keys: Callable[..., dict[str, float]]
    lower: tuple[float, ...] = ()
    upper: tuple[float, ...] = ()


def _ptas_keys(log_variance: float, log_rest: float) -> dict[str, float]:
    alpha, eta = 1 - np.exp(log_rest), np.exp(log_variance - log_rest)
    return {"alpha": alpha, "gamma": eta ** (alpha - 1), "eta": eta}


def _inverse_gamma(log_variance: float) -> Transform:
    shape = 2 + np.exp(-log_variance)
    logs = np.linspace(-5, 16, 106) * np.sqrt(2 / shape)
    return density_transform(logs, -shape * logs - (shape - 1) * np.exp(-logs))


def _lognormal(log_sigma: float) -> Transform:
    sigma, scores = np.exp(log_sigma), np.linspace(-7, 8, 101)
    return density_transform(sigma * scores - sigma**2 / 2, -(scores**2) / 2)


FAMILIES = {
    "gamma": _Family(
        "K", lambda v: ptas_transform(0, np.exp(v)), lambda v: {"shape": np.exp(-v)}, (-7,), (4.6,)
    ),
    "ptas": _Family(
        "PTαS", lambda v, r: ptas_transform(1 - np.exp(r), np.exp(v)), _ptas_keys, (-7, -4.6), (7, -0.01)
    ),
    "inverse_gaussian": _Family(
        "inverse Gaussian",
        lambda v: ptas_transform(0.5, np.exp(v)),
        lambda v: {"shape": np.exp(-v)},
        (-7,),
        (4.6,),
    ),
    "inverse_gamma": _Family("Pareto", _inverse_gamma, lambda v: {"shape": 2 + np.exp(-v)}, (-7,), (2.3,)),
    "lognormal": _Family("lognormal", _lognormal, lambda s: {"sigma": np.exp(s)}, (-3.5,), (1.1,)),
    "constant": _Family("Rayleigh", lambda: lambda u: np.exp(-u), dict),
}


@dataclass(frozen=True)
class NoiseRange:
    """The noise power that a fit starts from, and the range in which it may move."""

    power: float
    lowest: float
    highest: float
    #: What moving it by a factor e costs, in decibels of missed level.
    pull_db: float = 0.0


@dataclass(frozen=True)
class LawFit:
    law: str
    keys: dict[str, float]
    noise: float
    #: Fitted less measured level at each headline share; NaN where the samples there are zero.
    misses_db: np.ndarray
    #: Weighted root-mean-square miss over all levels.
    misfit_db: float

    @property
    def title(self) -> str:
        return FAMILIES[self.law].title

    @property
    def worst_db(self) -> float:
        return float(np.nanmax(np.abs(self.misses_db), initial=0))


def fit_law(law: str, measured: Measurement, noise: NoiseRange) -> LawFit:
    """Fit one law, keeping the measured mean power."""
    family, cells = FAMILIES[law], Cells.group(measured.cell_power)
    target = measured.levels_db(_SHARES)
    weights = _weights(measured, target)
    if not weights[np.isin(_SHARES, HEADLINE)].any():
        raise InputError("over 99.9% of the samples are zero, so there are no levels to fit")
    size, free = len(family.lower), noise.lowest < noise.highest

    def misses(point: np.ndarray) -> np.ndarray:
        power = np.exp(point[size]) if free else noise.power
        return levels_db(family.transform(*point[:size]), cells, power, _SHARES) - target

    def pull(point: np.ndarray) -> float:
        return noise.pull_db * (point[size] - np.log(noise.power)) if free else 0.0

    def residuals(point: np.ndarray) -> np.ndarray:
        weighted = weights * _tempered(misses(point))
        return np.append(weighted * np.hypot(1, weighted / _KNEE_DB), pull(point))

    lower, upper = list(family.lower), list(family.upper)
    axes = [np.linspace(low, high, 9)[1:-1] for low, high in zip(lower, upper, strict=True)]
    if free:
        lower, upper = [*lower, np.log(noise.lowest)], [*upper, np.log(noise.highest)]
        axes.append(np.clip([np.log(noise.power), upper[-1] - 1], lower[-1], upper[-1]))
    point = np.empty(0)
    if axes:
        grid = np.stack(np.meshgrid(*axes), -1).reshape(-1, len(axes))
        start = min(grid, key=lambda at: np.sum(residuals(at) ** 2))
        point = least_squares(residuals, start, bounds=(lower, upper), diff_step=1e-4, max_nfev=60).x
    found = misses(point)
    return LawFit(
        law=law,
        keys={key: float(f"{value:.5g}") for key, value in family.keys(*point[:size]).items()},
        noise=float(np.exp(point[size])) if free else noise.power,
        misses_db=np.where(weights > 0, found, np.nan)[np.isin(_SHARES, HEADLINE)],
        misfit_db=float(
            np.sqrt((np.sum((weights * _tempered(found)) ** 2) + pull(point) ** 2) / np.sum(weights**2))
        ),
    )


def _tempered(misses_db: np.ndarray) -> np.ndarray:
    """Below the median a spiky law's levels swing by tens of decibels; that must not steer the fit."""
    return np.where(HEADLINE[0] < _SHARES, 2 * np.tanh(misses_db / 2), misses_db)


def _weights(measured: Measurement, target_db: np.ndarray) -> np.ndarray:
    """Full weight on the headline levels; less where a level is of little use or is not to be trusted."""
    weights = np.where(np.isin(_SHARES, HEADLINE), 1.0, 0.7)
    weights[HEADLINE[0] < _SHARES] = 0.15
    far, exceeding = HEADLINE[-1] > _SHARES, _SHARES * measured.samples
    # Spikes come in bursts, so far fewer of the samples above a high level are independent.
    weights[far] *= np.minimum(1, np.sqrt(exceeding[far] / 10_000))
    weights[far & ((exceeding < 30) | (2 * measured.survey.clipped_share > _SHARES))] = 0
    rounded = 10 ** (target_db / 10) < 4 * measured.survey.step**2 / np.median(measured.cell_power)
    weights[rounded & (HEADLINE[0] < _SHARES)] = 0
    # Samples that round to zero have no level to match.
    weights[10 ** (target_db / 10) < 0.2 * measured.survey.step**2 / np.median(measured.cell_power)] = 0
    weights[target_db < -130] = 0
    return weights


def choose_law(fits: list[LawFit]) -> LawFit:
    """The plainest law that does about as well as any: Rayleigh, K, another with one parameter, PTαS."""
    named = {fit.law: fit for fit in fits}
    if named["constant"].misfit_db < min(fit.misfit_db for fit in fits) + _MARGIN_DB / 2:
        return named["constant"]
    simple = min((fit for fit in fits if len(fit.keys) == 1), key=lambda fit: fit.misfit_db)
    best = min(simple, named["ptas"], key=lambda fit: fit.misfit_db)
    return next(
        fit
        for fit in (named["gamma"], simple, best)
        if fit.misfit_db <= _FACTOR * best.misfit_db + _MARGIN_DB
        and fit.worst_db <= best.worst_db + _SIMPLICITY_DB
    )
