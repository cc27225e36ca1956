"""Fits each texture law to the measured intensity levels, and picks one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from cluttercast.errors import InputError
from cluttercast.estimate.fits.levels import CellGroups, levels_db
from cluttercast.estimate.statistics.covariance import Covariance
from cluttercast.estimate.statistics.measurement import Measurement
from cluttercast.estimate.statistics.spectrum import Spectrum
from cluttercast.model.laws import LAWS, TRANSFORMS

#: The shares of samples at whose levels a fit is judged.
HEADLINE = np.array([0.5, 0.1, 0.01, 0.001])
_SHARES = np.array([0.9, 0.75, 0.5, 0.25, 0.1, 0.03, 0.01, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 1e-6])
#: Beyond this miss the cost grows as its fourth power, so that the worst level rules.
_KNEE_DB = 0.4
#: A plainer law does about as well if its misfit is within this factor, plus this many decibels.
_FACTOR, _MARGIN_DB = 1.5, 0.01
#: It is never preferred at the price of more than this at its worst level.
_SIMPLICITY_DB = 0.15
#: Past this miss in a headline level, the noise may leave the measured floor to bring the levels closer.
_LEVELS_FIRST_DB = 1.0


@dataclass(frozen=True)
class Coordinates:
    """A law's keys as a function of coordinates that suit an optimiser, and the bounds of those."""

    keys: Callable[..., dict[str, float]]
    lower: tuple[float, ...] = ()
    upper: tuple[float, ...] = ()


def _ptas_keys(log_variance: float, log_rest: float) -> dict[str, float]:
    alpha, eta = 1 - np.exp(log_rest), np.exp(log_variance - log_rest)
    return {"alpha": alpha, "gamma": eta ** (alpha - 1), "eta": eta}


#: For each law of `TRANSFORMS`. The first coordinate is the logarithm of the variance, or of σ.
COORDINATES = {
    "gamma": Coordinates(lambda v: {"shape": np.exp(-v)}, lower=(-7,), upper=(4.6,)),
    "ptas": Coordinates(_ptas_keys, lower=(-7, -4.6), upper=(7, -0.01)),
    "inverse_gaussian": Coordinates(lambda v: {"shape": np.exp(-v)}, lower=(-7,), upper=(4.6,)),
    "inverse_gamma": Coordinates(lambda v: {"shape": 2 + np.exp(-v)}, lower=(-7,), upper=(2.3,)),
    "lognormal": Coordinates(lambda s: {"sigma": np.exp(s)}, lower=(-3.5,), upper=(1.1,)),
    "constant": Coordinates(dict),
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
        return LAWS[self.law].title

    @property
    def worst_db(self) -> float:
        return float(np.nanmax(np.abs(self.misses_db), initial=0))


def fit_laws(
    measured: Measurement, spectrum: Spectrum, covariance: Covariance, forced: str | None
) -> tuple[tuple[LawFit, ...], LawFit]:
    """Every law's fit and the one to take, with the noise at the spectrum's floor if the levels allow."""

    def fit_all(noise: NoiseRange) -> tuple[tuple[LawFit, ...], LawFit]:
        fits = tuple(_fit_law(law, measured, noise) for law in TRANSFORMS)
        named = {fit.law: fit for fit in fits}
        # Four standard errors of the 0.1% level of Rayleigh clutter.
        chance_db = 80 * np.sqrt(spectrum.speckle_pulses / measured.samples)
        smooth = not covariance.significant and named["constant"].worst_db < min(max(chance_db, 0.05), 0.8)
        if forced:
            return fits, named[forced]
        return fits, named["constant"] if smooth else _choose_law(named)

    mean, median = measured.cell_power.mean(), 10 ** (max(measured.levels_db(np.array([0.5]))[0], -130) / 10)
    # A fast texture spreads the spectrum into a floor of its own.
    visible = spectrum.floor_is_noise and not covariance.fast
    power = 0.0 if covariance.fast or spectrum.white else min(spectrum.noise, 0.95 * mean)
    if power < min(1e-7, 1e-3 * median) * measured.cell_power.min():
        power = 0.0
    fits, chosen = fit_all(NoiseRange(power, lowest=power, highest=power))
    if (chosen.law == "constant" and not covariance.significant) or (
        visible and chosen.worst_db < _LEVELS_FIRST_DB
    ):
        return fits, chosen

    highest = min(max(spectrum.floor, 4 * median * mean if visible else 0), 0.95 * mean)
    start = np.clip(power, 1e-3 * highest, highest)
    freed, rival = fit_all(
        NoiseRange(start, lowest=start / 100, highest=highest, pull_db=0.15 if visible else 0.01)
    )
    closer = rival.worst_db < chosen.worst_db - 0.15 if visible else rival.misfit_db < 0.7 * chosen.misfit_db
    return (freed, rival) if closer else (fits, chosen)


def _fit_law(law: str, measured: Measurement, noise: NoiseRange) -> LawFit:
    """Fit one law, keeping the measured mean power."""
    coordinates, cells = COORDINATES[law], CellGroups.group(measured.cell_power)
    target = measured.levels_db(_SHARES)
    weights = _weights(measured, target)
    if not weights[np.isin(_SHARES, HEADLINE)].any():
        raise InputError("over 99.9% of the samples are zero, so there are no levels to fit")
    size, free = len(coordinates.lower), noise.lowest < noise.highest

    def misses(point: np.ndarray) -> np.ndarray:
        power = np.exp(point[size]) if free else noise.power
        transform = TRANSFORMS[law](**coordinates.keys(*point[:size]))
        return levels_db(transform, cells, power, _SHARES) - target

    def pull(point: np.ndarray) -> float:
        return noise.pull_db * (point[size] - np.log(noise.power)) if free else 0.0

    def residuals(point: np.ndarray) -> np.ndarray:
        weighted = weights * _softened(misses(point))
        return np.append(weighted * np.hypot(1, weighted / _KNEE_DB), pull(point))

    lower, upper = list(coordinates.lower), list(coordinates.upper)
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
        keys={key: float(f"{value:.5g}") for key, value in coordinates.keys(*point[:size]).items()},
        noise=float(np.exp(point[size])) if free else noise.power,
        misses_db=np.where(weights > 0, found, np.nan)[np.isin(_SHARES, HEADLINE)],
        misfit_db=float(
            np.sqrt((np.sum((weights * _softened(found)) ** 2) + pull(point) ** 2) / np.sum(weights**2))
        ),
    )


def _softened(misses_db: np.ndarray) -> np.ndarray:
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
    rounded = 10 ** (target_db / 10) < 4 * measured.survey.quantum**2 / np.median(measured.cell_power)
    weights[rounded & (HEADLINE[0] < _SHARES)] = 0
    # Samples that round to zero have no level to match.
    weights[10 ** (target_db / 10) < 0.2 * measured.survey.quantum**2 / np.median(measured.cell_power)] = 0
    weights[target_db < -130] = 0
    return weights


def _choose_law(named: dict[str, LawFit]) -> LawFit:
    """The plainest law that does about as well as any: Rayleigh, K, another with one parameter, PTαS."""
    fits = named.values()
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
