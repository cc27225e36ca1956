"""Version 2's textures against version 1's: the choice over a grid, what samples show, and speed.

Name parts (k-sea, splash, choices, samples, speed) as arguments to run only those.
"""

import itertools
import logging
import sys
import time
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import numpy as np
from scipy import stats

from cluttercast import ClutterSource, InputError, load_scenario
from cluttercast.bench.cases import CELLS, PULSES, reader
from cluttercast.bench.timing import rates
from cluttercast.model import fit_model
from cluttercast.model.tolerances import ACF_TOLERANCE, CDF_TOLERANCE
from support.roughness import BELL, PROMISED, TRIANGLE, equal_share, false_alarms, rise_skew, table
from support.scenes import AR2, SWELL, WHITE, gamma, ptas, scenario_with, source_with

LAWS = {
    **{f"gamma {shape}": gamma(shape) for shape in (0.05, 0.1, 0.5, 2, 50)},
    "alpha 0.05": ptas(0.05, 0.2, 10),
    "alpha 0.95": ptas(0.95, 2, 4),
    "alpha 0.99": ptas(0.99, 2, 4),
    "inverse Gaussian": {"law": "inverse_gaussian", "shape": 0.2},
    "pas": {"law": "pas"},
}
ACFS = {
    "exponential": {},
    "8 cells": {"range_acf": {"length_cells": 8}},
    "500 cells": {"range_acf": {"length_cells": 500}},
    "at the PRF": {"rate_hz": 1000},
    "at 20 Hz": {"rate_hz": 20},
    "6 hours at the PRF": {"rate_hz": 1000, "acf": {"decorrelation_s": 21600}},
    "white, 3 cells": {"acf": WHITE, "range_acf": {"length_cells": 3}},
    **{f"swell {depth}": {"acf": {**SWELL, "depth": depth}} for depth in (0.1, 0.3, 0.45, 0.6)},
    "lasting swell": {"acf": {**SWELL, "depth": 0.2, "decorrelation_s": 100}},
    "ar 2": {"acf": AR2},
    "ar 2, slow": {"acf": {"model": "ar", "coefficients": [1.998, -0.998001]}},
    "bell": {"acf": BELL},
    "bell, 8 cells": {"acf": BELL, "range_acf": {"length_cells": 8}},
    "two decays": {"acf": table(lambda lags: (np.exp(-4 * lags) + np.exp(-lags / 2)) / 2, 8)},
    "triangle": {"acf": TRIANGLE},
}
SAMPLED = [
    *itertools.product(("gamma 0.1", "gamma 0.5", "gamma 2", "alpha 0.95", "pas"), ("exponential",)),
    *itertools.product(("gamma 0.1", "gamma 0.5"), ("8 cells", "at the PRF", "bell")),
    *itertools.product(("alpha 0.99", "inverse Gaussian"), ("swell 0.1", "bell")),
    ("gamma 50", "bell"),
    ("gamma 0.5", "ar 2, slow"),
    ("gamma 0.5", "triangle"),
]


def fitted(texture, version):
    try:
        return fit_model(scenario_with(version=version, texture=texture))
    except InputError:
        return None


def choices():
    """Version 2 takes all that version 1 does, is as true, and states any roughness."""
    count, seconds = Counter(), Counter()
    for law, acf in itertools.product(LAWS, ACFS):
        models = {}
        for version in (2, 1):
            start = time.process_time()
            models[version] = fitted({**LAWS[law], **ACFS[acf]}, version)
            seconds[version] += time.process_time() - start
        new, old = models[2], models[1]
        count[f"version 1 {'refused' if old is None else 'rough' if old.rough else 'smooth'}"] += 1
        if new is None:
            count["version 2 refused"] += 1
            yield old is None, f"{law}, {acf}: refused"
            continue
        kind = "symmetric" if new.textures[0].details.get("symmetric") else new.method
        count[f"version 2 {'rough' if new.rough else kind}"] += 1
        if new.rough:
            yield "rough" in new.misses[-1], f"{law}, {acf}: stays rough"
        if old and (
            new.cdf_error > max(CDF_TOLERANCE, 1.1 * old.cdf_error)
            or new.acf_error > max(ACF_TOLERANCE, 1.1 * old.acf_error)
        ):
            yield False, f"{law}, {acf}: less true"
    print(*(f"{number:4} {what}" for what, number in sorted(count.items())), sep="\n")
    yield (
        seconds[2] < 1.2 * seconds[1],
        f"all fits take {seconds[2]:.0f} s, and in version 1 {seconds[1]:.0f} s",
    )


