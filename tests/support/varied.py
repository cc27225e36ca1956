"""Scenes that between them take every path through the generator, with their samples from one long read."""

from functools import cache

from cluttercast import ClutterSource
from support.scenes import AR2, LINES, WHITE, gamma, ptas, scenario_with

CELLS, PULSES = 150, 3000
TARGETS = [
    {"cell": 3, "swerling": 1, "cells_per_s": 40, "doppler_hz": 90},
    {"cell": 120, "swerling": 4, "start_s": 0.5, "end_s": 2.1},
]
CHANGES = [
    {"first_pulse": 700, "set": {"speckle.doppler_hz": -50, "noise": False}},
    {"first_pulse": 1901, "set": {"clutter.power_db": 3, "target": TARGETS[:1]}},
]
RANGE = {"length_cells": 6}
SCENES = {
    "default": {},
    "whole scene": {
        "texture": ptas(0.7, 2, 2, range_acf=RANGE),
        "speckle": {"doppler_per_intensity_hz": 20},
        "clutter": {"profile": {}, "edge": [{"cell": 70}]},
        "noise": {},
        "target": TARGETS,
        "change": CHANGES,
    },
    "zmnl in range": {"texture": gamma(1, method="zmnl", rate_hz=377, range_acf=RANGE)},
    "ar at the prf": {"texture": gamma(2, acf=AR2, method="ar"), "noise": {}, "change": CHANGES},
    "johnson": {"texture": gamma(3, method="johnson", acf=AR2), "speckle": {"doppler_std_hz": 150}},
    "dense terms": {"texture": gamma(50, acf=WHITE), "speckle": {"doppler_std_hz": 0.001}},
    "pas in range": {"texture": {"law": "pas", "acf": AR2, "range_acf": RANGE}},
    "two channels": {
        "texture": {"acf": {"model": "vector_ar"}},
        "channel": [ptas(0.7, 2, 2), ptas(0.7, 2, 1.5)],
        "speckle": {"correlation": 0.5, "doppler_per_intensity_hz": 5},
        "noise": {},
        "target": TARGETS,
    },
    "lines": {
        "texture": gamma(0.5, range_acf=RANGE),
        "speckle": {"component": LINES, "doppler_per_intensity_hz": 20},
        "noise": {},
        "change": CHANGES,
    },
    "16 lines, constant and pas": {
        "channel": [{"law": "constant"}, {"law": "pas"}],
        "speckle": {"component": [*LINES * 5, {"doppler_std_hz": 0.001}], "correlation": 0.5},
        "change": CHANGES,
    },
    "scanning a swell": {
        "texture": gamma(1, range_acf=RANGE),
        "antenna": {"rpm": 71, "beamwidth_deg": 2.5},
        "swell": {},
        "platform": {"speed_m_s": 8},
        "channel": [{}, {"law": "constant"}, {"law": "lognormal"}],
        "speckle": {"component": LINES, "doppler_per_intensity_hz": 20},
        "noise": {},
        "change": CHANGES,
    },
    "staring at a swell": {"texture": gamma(1, acf=AR2), "swell": {"period_s": 4, "from_deg": 20}},
    "a beamwidth a pulse": {"antenna": {"rpm": 200}},
}


@cache
def scene(name):
    scenario = scenario_with(CELLS, **SCENES[name])
    return scenario, ClutterSource(scenario).read(PULSES)
