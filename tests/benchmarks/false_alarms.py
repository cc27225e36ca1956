"""Counts crossings of the single-pulse threshold for a rate of 1e-6 in one long stream of each sea.

Cells are independent, so the spread between their counts gives an interval that allows for all
correlation in time. Chance alone puts theory outside one of four 99% intervals in one run of 25. So a
stream that is outside at 1e10 samples runs on to 4e10, with all its counts kept: a real bias then
stands out twice as far. Exits 1 if it is still outside. Arguments name the cases to run.
"""

import sys
import time

import numpy as np

from cluttercast import ClutterSource, load_scenario
from cluttercast.campaign.rates import clustered_rate
from cluttercast.campaign.spikes import spike_events
from cluttercast.model.intensity import threshold

RATE, CONFIDENCE, PULSES_PER_READ = 1e-6, 0.99, 64
LOOKS = (10**10, 4 * 10**10)
K = {"texture.law": "gamma", "texture.shape": 1}
NOISE = {"noise.cnr_db": 10}
CASES = {"K": K, "K, noise": K | NOISE, "PTαS": {}, "PTαS, noise": NOISE}


def measure(settings, seed):
    """The rate so far, at each of LOOKS."""
    source = ClutterSource(load_scenario("default", {**settings, "seed": seed}))
    model, cells = source.model, len(source.cells)
    size = np.float32(np.sqrt(threshold(model.law(), RATE, model.power([0])[0], model.noise_power)))
    counts = np.zeros(cells, int)
    for samples in LOOKS:
        while source.position * cells < samples:
            sizes = np.abs(source.read(PULSES_PER_READ))
            if sizes.max() > size:
                counts += (sizes > size).sum(0)
        pulses, chance = source.position, (1 - CONFIDENCE) / 2
        spike = spike_events(
            model, pulses=pulses, rows=pulses, decisions=pulses * cells, rate=RATE, chance=chance
        )
        yield clustered_rate(counts, np.full(cells, pulses), CONFIDENCE, pulses, spike)


def agrees(name, seed):
    started = time.perf_counter()
    for rate in measure(CASES[name], seed):
        inside = rate.low <= RATE <= rate.high
        print(
            f"{name:12} {rate.events:,} of {rate.decisions:.3e}: {rate.rate:.3e}, "
            f"{CONFIDENCE:.0%} interval {rate.low:.3e} to {rate.high:.3e}, "
            f"variance {rate.decisions / rate.effective_decisions:.1f} times Poisson's, "
            f"{'inside' if inside else 'OUTSIDE'} ({time.perf_counter() - started:.0f} s)",
            flush=True,
        )
        if inside:
            return True
    return False


def main():
    seeds = {name: seed for seed, name in enumerate(CASES, 1)}
    results = [agrees(name, seeds[name]) for name in sys.argv[1:] or CASES]
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main())
