"""A rate with a confidence interval, from counts in independent trials whose decisions are correlated."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

# Fewer trials with an event than this say too little about how events cluster.
_FEWEST_TO_MEASURE = 10
# Where events clump, a clump this many times the largest seen may still be out there.
_UNSEEN = 3


@dataclass(frozen=True)
class Rate:
    """`events` out of `decisions`. With no decisions the rate is NaN and the interval is 0 to 1."""

    rate: float
    low: float
    high: float
    events: int
    decisions: int
    effective_decisions: float

    def __str__(self) -> str:
        return f"{self.rate:.3g} ({self.low:.3g} to {self.high:.3g}; {self.events:,} of {self.decisions:,})"


def clustered_rate(
    events: ArrayLike, decisions: ArrayLike, confidence: float, cluster: float, spike: float = 0.0
) -> Rate:
    """The Korn-Graubard interval: Clopper-Pearson on the count that the spread between trials implies.

    `cluster` is the most decisions that may agree; they are taken to while events are too rare to measure
    that. The rarer outcome may also come in a clump larger than any seen, of `spike` decisions if the caller
    knows of one. Its limit allows for one such clump, as Fay and Feuer's does for the largest weight.
    """
    hits, tries = np.asarray(events, np.int64), np.asarray(decisions, np.int64)
    hits, tries = hits[tries > 0], tries[tries > 0]
    total, count, trials = int(tries.sum()), int(hits.sum()), len(tries)
    if total == 0:
        return Rate(float("nan"), 0.0, 1.0, 0, 0, 0.0)
    rate, tail = count / total, (1 - confidence) / 2
    informative = min(int(np.count_nonzero(hits)), int(np.count_nonzero(hits < tries)))
    inflation = 1.0
    if trials > 1 and informative:
        variance = np.sum((hits - rate * tries) ** 2) * trials / (trials - 1)
        inflation = max(1.0, variance / (total * rate * (1 - rate)))
    clumping = 1 - 1 / inflation
    if informative < _FEWEST_TO_MEASURE:
        inflation = max(inflation, cluster)
    freedom = max(informative, min(trials, _FEWEST_TO_MEASURE), 2) - 1
    inflation *= (special.stdtrit(freedom, tail) / special.ndtri(tail)) ** 2
    # However the decisions of one trial hang together, the trials are independent.
    effective = max(total / inflation, total / tries.max())
    rare = hits if rate <= 0.5 else tries - hits
    share = rare.sum() / total
    largest = (rare - share * tries).max() * clumping
    clump = max(spike, largest, min(_UNSEEN * largest, cluster))
    yes, no = share * effective, (1 - share) * effective
    low = float(special.betaincinv(yes, no + 1, tail)) if share else 0.0
    high = max(_upper_limit(yes, no, added, tail) for added in (1, max(1, clump * effective / total)))
    if rate > 0.5:
        low, high = 1 - high, 1 - low
    return Rate(rate, low, high, count, total, float(effective))


def _upper_limit(yes: float, no: float, added: float, tail: float) -> float:
    """Clopper-Pearson's adds one event. This adds a clump of them, to the mean and to the variance."""
    scale = (yes + added**2) / (yes + added)
    return float(special.betaincinv((yes + added) / scale, no / scale, 1 - tail))
