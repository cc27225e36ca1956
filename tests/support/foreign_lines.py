"""Seas of several Doppler lines and rough textures, right and wrong, from the definition in plain NumPy."""

import numpy as np
from scipy import special

from cluttercast import load_scenario
from support import foreign_seas, seas
from support.foreign_seas import LAWS, noisy, renewal, squared_gaussian
from support.plain_seas import PRF, gamma_texture, speckle

SHAPE, DECORRELATION_S, CNR_DB = (4096, 256), 0.5, 40
BRAGG = {"doppler_hz": -20, "doppler_std_hz": 15}
BURSTS = {"doppler_hz": 110, "doppler_std_hz": 30, "power_db": -4}
SKIRT = {"doppler_hz": 60, "doppler_std_hz": 150, "power_db": -25}
STEADY = [BRAGG, BURSTS, SKIRT]
THREE = [BRAGG, {**BURSTS, "texture_db": 3, "spread_db": 5, "decorrelation_s": 0.25}, SKIRT]
TOGETHER = [
    {**BRAGG, "spread_db": 2},
    {**BURSTS, "spread_db": 2, "together_db": 5},
    {"doppler_hz": -200, "doppler_std_hz": 30, "power_db": -8, "together_db": 5},
]
SEVEN = [
    {"doppler_hz": hertz, "doppler_std_hz": std, "power_db": power, "spread_db": 4, "decorrelation_s": time}
    | {"texture_db": [-2 * tie, -tie, 0, tie, 3 * tie, 3 * tie], "together_db": tie}
    for hertz, std, power, tie, time in [
        (-40, 10, -9, -2, 0.5),
        (0, 8, -3, -1, 0.8),
        (30, 12, 0, 0, 0.3),
        (65, 15, -2, 2, 0.2),
        (110, 22, -6, 3, 0.15),
        (150, 50, -15, 3, 0.1),
        (50, 200, -24, 1, 0.3),
    ]
]


def tables(lines, law="k", cells=SHAPE[1], decorrelation_s=DECORRELATION_S, **more):
    texture = {**LAWS[law][0], "acf": {"decorrelation_s": decorrelation_s}}
    spectrum = {"component": lines, "together_s": 0.5, **more.pop("speckle", {})}
    scene = {"radar": {"range_cells": cells}, "texture": texture, "noise": {"cnr_db": CNR_DB}}
    return {**scene, "speckle": spectrum, **more}


