"""How closely `estimate` recovers known parameters, and how close its clones come to their recordings.

The IPIX recordings, used where present, are McMaster University's (Haykin, Bakker and Currie).
"""

import logging
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from cluttercast import ClutterSource, load_scenario
from cluttercast.estimate import RecordedChannel, estimate
from cluttercast.model import fit_model
from support import plain_seas as seas

PULSES, SEEDS = 131_072, 8
SWELL = {"model": "exp_cosine", "decorrelation_s": 8, "period_s": 7, "depth": 0.7}
SEAS = {
    "K 10": {"texture": {"law": "gamma", "shape": 10}},
    "K 1": {"texture": {"law": "gamma", "shape": 1, "range_acf": {"length_cells": 3}}},
    "K 0.1": {"texture": {"law": "gamma", "shape": 0.1}},
    "K 1, CNR 0 dB": {"texture": {"law": "gamma", "shape": 1}, "noise": {"cnr_db": 0}},
    "K 2, swell": {
        "texture": {"law": "gamma", "shape": 2, "acf": SWELL},
        "speckle": {"doppler_hz": 70, "doppler_per_intensity_hz": 20},
    },
    "PTαS 0.7, 1, 4": {"texture": {"law": "ptas", "alpha": 0.7, "gamma": 1, "eta": 4}},
    "inverse Gaussian 1": {"texture": {"law": "inverse_gaussian", "shape": 1}},
    "Pareto 4": {"texture": {"law": "inverse_gamma", "shape": 4}},
}
#: The largest root-mean-square errors allowed with 32 cells.
TARGETS = {
    "power dB": 0.6, "noise dB": 0.5, "variance %": 25, "alpha": 0.08, "decorrelation %": 25, "period %": 5,
    "length %": 20, "centre Hz": 1.5, "width %": 5, "coupling Hz": 2,
}  # fmt: skip


def generate(scenario, seed, pulses=PULSES):
    with ClutterSource(load_scenario(scenario, {"seed": seed})) as source:
        return source.read(pulses)


def figures(scenario):
    """Each quantity on the scale on which its error is stated: percentages are of logarithms."""
    model, texture, speckle = fit_model(scenario), scenario.texture, scenario.speckle
    ratios = {
        "variance %": model.law().variance / model.law().mean ** 2,
        "decorrelation %": texture.acf.parameters().get("decorrelation_s"),
        "period %": texture.acf.period_s,
        "length %": texture.range_acf and texture.range_acf.length_cells,
        "width %": speckle.doppler_std_hz,
    }
    return {name: 100 * np.log(value) for name, value in ratios.items() if value} | {
        "power dB": scenario.clutter.power_db,
        "noise dB": 10 * np.log10(model.noise_power or 1e-30),
        "centre Hz": speckle.doppler_hz,
        "coupling Hz": speckle.doppler_per_intensity_hz,
        **({"alpha": texture.alpha} if texture.law == "ptas" else {}),
    }


def recovery(cells):
    """Errors with the law named, and how often the law is also the one chosen."""
    print(f"\nRoot-mean-square errors over {SEEDS} seeds, {PULSES:,} pulses of {cells} cell(s)")
    print("| Sea | law chosen | " + " | ".join(TARGETS) + " |")
    good = True
    for name, tables in SEAS.items():
        truth = load_scenario({"noise": {"cnr_db": 25}, **tables, "radar": {"range_cells": cells}})
        wanted, errors, right = figures(truth), [], 0
        if cells == 1:
            wanted.pop("length %", None)
        for seed in range(SEEDS):
            samples = RecordedChannel.of_array(generate(truth, seed))
            found = estimate(samples, seas.PRF).scenario
            right += found.texture.law == truth.texture.law
            if found.texture.law != truth.texture.law:
                found = estimate(samples, seas.PRF, law=truth.texture.law).scenario
            got = figures(found)
            errors.append([got.get(key, np.nan) - wanted[key] for key in wanted])
        rms = dict(zip(wanted, np.sqrt(np.mean(np.square(errors), axis=0)), strict=True))
        shown = [f"{rms[key]:.2g}" if key in rms else "" for key in TARGETS]
        print(f"| {name} | {right}/{SEEDS} | " + " | ".join(shown) + " |", flush=True)
        good &= cells == 1 or all(error <= TARGETS[key] for key, error in rms.items())
    return good


def clone_misses(name, iq, limit_db, seeds):
    found = estimate(RecordedChannel.of_array(iq), seas.PRF)
    levels, centroids = [], []
    for seed in range(seeds):
        clone = generate(found.scenario, seed)
        levels.append(np.abs(seas.levels_db(clone) - seas.levels_db(iq)))
        centroids.append(abs(seas.centroid_hz(clone) - seas.centroid_hz(iq)))
    worst = np.max(levels, axis=0)
    shown = " | ".join(f"{miss:.2f}" for miss in worst)
    print(f"| {name} | {found.law.title} | {shown} | {max(centroids):.1f} |", flush=True)
    return worst.max() <= limit_db and max(centroids) <= 5


def clones():
    print("\nWorst miss of the clone over seeds: levels in dB, centroid in Hz")
    print("| Recording | law | 50% | 10% | 1% | 0.1% | centroid |")
    rng, results = np.random.default_rng(1), []
    for path in sorted(seas.IPIX.glob("*.npy")):
        iq = np.load(path)
        noisy = iq + seas.white(rng, iq.shape).astype(np.complex64) * np.std(iq) / 2
        results.append(clone_misses(path.name, iq, 1, SEEDS))
        results.append(clone_misses(f"{path.name}, first half", iq[: len(iq) // 2], 1.5, 2))
        results.append(clone_misses(f"{path.name}, CNR 6 dB", noisy, 1.5, 2))
    for shape in (50, 0.1, 0.03):
        iq = seas.sea(rng, seas.smooth_texture(rng, PULSES, 1, shape, 1), cnr_db=25)
        results.append(clone_misses(f"NumPy K {shape}, CNR 25 dB", iq, 1.5, 2))
    return all(results)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    sys.exit(0 if all([clones(), recovery(1), recovery(32)]) else 1)
