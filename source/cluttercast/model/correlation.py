"""The texture ACF that a scenario asks for, the rate that suits it, and a filter that gives it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from cluttercast.errors import InputError
from cluttercast.model import filters
from cluttercast.model.clock import Clock
from cluttercast.model.filters import Filter
from cluttercast.model.realisation import acf_of, minimum_phase, reductions, shortened, spectrum_of
from cluttercast.model.scores import Floats
from cluttercast.model.tolerances import ACF_GOAL, ACF_TOLERANCE, BAD_MISS
from cluttercast.scenario.texture import Acf, Texture

#: The chosen rate lets the ACF fall by no more than this in one step.
_FALL_PER_STEP = 0.01
#: An ACF has ended once its envelope is below e to the minus this.
_E_FOLDS = 9.0
MAX_SAMPLED_STEPS = 1 << 18
_MAX_MEMORY_STEPS = 1e9
MAX_TAPS = 512


@dataclass(frozen=True)
class Correlation:
    clock: Clock
    #: The correlation coefficient at lags given in steps.
    wanted: Callable[[Floats], Floats]
    #: The lag, in steps, by which it has died away.
    horizon: float
    #: The filter that gives it exactly, where a closed form is known.
    exact: Filter | None
    #: Whether the ACF was given only at the steps, so that what lies between them cannot be a bad miss.
    stepwise: bool = False

    @property
    def white(self) -> bool:
        return self.exact is not None and not self.exact.a.any()

    @property
    def interpolation_error(self) -> float:
        """The miss that is left when the steps have the ACF exactly."""
        return self.error(self.wanted)

    @property
    def can_be_sampled(self) -> bool:
        return self.horizon <= MAX_SAMPLED_STEPS

    @property
    def stride(self) -> int:
        """How many steps may lie between samples of the ACF: above 1 if the rate is higher than it needs."""
        return _hop(self.wanted, self.horizon, 1.0)

    def samples(self, stride: int = 1) -> Floats:
        """The ACF at every `stride` steps."""
        if self.horizon / stride > MAX_SAMPLED_STEPS:
            raise InputError(
                f"texture.acf lasts {self.horizon:,.0f} steps at {self.clock.rate_hz:g} Hz, and the limit "
                f"for this method is {MAX_SAMPLED_STEPS:,}; lower texture.rate_hz"
            )
        return self.wanted(stride * np.arange(math.ceil(self.horizon / stride) + 1.0))

    def error(self, stepped: Callable[[Floats], Floats]) -> float:
        """The largest miss at the pulses, of a recursion that has this ACF at its steps."""
        return self.clock.acf_error(stepped, self.wanted, 2 * self.horizon)

    def linear_filter(self) -> Filter:
        """A filter with this ACF. One whose response is never negative is preferred: it can keep the law."""
        if self.exact is not None:
            return self.exact
        response = minimum_phase(self.samples())
        tried = []
        for candidate in reductions(response):
            positive = candidate.response(candidate.depth(1e-40)).nonnegative
            tried.append((self.error(candidate.acf()), positive, candidate))
            if tried[-1][0] < ACF_GOAL:
                break
        taps = shortened(np.maximum(response, 0), 1e-5)
        if len(taps) <= MAX_TAPS and not (tried and tried[-1][0] < ACF_GOAL and tried[-1][1]):
            candidate = filters.moving_average(taps)
            tried.append((self.error(candidate.acf()), True, candidate))
        keeps_law = [entry for entry in tried if entry[1] and entry[0] < 0.9 * ACF_TOLERANCE]
        return min(keeps_law or tried, key=lambda entry: entry[0])[2]


def make_correlation(texture: Texture, prf_hz: float) -> Correlation:
    acf = texture.acf
    if acf.model in ("white", "ar", "vector_ar"):
        clock = Clock.at_rate(texture.rate_hz or prf_hz, prf_hz)
        recursion = filters.one_pole(0.0) if acf.model == "white" else _recursion(acf)
        return Correlation(
            clock, recursion.acf(), horizon=recursion.depth(1e-4), exact=recursion, stepwise=True
        )
    keys = acf.parameters()
    function, horizon_s = _tabulated(**keys) if acf.model == "table" else _damped(**keys)
    clock = Clock.at_rate(texture.rate_hz or prf_hz / _hop(function, horizon_s, prf_hz), prf_hz)
    rate_hz = clock.rate_hz
    if horizon_s * rate_hz > _E_FOLDS * _MAX_MEMORY_STEPS:
        raise InputError(f"texture.acf lasts over {_MAX_MEMORY_STEPS:,.0f} steps; lower texture.rate_hz")
    exact = None if acf.model == "table" else _damped_filter(rate_hz, **keys)
    return Correlation(clock, lambda lags: function(lags / rate_hz), max(horizon_s * rate_hz, 2), exact)


def _hop(function: Callable[[Floats], Floats], horizon_s: float, prf_hz: float) -> int:
    """The most pulses that may lie between two steps."""
    hops = np.unique(np.floor(np.geomspace(1, max(horizon_s * prf_hz, 2), 4000)))
    within = np.maximum.accumulate(1 - function(hops / prf_hz)) <= _FALL_PER_STEP
    return int(hops[within].max(initial=1))


def _damped(
    decorrelation_s: float, period_s: float = 1.0, depth: float = 0.0
) -> tuple[Callable[[Floats], Floats], float]:
    def function(lags_s: Floats) -> Floats:
        swell = depth * np.cos(2 * np.pi * lags_s / period_s) + 1 - depth
        return np.exp(-np.abs(lags_s) / decorrelation_s) * swell

    return function, _E_FOLDS * decorrelation_s


def _damped_filter(
    rate_hz: float, decorrelation_s: float, period_s: float = 1.0, depth: float = 0.0
) -> Filter | None:
    decay = 1 / (decorrelation_s * rate_hz)
    if depth < 1e-6 or decay > _E_FOLDS:
        return filters.one_pole(math.exp(-decay))
    if period_s * rate_hz < 3:
        return None  # the poles of the closed form would meet
    return filters.damped_cosine(decay, 2 * np.pi / (period_s * rate_hz), depth)


def _tabulated(
    lags_s: tuple[float, ...], values: tuple[float, ...]
) -> tuple[Callable[[Floats], Floats], float]:
    """A monotone cubic between rows. Past the last it fades, at the pace of the last two if they fall."""
    last_s, ratio = lags_s[-1], values[-1] / values[-2] if values[-2] else 0.0
    fade_s = last_s / 4
    if 0 < ratio < 1:
        fade_s = min((lags_s[-2] - last_s) / math.log(ratio), 20 * last_s)

    curve = PchipInterpolator(lags_s, values)

    def function(lags: Floats) -> Floats:
        beyond = np.maximum(np.abs(lags) - last_s, 0)
        return curve(np.abs(lags) - beyond) * np.exp(-beyond / fade_s)

    horizon_s = last_s + fade_s * max(_E_FOLDS + math.log(abs(values[-1]) or 1e-300), 0)
    sampled = function(np.linspace(0, horizon_s, 1 << 15))
    miss = np.abs(acf_of(np.maximum(spectrum_of(sampled), 0))[: len(sampled)] - sampled).max()
    if miss > 2 * BAD_MISS:
        raise InputError(
            f"texture.acf.values is not an ACF: its spectrum is negative in places (it is off by {miss:.2f})"
        )
    return function, horizon_s


def _recursion(acf: Acf) -> Filter:
    key = "texture.acf.matrices" if acf.matrices else "texture.acf.coefficients"
    matrices = np.array(acf.matrices or np.reshape(acf.coefficients or (), (-1, 1, 1)))
    recursion = filters.autoregressive(matrices)
    if not recursion.radius < 1 - 1 / _MAX_MEMORY_STEPS:
        raise InputError(
            f"{key} make an unstable filter, with a pole of magnitude {recursion.radius:.6g}; "
            "they are the a in y[m] = a1 y[m-1] + a2 y[m-2] + ... + u[m]"
        )
    # Squaring the matrix loses accuracy when several poles crowd near 1, so compare it with plain stepping.
    with np.errstate(all="ignore"):
        state, peak = np.eye(len(recursion.a), 1), 1.0
        for _ in range(4096):
            state = recursion.a @ state
            peak = max(peak, np.abs(state).max())
        drift = np.abs(np.linalg.matrix_power(recursion.a, 4096)[:, :1] - state).max()
    if not drift < 1e-4 * peak:
        raise InputError(
            f"{key} make a filter too ill-conditioned to use; give it at a lower texture.rate_hz"
        )
    return recursion