def measured(texture, version):
    values = source_with(512, "texture", version=version, texture=texture).read(1 << 16)
    source = source_with(512, version=version, texture=texture, speckle={"doppler_std_hz": 40})
    skews = rise_skew(values), rise_skew(np.abs(source.read(1 << 16)) ** 2)
    alarms = [false_alarms(texture, version=version, cnr_db=cnr_db, pulses=1 << 16) for cnr_db in (30, 50)]
    model, equal = source.model, equal_share(values)
    text = (
        f"{model.method:4} skew {skews[0]:5.2f}, of IQ {skews[1]:5.2f}; equal cells {equal:.3f}; "
        f"false alarms {alarms[0][0] / alarms[0][1]:.1e} at 30 dB, {alarms[1][0] / alarms[1][1]:.1e} "
        f"at 50 dB; CDF error {model.cdf_error:.4f}, ACF error {model.acf_error:.4f}"
    )
    return model, max(map(abs, skews)), equal, alarms, text


def alarm_rate(texture, version, cnr_db):
    count, bins = false_alarms(texture, version=version, cnr_db=cnr_db, pulses=1 << 18)
    return count / bins


def k_sea():
    """The preset's texture in both versions. Equal cells are counted with a range correlation."""
    texture = load_scenario("k-sea").to_dict()["texture"]
    for version in (1, 2):
        values = source_with(512, "texture", version=version, texture={**texture, **ACFS["8 cells"]}).read(
            8192
        )
        iq = ClutterSource(load_scenario("k-sea", {"seed": 1, "version": version})).read(1 << 15)
        skew, equal, rate = rise_skew(np.abs(iq) ** 2), equal_share(values), alarm_rate(texture, version, 40)
        falls = np.mean(values[1:] < values[:-1])
        text = (
            f"version {version}: skew {skew:.2f}; falls on {falls:.1%} of pulses; "
            f"equal cells {equal:.1%}; false alarms {rate:.1e} at 40 dB"
        )
        yield version == 1 or (abs(skew) <= 0.5 and equal < 0.001 and rate < 2 * PROMISED), text


def splash():
    """A smooth texture adds next to no false alarms at the CNR that its fit calls clean."""
    for shape, seconds in itertools.product((0.1, 0.5, 5), (0.1, 0.3, 1, 10)):
        texture = gamma(shape, acf={"decorrelation_s": seconds})
        clean_db = fitted(texture, 2).textures[0].details["clean_cnr_db"]
        clean, above = (alarm_rate(texture, 2, clean_db + more) for more in (0, 10))
        text = f"gamma {shape}, {seconds} s: {clean:.1e} at {clean_db} dB, and {above:.1e} 10 dB higher"
        yield clean < 5 * PROMISED, text


def samples():
    """A texture that is not stated to be rough has no skew or equal cells, and no more alarms than ZMNL."""
    for law, acf in SAMPLED:
        texture = {**LAWS[law], **ACFS[acf]}
        model, skew, equal, alarms, text = measured(texture, 2)
        *_, by_zmnl, zmnl_text = measured({**texture, "method": "zmnl"}, 2)
        quiet = all(
            count <= stats.poisson.ppf(0.999, 1.5 * max(theirs, PROMISED * bins))
            for (count, bins), (theirs, _) in zip(alarms, by_zmnl, strict=True)
        )
        met = model.rough or (skew <= 0.5 and equal < 0.001 and quiet)
        old_text = measured(texture, 1)[-1]
        yield met, f"{law}, {acf}\n  version 2 {text}\n  version 1 {old_text}\n  named     {zmnl_text}"


def speed():
    for preset, acf in itertools.chain(
        [("default", "exponential")],
        itertools.product(["k-sea"], ("exponential", "bell", "at the PRF", "8 cells", "500 cells")),
    ):
        keys = {"seed": 1, "radar.range_cells": CELLS} | ({"texture": ACFS[acf]} if ACFS[acf] else {})
        sources = [ClutterSource(load_scenario(preset, {**keys, "version": version})) for version in (2, 1)]
        new, old = rates([reader(source, PULSES) for source in sources], 1.5)
        # The manual states these two as slower, and they have no target.
        met = new > old / 1.5 or acf in ("at the PRF", "500 cells")
        yield met, f"{preset}, {acf}: {new / old:.2f} of version 1's speed"


def main():
    logging.disable(logging.WARNING)
    parts = {"k-sea": k_sea, "splash": splash, "choices": choices, "samples": samples, "speed": speed}
    missed = False
    for name in sys.argv[1:] or parts:
        for met, text in parts[name]():
            print(f"{'ok  ' if met else 'MISS'} {text}", flush=True)
            missed |= not met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