def _slice_of_speckle(rng, shape, std_hz):
    """Cut from a longer one, so that it does not end where it began."""
    return speckle(rng, shape[0] * 5 // 4, shape[1], std_hz)[: shape[0]]


def _log_weights(lines, law, texture, series):
    """Without the offsets. `series` gives unit Gaussians of the texture's shape, for a decorrelation time."""
    scores = np.arange(-2, 4)
    knots, common, gains_db = np.log(LAWS[law][1].ppf(special.ndtr(scores))), series(0.5), []
    for line in lines:
        curve = line.get("texture_db", 0)
        gain = np.interp(np.log(texture + 1e-300), knots, curve if np.ndim(curve) else curve * scores)
        if "spread_db" in line:
            gain += line["spread_db"] * series(line.get("decorrelation_s", 0.3))
        gains_db.append(gain + line.get("together_db", 0) * common)
    return np.array(gains_db) * np.log(10) / 10


def _offsets(lines, law):
    """Those that give each line its share of the mean power, by trial on many independent values."""
    rng, count = np.random.default_rng(0), 100_000
    texture = LAWS[law][1].ppf((np.arange(count) + 0.5) / count)
    weights = np.exp(_log_weights(lines, law, texture, lambda _: rng.standard_normal(count)))
    wanted = 10 ** (np.array([line.get("power_db", 0) for line in lines]) / 10)
    gains = wanted.copy()
    for _ in range(60):
        gains = wanted / (weights @ (texture / (gains @ weights)))
    return np.log(gains)


def lined(rng, lines, texture, law="k"):
    """√V · Σ √sₖ zₖ + noise, for a texture of that law."""

    def series(time_s):
        # The spectrum of this width has the ACF exp(-(t / time_s)²).
        return np.sqrt(2) * _slice_of_speckle(rng, texture.shape, 1 / (np.sqrt(2) * np.pi * time_s)).real

    shares = special.softmax(
        _log_weights(lines, law, texture, series) + _offsets(lines, law)[:, None, None], 0
    )
    seconds, total = np.arange(len(texture))[:, None] / PRF, 0
    for line, share in zip(lines, shares, strict=True):
        turning = np.exp(2j * np.pi * line["doppler_hz"] * seconds)
        total += np.sqrt(share) * _slice_of_speckle(rng, texture.shape, line["doppler_std_hz"]) * turning
    return noisy(rng, np.sqrt(texture) * total, CNR_DB)


def diffusing(lines):
    return lambda rng: lined(rng, lines, squared_gaussian(rng, SHAPE, DECORRELATION_S))


def jumping(lines, law="k"):
    return lambda rng: lined(rng, lines, renewal(rng, law, SHAPE, DECORRELATION_S), law)


def sawtooth(rng, shape=foreign_seas.SHAPE, decorrelation_s=0.2):
    """Gamma of shape 1 with an exponential ACF: it decays, and now and then jumps (Gaver and Lewis)."""
    keep = np.exp(-1 / (decorrelation_s * PRF))
    values = rng.exponential(size=shape)
    values[1:] *= rng.random((shape[0] - 1, shape[1])) > keep
    for row in range(1, shape[0]):
        values[row] += keep * values[row - 1]
    return values


def rectangles(rng, shape=foreign_seas.SHAPE, length_cells=2):
    """Gamma of shape 1 with an exponential range ACF: each cell is a copy of its neighbour, or is fresh."""
    fresh = rng.random(shape[1]) > np.exp(-1 / length_cells)
    return squared_gaussian(rng, shape)[:, np.maximum.accumulate(fresh * np.arange(shape[1]))]


def changed(lines, number, **keys):
    return [{**line, **keys} if at == number else line for at, line in enumerate(lines)]


def one_gaussian(lines):
    """The single line that has the centre and the width of all together."""
    powers = special.softmax([line.get("power_db", 0) * np.log(10) / 10 for line in lines])
    centres, widths = np.array([(line["doppler_hz"], line["doppler_std_hz"]) for line in lines]).T
    variance = powers @ (widths**2 + (centres - powers @ centres) ** 2)
    return [{"doppler_hz": powers @ centres, "doppler_std_hz": np.sqrt(variance)}]


PULSES = 16384
_SCENES = ("spiky k", "noisy", "drowned", "profile", "range acf", "coupled", "targets", "changes", "channels")
#: For our own generator: the lines, and what else differs from K clutter with no noise.
OURS = {
    "steady": (STEADY, {}),
    "tied": (THREE, {}),
    "together": (TOGETHER, seas.law("constant", shape=None)),
    "seven": (SEVEN, {"noise.cnr_db": 30}),
    "sawtooth": (THREE, {"texture.method": "ar"}),
    **{name: (THREE, seas.SEAS[name]) for name in _SCENES},
}


def sea(name, seed=1, **more):
    lines, own = OURS[name]
    scene = {"version": 2, "seed": seed, "speckle": {"component": lines, "together_s": 0.5}}
    quick = {"radar.range_cells": 128, "texture.acf.decorrelation_s": DECORRELATION_S}
    return load_scenario(scene, {**quick, **seas.K, **own, **more})


SMOOTH = foreign_seas.tables(decorrelation_s=0.2, version=2)

#: By name: the scenario, and a function from a random generator to samples that agree with it.
RIGHT = {
    "steady lines": (tables(STEADY), diffusing(STEADY)),
    "three lines": (tables(THREE), diffusing(THREE)),
    "three lines, renewed": (tables(THREE), jumping(THREE)),
    "three lines, renewed lognormal": (tables(THREE, "lognormal"), jumping(THREE, "lognormal")),
    "three lines, renewed spiky k": (tables(THREE, "spiky k"), jumping(THREE, "spiky k")),
    "three lines, beta-gamma": (
        tables(THREE),
        lambda rng: lined(rng, THREE, gamma_texture(rng, *SHAPE, 1, DECORRELATION_S, hold=1)),
    ),
    "lines together": (tables(TOGETHER), diffusing(TOGETHER)),
    "seven lines": (tables(SEVEN), diffusing(SEVEN)),
    "smooth texture": (SMOOTH, lambda rng: squared_gaussian(rng, decorrelation_s=0.2)),
    "smooth IQ": (SMOOTH, lambda rng: foreign_seas.speckled(rng, squared_gaussian(rng, decorrelation_s=0.2))),
}

#: By name: the lines asked for, those that the samples have, and a check that must fail.
FAULTS = {
    "skirt missing": (THREE, THREE[:2], "component powers"),
    "bursts missing": (THREE, THREE[::2], "component powers"),
    "a line too many": (THREE[:2], changed(THREE, 2, power_db=-15), "component powers"),
    "one Gaussian of the same moments": (THREE, one_gaussian(THREE), "component powers"),
    "bursts 10 Hz off": (THREE, changed(THREE, 1, doppler_hz=120), "component powers"),
    "bursts 20% wider": (THREE, changed(THREE, 1, doppler_std_hz=36), "component powers"),
    "bursts 20% narrower": (THREE, changed(THREE, 1, doppler_std_hz=24), "component powers"),
    "Bragg line 20% wider": (THREE, changed(THREE, 0, doppler_std_hz=18), "Doppler width"),
    "bursts 2 dB up": (THREE, changed(THREE, 1, power_db=-2), "component powers"),
    "bursts 2 dB down": (THREE, changed(THREE, 1, power_db=-6), "component powers"),
    "steady shares that should vary": (THREE, STEADY, "component spreads"),
    "varying shares that should be steady": (STEADY, THREE, "component spreads"),
    "spread halved": (THREE, changed(THREE, 1, spread_db=2.5), "component spreads"),
    "spread doubled": (THREE, changed(THREE, 1, spread_db=10), "component spreads"),
    "no tie to the texture": (THREE, changed(THREE, 1, texture_db=0), "components and texture"),
    "tie of the wrong sign": (THREE, changed(THREE, 1, texture_db=-3), "components and texture"),
    "together of the wrong sign": (TOGETHER, changed(TOGETHER, 2, together_db=-5), "components together"),
    "apart, not together": (
        TOGETHER,
        changed(TOGETHER, 2, together_db=0, spread_db=5, decorrelation_s=0.5),
        "components together",
    ),
    "shares 4 times as fast": (THREE, changed(THREE, 1, decorrelation_s=0.0625), "component times"),
    "shares 4 times as slow": (THREE, changed(THREE, 1, decorrelation_s=1), "component times"),
}

#: By name: the scenario, a function that makes samples with one fault, and a check that must fail.
WRONG = {
    **{name: (tables(asked), diffusing(made), check) for name, (asked, made, check) in FAULTS.items()},
    "sawtooth texture": (SMOOTH, sawtooth, "texture skew"),
    "sawtooth IQ": (SMOOTH, lambda rng: foreign_seas.speckled(rng, sawtooth(rng)), "texture skew through IQ"),
    "rectangles": (
        foreign_seas.tables(version=2, texture={"range_acf": {"length_cells": 2}}),
        rectangles,
        "equal cells",
    ),
}
