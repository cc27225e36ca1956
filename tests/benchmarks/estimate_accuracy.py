"""How closely `estimate` recovers known parameters, and how close its clones come to their recordings.

Name the parts to run: clones, one-cell, many-cells. All three run by default.
The IPIX recordings, used where present, are McMaster University's (Haykin, Bakker and Currie).
"""

import logging
import sys
from dataclasses import astuple
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from cluttercast import ClutterSource, load_scenario
from cluttercast.estimate import RecordedChannel, estimate
from cluttercast.measure.detectors import detector_figures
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
    lags_s = np.linspace(0, 20, 2001)
    fall_s = lags_s[np.argmax(model.acf(lags_s) < 1 / np.e)]  # For a table.
    ratios = {
        "variance %": model.law().variance / model.law().mean ** 2,
        "decorrelation %": texture.acf.parameters().get("decorrelation_s") or fall_s,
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
        truth = load_scenario(
            {"version": 2, "noise": {"cnr_db": 25}, **tables, "radar": {"range_cells": cells}}
        )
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


def clone_misses(name, iq, limits):
    """The detectors' figures against ten million samples of the clone, and the miss of the centroid."""
    scenario = estimate(RecordedChannel.of_array(iq), seas.PRF).scenario
    clone = generate(scenario, seed=3, pulses=10_000_000 // scenario.radar.range_cells)
    found = astuple(detector_figures(iq.reshape(len(iq), -1).T, clone.T))
    centroid_hz = abs(seas.centroid_hz(clone) - seas.centroid_hz(iq))
    shown = " | ".join(f"{figure:.2f}" for figure in found)
    print(f"| {name} | {len(scenario.speckle.component or [1])} | {shown} | {centroid_hz:.1f} |", flush=True)
    levels_db, bins_db, *ratios, skew = found
    sizes = [levels_db, bins_db, *np.maximum(ratios, np.reciprocal(ratios)), abs(skew)]
    # One great burst sets the centroid of its recording, and the clone is not held to that.
    return np.all(np.less_equal(sizes, limits)) and (centroid_hz <= 5 or name == "rare bursts")


def recordings():
    """(name, samples, limits)"""
    rng, close, fair = np.random.default_rng(1), (1, 1.2, 3, 2, 2, 0.5), (1.5, 1.5, 3, 3, 3, 0.5)
    for path in sorted(seas.IPIX.glob("*.npy")):
        iq = np.load(path)
        yield path.name, iq, close
        yield f"{path.name}, first half", iq[: len(iq) // 2], fair
        yield f"{path.name}, CNR 6 dB", iq + seas.white(rng, iq.shape).astype("c8") * np.std(iq) / 2, fair
    yield "rough", seas.breaking_sea(rng, PULSES, shape=0.7, bursts_db=6, bursts_per_s=0.4), fair
    yield "calm", seas.breaking_sea(rng, PULSES, shape=10, bursts_db=-8, bursts_per_s=0.05, cnr_db=15), fair
    yield "rare bursts", seas.breaking_sea(rng, PULSES, shape=5, bursts_db=14, bursts_per_s=0.03), fair
    yield "CNR 0 dB", seas.breaking_sea(rng, PULSES, cnr_db=0), fair
    yield "32 cells", seas.breaking_sea(rng, PULSES // 4, 32, gains_db=np.linspace(4, -6, 32)), fair
    for shape in (50, 0.1):
        yield f"K {shape}", seas.sea(rng, seas.smooth_texture(rng, PULSES, 1, shape, 1), cnr_db=25), fair


def clones():
    print("| Recording | lines | levels | bins | fixed | CFAR | matched | skew | centroid |")
    results = [clone_misses(*recording) for recording in recordings()]
    return all(results)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    parts = {"clones": clones, "one-cell": lambda: recovery(1), "many-cells": lambda: recovery(32)}
    results = [parts[name]() for name in sys.argv[1:] or parts]
    sys.exit(0 if all(results) else 1)
