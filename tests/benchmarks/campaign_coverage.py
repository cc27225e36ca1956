"""How often the 95% intervals of `run_campaign` hold the true rate, which SciPy gives by quadrature.

Exits 1 if a case misses more often than true 95% intervals would with a chance of 1 in 1,000. The first
argument is the number of campaigns in each case (100); any others name the cases to run.
"""

import sys
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from cluttercast import run_campaign

SCORES = np.linspace(-7, 7, 1401)
WEIGHTS = special.softmax(-(SCORES**2) / 2)
PARETO = {"law": "inverse_gamma", "shape": 3}, stats.invgamma(3, scale=2)
LOGNORMAL = {"law": "lognormal", "sigma": 1.5}, stats.lognorm(1.5, scale=np.exp(-1.125))
K = {"law": "gamma", "shape": 0.3}, stats.gamma(0.3, scale=1 / 0.3)
PAS = {"law": "pas", "alpha": 0.5, "gamma": 0.5}, stats.levy(scale=0.5)
RAYLEIGH = {"law": "constant"}, stats.uniform(1, 1e-12)


class Case(NamedTuple):
    """A threshold on the sum of |x|² over `looks` pulses of white speckle, set for false alarms at `rate`."""

    law: tuple
    rate: float = 1e-3
    trials: int = 30
    cells: int = 4
    decorrelation_s: float = 10
    cnr_db: float = 100
    looks: int = 1
    scr_db: float = 15


CASES = {
    "Pareto": Case(PARETO),
    "Pareto, 5 trials of 64 cells": Case(PARETO, trials=5, cells=64),
    "Pareto, fast texture": Case(PARETO, decorrelation_s=0.1),
    "Pareto under noise": Case(PARETO, rate=1e-2, cnr_db=-10),
    "Pareto under noise, 16 pulses summed": Case(PARETO, rate=1e-2, cnr_db=-10, looks=16, scr_db=30),
    "Lognormal": Case(LOGNORMAL, rate=1e-2, scr_db=35),
    "K": Case(K, rate=1e-2, cells=32),
    "K, hardly any events": Case(K, rate=1e-6, scr_db=0),
    "PαS": Case(PAS, rate=1e-2, scr_db=60),
    "Pareto, very fast texture, few events": Case(PARETO, rate=1e-5, decorrelation_s=0.01, scr_db=30),
    "Rayleigh": Case(RAYLEIGH),
    "Rayleigh, hardly any events": Case(RAYLEIGH, rate=1e-6),
}


def campaigns(case, count):
    """The two true rates, and each campaign's two. The last cell has a Swerling 1 target."""
    powers = case.law[1].isf(special.ndtr(-SCORES)) + 10 ** (-case.cnr_db / 10)
    level = np.exp(
        optimize.brentq(
            lambda x: WEIGHTS @ special.gammaincc(case.looks, np.exp(x) / powers) - case.rate, -9, 30
        )
    )
    # The target adds to one of the looks' eigenvalues, and the others sum to a gamma variate.
    lifted = powers + case.looks * 10 ** (case.scr_db / 10)
    detected = np.exp(-level / lifted)
    if case.looks > 1:
        rest, keep = case.looks - 1, 1 - powers / lifted
        detected *= special.gammainc(rest, level * keep / powers) / keep**rest
        detected += special.gammaincc(rest, level / powers)
    tables = {
        "radar": {"range_cells": case.cells + 1},
        "texture": {**case.law[0], "acf": {"decorrelation_s": case.decorrelation_s}},
        "speckle": {"doppler_std_hz": 5000},
        "noise": {"cnr_db": case.cnr_db},
        "target": [{"cell": case.cells, "scr_db": case.scr_db, "swerling": 1, "dwell_pulses": 1024}],
    }

    def detector(iq):
        return (np.abs(iq) ** 2).reshape(-1, case.looks, iq.shape[1]).sum(1) > level

    runs = [
        run_campaign({**tables, "seed": n}, detector, trials=case.trials, pulses=2048) for n in range(count)
    ]
    return (case.rate, WEIGHTS @ detected), (
        [run.false_alarm for run in runs],
        [run.detection for run in runs],
    )


def main():
    count, worst = int(sys.argv[1]) if sys.argv[1:] else 100, 0
    for name in sys.argv[2:] or CASES:
        line = f"{name:38}"
        for truth, rates in zip(*campaigns(CASES[name], count), strict=True):
            held = sum(rate.low <= truth <= rate.high for rate in rates)
            low, high = np.median([(rate.low, rate.high) for rate in rates], 0)
            line += f" | {truth:.3g} held by {held} of {count}; typically {low:.3g} to {high:.3g}"
            worst = max(worst, count - held)
        print(line, flush=True)
    return int(worst > stats.binom.isf(1e-3, count, 0.05))


if __name__ == "__main__":
    sys.exit(main())
