"""The two series whose correlation can stand for the texture's: the level itself, or its logarithm.

With c the texture's variance, ρ its ACF, r the speckle's and a the clutter's share of the power, the
covariance of |x|² at a lag above 0 is a² (c ρ (1 + r²) + r²), and at lag 0 it is 1 − a² more than that.
Without noise, the covariance of log |x|² is that of log V plus the dilogarithm of r².

With shares that vary, r² is a mean over their states. In the covariance of |x|² each state weighs as the
product of the two textures, for the shares may follow the texture.
"""

import numpy as np
from scipy import special

from cluttercast.model.distortion import Distortion
from cluttercast.verify.theory import Theory

#: Past this kurtosis a sample ACF settles so slowly that the logarithm is the better witness.
HEAVY = 30
#: How far a mean over the states of the shares may be off, as a share of it.
_STATES_ALLOWANCE = 0.01
_SMALLEST = np.float32(1e-30)


class Plain:
    """Rests on the law and the ACF alone, so it serves samples from any generator."""

    remark = ""
    #: Whether the speckle multiplies the texture, or is added to it.
    multiplies = True

    def __init__(self, theory: Theory) -> None:
        self.variance, self.kurtosis = theory.variance, _kurtosis(theory)
        self._deviations, self._weights = theory.nodes - 1, theory.weights

    def seen_in(self, textures: float) -> tuple[float, float]:
        """The kurtosis that so many independent values show, and the share of the variance that they miss."""
        common = self._weights[::-1].cumsum()[::-1] * textures >= 1
        second, fourth = (self._weights[common] @ self._deviations[common] ** n for n in (2, 4))
        return float(fourth / second**2), float(np.clip(1 - second / self.variance, 0, 0.999))

    def centred(self, level: np.ndarray) -> np.ndarray:
        return level - np.float32(1)

    def correlation(self, of_texture: np.ndarray) -> np.ndarray:
        return of_texture

    def speckle_covariance(self, theory: Theory, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """r² at these lags, and how far that may be off."""
        lines, exponent = theory.lines, int(self.multiplies)
        held = lines.mean_over(lags, self._of_speckle, exponent=exponent, renewed=False)
        if not lines.follow_texture:
            return held, _STATES_ALLOWANCE * lines.vary * held
        # Exact for a texture that holds with the chance ρ and is otherwise renewed; others lie near that.
        renewed = lines.mean_over(lags, self._of_speckle, exponent=exponent, renewed=True)
        kept, variance = np.maximum(theory.acf(lags), 0), exponent * theory.variance
        gain = (held - renewed) * kept * (1 + variance) / (1 + variance * kept)
        return renewed + gain, _STATES_ALLOWANCE * held + np.abs(gain) * (1 - kept)

    def _of_speckle(self, acf: np.ndarray) -> np.ndarray:
        return acf**2


class Logarithmic(Plain):
    """For a texture that is known to be made by ZMNL, whose ACF fixes that of any function of it."""

    remark = " of log V"
    multiplies = False

    def __init__(self, theory: Theory, distortion: Distortion, speckled: bool) -> None:
        logs = _logarithm(theory.nodes)
        mean = theory.weights @ logs
        self.variance = float(theory.weights @ (logs - mean) ** 2)
        self.kurtosis = float(theory.weights @ (logs - mean) ** 4 / self.variance**2)
        self._deviations, self._weights = logs - mean, theory.weights
        self._mean = np.float32(mean - np.euler_gamma if speckled else mean)
        self._texture = distortion
        self._own = Distortion(lambda z: _logarithm(theory.law.at_score(z) / theory.unit), self.variance)

    def centred(self, level: np.ndarray) -> np.ndarray:
        return _logarithm(level) - self._mean

    def correlation(self, of_texture: np.ndarray) -> np.ndarray:
        return self._own(self._texture.inverse(of_texture))

    def _of_speckle(self, acf: np.ndarray) -> np.ndarray:
        return special.spence(1 - acf**2)


def _logarithm(level: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(level, _SMALLEST))


def _kurtosis(theory: Theory) -> float:
    return theory.law.kurtosis if np.isfinite(theory.variance) else np.inf


def view_for(theory: Theory, *, speckled: bool, noisy: bool) -> Plain:
    if theory.method == "zmnl" and theory.distortion and _kurtosis(theory) > HEAVY and not noisy:
        return Logarithmic(theory, theory.distortion, speckled)
    return Plain(theory)
