"""Compares an achieved texture law with the requested one."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from cluttercast.model.intensity import threshold
from cluttercast.model.laws import Law
from cluttercast.model.scores import CEILING, FLOOR, NODES, Floats
from cluttercast.model.tolerances import CDF_GOAL, TAIL_GOAL

_FALSE_ALARM_RATES = (1e-2, 1e-4, 1e-6, 1e-9)


@dataclass(frozen=True)
class LawErrors:
    #: The largest difference between the two CDFs.
    cdf: float
    #: The largest relative error of the single-pulse false-alarm rate, from 1e-2 to 1e-9; None if not known.
    tail: float | None
    #: The share of texture values that fall below zero and are clamped.
    clamped: float = 0.0

    @property
    def shortfall(self) -> float:
        """At most 1 when the goals are met."""
        return max(self.cdf / CDF_GOAL, (self.tail or 0) / TAIL_GOAL)


def worst(errors: list[LawErrors]) -> LawErrors:
    tails = [entry.tail for entry in errors if entry.tail is not None]
    return LawErrors(max(e.cdf for e in errors), max(tails, default=None), max(e.clamped for e in errors))


class LawGauge:
    """Names the values of V / unit at which to compute an achieved law, and scores the result."""

    def __init__(self, law: Law) -> None:
        scores, values = NODES[::6], law.nodes[::6]
        held = (scores > -4.3) & (scores < 7.6) & (values > FLOOR) & (values < CEILING)
        self.values = values[held]
        self._sf = special.ndtr(-scores[held])
        self._beyond_float32 = float(max(law.cdf(FLOOR * law.unit), law.sf(CEILING * law.unit)))
        # The false-alarm rate is the integral of the survival function against d exp(-threshold / v).
        levels = np.array([threshold(law, pfa) for pfa in _FALSE_ALARM_RATES])[:, None]
        self._always = np.exp(-levels[:, 0] / self.values[0])
        self._kernel = np.gradient(np.exp(-levels / self.values), axis=1)

    def errors(self, sf: Floats, clamped: float = 0.0, least: float = 0.0) -> LawErrors:
        """`sf` is the achieved P(V / unit > value); `least` is a known lower bound of the CDF error."""
        if not np.isfinite(sf).all():
            return LawErrors(1.0, 1.0)
        cdf = max(np.abs(sf - self._sf).max(), self._beyond_float32, clamped, least)
        rates = self._always + self._kernel @ self._sf
        tail = np.abs(self._kernel @ (sf - self._sf) / np.maximum(rates, 1e-300)).max()
        return LawErrors(min(float(cdf), 1.0), float(tail), clamped)
