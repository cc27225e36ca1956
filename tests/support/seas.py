"""Scenarios of every kind, small enough to verify in a moment, and sources with a known fault."""

import numpy as np

from cluttercast import ClutterSource, load_scenario

QUICK = {"radar.range_cells": 128, "texture.acf.decorrelation_s": 0.1}
PULSES = 8192


def law(name, **keys):
    return {"texture.law": name, **{f"texture.{key}": value for key, value in keys.items()}}


K = law("gamma", shape=1)
ONE_CELL = {"radar.range_cells": 1}
TARGETS = [
    {"cell": 10, "doppler_hz": -120, "scr_db": 15},
    {"cell": 40, "doppler_hz": 250, "scr_db": 20, "swerling": 1, "cells_per_s": 3, "start_s": 1},
    {"cell": 90, "doppler_hz": 30, "scr_db": 20, "swerling": 4, "end_s": 6},
]
CHANGES = [
    {"first_pulse": 2000, "set": {"clutter.power_db": -6, "speckle.doppler_hz": -200}},
    {"first_pulse": 4001, "set": {"noise.cnr_db": 5, "target": TARGETS}},
    {"first_pulse": 7000, "set": {"noise": False, "clutter.power_db": 20}},
]
SWELL = {"model": "exp_cosine", "decorrelation_s": 0.4, "period_s": 0.5, "depth": 0.6}
VECTOR = {"texture.acf.decorrelation_s": None, "texture.acf.model": "vector_ar"}

SEAS = {
    "ptas": {},
    "k": K,
    "spiky k": law("gamma", shape=0.1),
    "mild k": law("gamma", shape=200),
    "k by zmnl": law("gamma", shape=0.5, method="zmnl"),
    "inverse gaussian": law("inverse_gaussian", shape=0.5),
    "pareto": law("inverse_gamma", shape=2.5),
    "mild pareto": law("inverse_gamma", shape=6),
    "lognormal": law("lognormal", sigma=1),
    "pas": law("pas", alpha=0.7, gamma=1),
    "rayleigh": law("constant"),
    "white": {**K, "texture.acf.decorrelation_s": None, "texture.acf.model": "white", "noise.cnr_db": 10},
    "ar": {"texture.acf.decorrelation_s": None, "texture.acf.model": "ar"},
    "swell": {**K, **{f"texture.acf.{key}": value for key, value in SWELL.items()}},
    "slow": {**K, "texture.acf.decorrelation_s": 1000},
    "frozen speckle": {**K, "speckle.doppler_std_hz": 0},
    "frozen in noise": {**K, "speckle.doppler_std_hz": 0, "noise.cnr_db": 15},
    "narrow": {"speckle.doppler_std_hz": 0.5, "speckle.doppler_hz": -470},
    "wide": {"speckle.doppler_std_hz": 200, "speckle.doppler_hz": 1700},
    "flat": {**K, "speckle.doppler_std_hz": 5000},
    "one cell": {**K, **ONE_CELL, "texture.acf.decorrelation_s": 0.01},
    "one slow cell": {**K, **ONE_CELL, "texture.acf.decorrelation_s": 5, "noise.cnr_db": 10},
    "noisy": {**law("gamma", shape=0.3), "noise.cnr_db": 3},
    "drowned": {"noise.cnr_db": -30},
    "profile": {
        **K,
        "clutter.profile": {"model": "power_law", "exponent": 4, "first_range_m": 200},
        "clutter.edge": [{"cell": 70, "step_db": 12}],
        "noise.cnr_db": 25,
    },
    "range acf": {**K, "texture.range_acf.length_cells": 3},
    "long range acf": {
        **law("lognormal", sigma=0.6),
        "texture.range_acf.length_cells": 40,
        "noise.cnr_db": 20,
    },
    "coupled": {**K, "speckle.doppler_per_intensity_hz": 20, "noise.cnr_db": 20},
    "targets": {**K, "target": TARGETS},
    "changes": {**K, "change": CHANGES},
    "channels": {
        "channel": [{}, {"power_db": -5}, {"law": "gamma", "shape": 2}],
        "speckle.correlation": 0.7,
        "speckle.correlation_phase_deg": 20,
        "noise.cnr_db": 25,
    },
    "vector ar": {
        **VECTOR,
        "channel": [{"law": "ptas", "alpha": 0.7, "gamma": 2, "eta": eta} for eta in (2, 1.5)],
    },
    "faint": {"clutter.power_db": -180},
}


def sea(name="ptas", seed=1, **more):
    return load_scenario("default", {**QUICK, **SEAS[name], "seed": seed, **more})


def read(scenario, pulses=PULSES, component="iq"):
    return ClutterSource(scenario, component=component).read(pulses)


def texture_not_rooted(scenario, pulses=PULSES):
    """V in place of √V, rescaled so that the mean power gives nothing away."""
    iq = read(scenario, pulses, "texture") * read(scenario, pulses, "speckle")
    return iq / np.sqrt(np.mean(np.abs(iq) ** 2))


def width_off(scenario, pulses=PULSES, factor=1.1):
    width = factor * scenario.speckle.doppler_std_hz
    return read(load_scenario(scenario, {"speckle.doppler_std_hz": width}), pulses)


def _restarted(scenario, pulses, component):
    """Each frame from far along the stream, as if its filter had started afresh."""
    source, frame = ClutterSource(scenario, component=component), scenario.radar.pulses_per_frame
    frames = []
    for _ in range(pulses // frame):
        frames.append(source.read(frame))
        source.skip(5000)
    return np.concatenate(frames)


def _joined(texture, speckle, scenario):
    mean = ClutterSource(scenario).model.law().mean
    return (np.sqrt(texture / mean) * speckle).astype(np.complex64)


def speckle_reset(scenario, pulses=PULSES):
    return _joined(read(scenario, pulses, "texture"), _restarted(scenario, pulses, "speckle"), scenario)


def texture_reset(scenario, pulses=PULSES):
    return _joined(_restarted(scenario, pulses, "texture"), read(scenario, pulses, "speckle"), scenario)


def frame_dropped(scenario, pulses=PULSES):
    frame = scenario.radar.pulses_per_frame
    return np.delete(read(scenario, pulses + frame), np.s_[40 * frame : 41 * frame], axis=0)


def named(result, status):
    return {check.name for check in result.checks if check.status == status}
